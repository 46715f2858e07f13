"""Speed and course from the positions alone, for a fix that has neither."""

import cmath
import math
from collections import deque

from baliza.core import geo
from baliza.core.jumps import Sample

BASELINE_METRES = 8.0  # over less, the positions' jitter reads as speed
BASELINE_SECONDS = 10  # the most that is looked back


class Speedometer:
    def __init__(self) -> None:
        self._marks: deque[Sample] = deque(maxlen=BASELINE_SECONDS + 1)  # about one a second

    def completed(self, sample: Sample) -> Sample:
        time, fix = sample
        if not self._marks or time - self._marks[-1].time >= 0.95:
            self._marks.append(sample)
        if fix.speed is not None:
            return sample
        seconds, shift = 0.0, 0j
        for mark in reversed(self._marks):
            seconds, shift = time - mark.time, geo.offset(mark.fix, fix)
            far_enough = abs(shift) >= max(BASELINE_METRES, 2 * (fix.accuracy or 0))
            if seconds >= BASELINE_SECONDS or (seconds >= 0.95 and far_enough):
                break
        if seconds < 0.95:
            return sample
        course = math.degrees(cmath.phase(shift)) % 360
        return Sample(time, fix._replace(speed=abs(shift) / seconds, course=course))

"""Tells travel from noise by comparing where the fixes went with the speeds that they claimed.

A parked receiver wanders, and reports speeds, but the two seldom agree for long.
"""

import cmath
import math
from collections import deque
from typing import NamedTuple

from baliza.core import geo
from baliza.core.jumps import Sample
from baliza.core.model import Fix

WINDOW_SECONDS = 10.0
MAX_STEPS = 256
STILL_SPEED = 0.5  # m/s
WALKING_SPEED = 1.0
FAST_SPEED = 4.5  # over anything that a parked receiver keeps up
SETTLED_METRES = 6.0  # over a shorter path, position noise hides everything
WEAK_ACCURACY = 8.0
WEAK_SECONDS = 120.0  # how long one sign of a weak signal is remembered
LEAVING = 30  # a weak signal belongs to a place, so driving forgets it this much sooner
DROPOUT_SECONDS = 2.5


class Step(NamedTuple):
    """The way from one fix to the next."""

    seconds: float
    shift: complex  # by the positions
    length: float  # by the speeds
    vector: complex  # by the speeds and courses


def _velocity(fix: Fix, fallback: complex) -> complex:
    angle = cmath.phase(fallback) if fix.course is None else math.radians(fix.course)
    return cmath.rect(fix.speed or 0.0, angle)


def step_between(a: Sample, b: Sample) -> Step:
    seconds, shift = b.time - a.time, geo.offset(a.fix, b.fix)
    if a.fix.speed is None or b.fix.speed is None:
        return Step(seconds, shift, abs(shift), shift)
    vector = (_velocity(a.fix, shift) + _velocity(b.fix, shift)) / 2 * seconds
    return Step(seconds, shift, (a.fix.speed + b.fix.speed) / 2 * seconds, vector)


class Evidence:
    """What the last few seconds of fixes say."""

    def __init__(self) -> None:
        self._steps: deque[Step] = deque()
        self._sum = Step(0.0, 0j, 0.0, 0j)
        self._weak_for = 0.0
        self.speed = 0.0
        self.fast_for = 0.0  # seconds, without a break
        self.still_for = 0.0

    def add(self, step: Step, fix: Fix) -> None:
        self._steps.append(step)
        self._tally(step, 1)
        while len(self._steps) > MAX_STEPS or (
            self._sum.seconds - self._steps[0].seconds >= WINDOW_SECONDS
        ):
            self._tally(self._steps.popleft(), -1)
        self.speed = self._recent_velocity()[0] if fix.speed is None else fix.speed
        self.fast_for = self.fast_for + step.seconds if self.speed >= FAST_SPEED else 0.0
        self.still_for = self.still_for + step.seconds if self.speed < STILL_SPEED else 0.0
        self._weak_for -= step.seconds * (LEAVING if self.fast_for >= 3 else 1)
        doubtful = self.contradicted or step.seconds > max(DROPOUT_SECONDS, self._usual_seconds())
        if (fix.accuracy or 0) > WEAK_ACCURACY or (doubtful and not self.fast_for):
            self._weak_for = WEAK_SECONDS

    @property
    def weak(self) -> bool:
        return self._weak_for > 0

    @property
    def course(self) -> float:
        return self._recent_velocity()[1]

    @property
    def contradicted(self) -> bool:
        """The positions and the speeds tell different stories."""
        moved, claimed = abs(self._sum.shift), self._sum.length
        if moved > 1.5 * claimed + 1.5 * SETTLED_METRES:
            return True
        if claimed <= SETTLED_METRES or min(moved, abs(self._sum.vector)) >= 0.5 * claimed:
            return False
        return not self._is_turning()

    @property
    def travelling(self) -> bool:
        total = self._sum
        if self.contradicted or self.still_for >= 2 or total.length <= STILL_SPEED * total.seconds:
            return False
        if self.weak and self.speed < FAST_SPEED:
            return abs(total.shift - total.vector) <= 0.6 * abs(total.shift)
        return True

    def _is_turning(self) -> bool:
        """Going round gets nowhere too, but with a smooth course that the positions follow."""
        total = self._sum
        smooth = sum(abs(step.vector) for step in self._steps) >= 0.9 * total.length
        return smooth and not self.weak and abs(total.shift - total.vector) <= 0.25 * total.length

    def _tally(self, step: Step, sign: int) -> None:
        seconds, shift, length, vector = self._sum
        self._sum = Step(
            seconds + sign * step.seconds,
            shift + sign * step.shift,
            length + sign * step.length,
            vector + sign * step.vector,
        )

    def _usual_seconds(self) -> float:
        return 1.5 * self._sum.seconds / len(self._steps)

    def _recent_velocity(self) -> tuple[float, float]:
        """Speed and course from the positions, for a receiver that gives neither."""
        seconds, shift = 0.0, 0j
        for step in reversed(self._steps):
            seconds, shift = seconds + step.seconds, shift + step.shift
            if seconds >= 3:
                break
        return abs(shift) / seconds if seconds else 0.0, math.degrees(cmath.phase(shift)) % 360

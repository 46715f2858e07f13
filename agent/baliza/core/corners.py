"""Picks extra points at turns, so that the line through the points is nearly the road's length."""

from collections import deque

from baliza.core import geo
from baliza.core.model import Point

SHARE = 0.34  # extra points earned by each regular one
MAX_SAVED = 40.0
MAX_BETWEEN = 3
MAX_CANDIDATES = 120
# The metres that a corner must win back: the first with one point saved, the second with plenty.
GAIN = (4.0, 0.25)


class Corners:
    def __init__(self) -> None:
        self._candidates: deque[Point] = deque(maxlen=MAX_CANDIDATES)
        self._saved = 0.0

    def wants(self, time: float) -> bool:
        """One candidate a second is enough, since that is the ministry's resolution."""
        return not self._candidates or int(time) != int(self._candidates[-1].time)

    def offer(self, candidate: Point) -> None:
        self._candidates.append(candidate)

    def between(self, start: Point, end: Point) -> list[Point]:
        """The turns worth a point since `start`, in order."""
        inside = [c for c in self._candidates if int(start.time) < int(c.time) < int(end.time)]
        self._candidates.clear()
        self._saved = min(self._saved + SHARE, MAX_SAVED)
        line = [start, end]
        while inside and self._saved >= 1 and len(line) - 2 < MAX_BETWEEN:
            gain, place, corner = max(_gain(line, candidate) for candidate in inside)
            if gain < max(GAIN[0] / self._saved, GAIN[1]):
                break
            line.insert(place, corner)
            self._saved -= 1
        return line[1:-1]


def _gain(line: list[Point], corner: Point) -> tuple[float, int, Point]:
    """How much longer the line gets with this corner, and where the corner goes."""
    place = next(i for i, point in enumerate(line) if point.time >= corner.time)
    before, after = line[place - 1], line[place]
    longer = geo.distance(before, corner) + geo.distance(corner, after)
    return longer - geo.distance(before, after), place, corner

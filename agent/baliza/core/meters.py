"""Engine hours, and time spent moving and idling, on the monotonic clock."""

from baliza.core.inputs import Debouncer
from baliza.core.model import Counters


class Meters:
    def __init__(self, saved: Counters, ignition: Debouncer, now: float) -> None:
        self._ignition = ignition
        self._counted = self._now = now
        self.lifetime = saved.engine_seconds
        self.trip = 0.0 if ignition.active and not saved.ignition else saved.trip_seconds
        self.since_fix = 0.0  # of the engine's running
        # Since the last point.
        self.engine = self.moving = self.idle = 0.0

    def advance(self, now: float, moving: bool) -> None:
        elapsed, self._now = max(now - self._now, 0.0), max(now, self._now)
        if moving:
            self.moving += elapsed
        elif self._ignition.active:
            self.idle += elapsed
        if self._ignition.active:
            # While the line is low it may be a flicker, so that time is counted only afterwards.
            since = self._ignition.changing_since
            run = max((now if since is None else since) - self._counted, 0.0)
            self._counted += run
            self.lifetime += run
            self.trip += run
            self.engine += run
            self.since_fix += run

    def start_trip(self, began: float) -> None:
        self.trip, self._counted = 0.0, began

    def take_gains(self) -> tuple[float, float, float]:
        gains = self.engine, self.moving, self.idle
        self.engine = self.moving = self.idle = 0.0
        return gains

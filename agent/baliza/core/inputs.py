"""Debouncing, and a limit on how often an input may cause a point."""

import math


class Debouncer:
    """A level counts once it has held for `seconds`."""

    def __init__(self, active: bool, seconds: float) -> None:
        self.active = active
        self.seconds = seconds
        self.changing_since: float | None = None

    @property
    def deadline(self) -> float:
        return math.inf if self.changing_since is None else self.changing_since + self.seconds

    def level(self, active: bool, now: float) -> None:
        if active == self.active:
            self.changing_since = None
        elif self.changing_since is None:
            self.changing_since = now

    def settle(self, now: float) -> float | None:
        """If the state changes now, when the new level began."""
        began = self.changing_since
        if began is None or now < began + self.seconds:
            return None
        self.active, self.changing_since = not self.active, None
        return began


class Ration:
    """A token bucket: `burst` at once, then one every `seconds`."""

    def __init__(self, burst: int, seconds: float) -> None:
        self._burst, self._seconds = burst, seconds
        self._full_at = float("-inf")

    def take(self, now: float) -> bool:
        full_at = max(self._full_at, now) + self._seconds
        if full_at - now > self._burst * self._seconds:
            return False
        self._full_at = full_at
        return True

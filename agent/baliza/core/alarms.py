"""The alarms that come from movement."""

TOW_METRES = 40.0  # more than a car coasts after its key is turned
TOW_BLIND_SECONDS = 30.0  # with no fix, this much unbroken motion; a door or a lorry is shorter
TOW_ENDS_SECONDS = 120.0  # longer than a red light
OVERSPEED_SECONDS = 3.0


class TowWatch:
    def __init__(self) -> None:
        self.towing = False
        self._mark: float | None = None
        self._moved_at = 0.0
        self._shaken_since: float | None = None

    def reset(self) -> None:
        self.towing, self._mark, self._shaken_since = False, None, None

    def update(self, now: float, travelled: float, shaken_blind: bool) -> bool:
        """Called while the ignition is off. True when a tow begins."""
        if not shaken_blind:
            self._shaken_since = None
        elif self._shaken_since is None:
            self._shaken_since = now
        shaken = self._shaken_since is not None and now - self._shaken_since >= TOW_BLIND_SECONDS
        if self._mark is None:
            self._mark = travelled
        if shaken or travelled - self._mark > (0 if self.towing else TOW_METRES):
            began, self.towing = not self.towing, True
            self._mark, self._moved_at = travelled, now
            return began
        if self.towing and now - self._moved_at >= TOW_ENDS_SECONDS:
            self.reset()
        return False


class SpeedWatch:
    def __init__(self) -> None:
        self._armed = True
        self._over_since: float | None = None

    def update(self, now: float, speed: float, limit: float, hysteresis: float) -> bool:
        """True once for each spell over the limit; a spell ends `hysteresis` under it."""
        if speed <= limit:
            self._over_since = None
            self._armed |= speed <= limit - hysteresis
            return False
        if self._over_since is None:
            self._over_since = now
        if self._armed and now - self._over_since >= OVERSPEED_SECONDS:
            self._armed = False
            return True
        return False

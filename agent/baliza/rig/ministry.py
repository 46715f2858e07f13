"""A strict stand-in for MININTER's SIPCOP-M. It shares no validation code with the agent."""

import datetime
import json
import math
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from email.message import Message
from typing import Any

from baliza.rig.standin import StandIn

LIMA = datetime.timezone(datetime.timedelta(hours=-5))
TEST_ID = "1234567890"
# Each path's identity fields, and whether it is for tests.
PATHS = {
    "/retransmisionGPS/puntosGPS": (("idMunicipalidad",), True),
    "/retransmisionGPS/ubicacionGPS": (("idMunicipalidad",), False),
    "/retransmisionpolicial/puntosGPS": (("idTransmision", "codigoComisaria"), True),
    "/retransmisionpolicial/ubicacion/gps-policial": (("idTransmision", "codigoComisaria"), False),
}
_TEXTS = {
    "idMunicipalidad": (10, 36), "idTransmision": (10, 36), "codigoComisaria": (1, 20),
    "imei": (15, 15), "placa": (6, 10), "ubigeo": (6, 6), "fechaHora": (19, 19), "alarma": (0, 200),
}  # fmt: skip
_FIVE_DIGITS = Decimal("99999.99")
# Lowest, highest, and most decimals.
_NUMBERS: dict[str, tuple[int | Decimal, int | Decimal, int]] = {
    "latitud": (-90, 90, 15),
    "longitud": (-180, 180, 15),
    "altitud": (-_FIVE_DIGITS, _FIVE_DIGITS, 15),
    "angulo": (0, 359, 0),
    "velocidad": (0, _FIVE_DIGITS, 2),
    "distancia": (0, _FIVE_DIGITS, 2),
    "totalDistancia": (0, 10**15, 15),
    "horasMotor": (0, 10**9, 15),
    "totalHorasMotor": (0, 10**9, 15),
}
_TRUTHS = ("ignition", "motion", "valid")
_COMMON = {"imei", "placa", "ubigeo", "fechaHora", "alarma", *_NUMBERS, *_TRUTHS}
_ALARMS = {"powerCut", "powerRestored", "lowBattery", "tow", "overspeed", "sos"}


def stamp_of(body: dict[str, Any]) -> float:
    return (
        datetime.datetime.strptime(body["fechaHora"], "%d/%m/%Y %H:%M:%S")
        .replace(tzinfo=LIMA)
        .timestamp()
    )


def _is_sound(name: str, value: Any) -> bool:
    if name in _TEXTS:
        return type(value) is str and _TEXTS[name][0] <= len(value) <= _TEXTS[name][1]
    if name in _TRUTHS:
        return type(value) is bool
    low, high, decimals = _NUMBERS[name]
    if type(value) is float and decimals and math.isfinite(value):
        return low <= Decimal(repr(value)) <= high and round(value, decimals) == value
    return type(value) is int and low <= value <= high


def faults_in(point: Any, path: str) -> Iterator[str]:
    identity, is_test = PATHS[path]
    if not isinstance(point, dict):
        yield "a point must be an object"
        return
    expected = _COMMON | set(identity)
    wrong = [f"{name} is missing or unknown" for name in sorted(expected ^ set(point))]
    if wrong := wrong or [
        f"{n} has a wrong type or size" for n, v in point.items() if not _is_sound(n, v)
    ]:
        yield from wrong
        return
    if (point[identity[0]] == TEST_ID) != is_test:
        yield f"{identity[0]} is not for this environment"
    if not (point["imei"] + point["ubigeo"]).isdigit():
        yield "imei and ubigeo must be digits"
    if point["latitud"] == point["longitud"] == 0:
        yield "the position is 0,0"
    if point["alarma"] and not _ALARMS.issuperset(point["alarma"].split(",")):
        yield "alarma is unknown"
    try:
        stamp_of(point)
    except ValueError:
        yield "fechaHora is not dd/MM/yyyy HH:mm:ss"


class Ministry(StandIn):
    fields = (
        dict.fromkeys(_TEXTS, str) | dict.fromkeys(_NUMBERS, float) | dict.fromkeys(_TRUTHS, bool)
    )
    takes_arrays = False
    _daily: Counter[tuple[str, datetime.date]] | None = None

    def answer(self, path: str, headers: Message, body: bytes) -> tuple[int, bytes]:
        if path not in PATHS:
            self.faults.append(f"unknown path {path}")
            return 404, b""
        try:
            sent = json.loads(body)
        except ValueError:
            sent = None
        if isinstance(sent, list) and not self.takes_arrays:
            return 400, b"one object is expected"
        points = sent if isinstance(sent, list) else [sent]
        faults = [fault for point in points for fault in faults_in(point, path)]
        if (headers["Content-Type"], headers["Accept"]) != ("application/json", "*/*"):
            faults.append("Content-Type must be application/json, and Accept */*")
        if not 1 <= len(points) <= 25:
            faults.append("a frame holds 1 to 25 points")
        self.faults += faults
        if faults:
            return 400, "; ".join(faults).encode()
        for point in points:
            self._store(path, point)
        return 201, b""

    def _store(self, path: str, point: dict[str, Any]) -> None:
        daily = self._daily = self._daily or Counter()
        today = (point["placa"], datetime.datetime.now(LIMA).date())
        daily[today] += 1
        if daily[today] > 10_000:
            self.faults.append("over 10,000 points in a day: dropped without notice")
            return
        self.keep(path, point)
        recent = self.accepted[-26:]
        alone = len(recent) == 26 and all(each.body["placa"] == point["placa"] for each in recent)
        if alone and recent[-1].at - recent[0].at < 5:
            self.faults.append("over 25 points in 5 s")

"""A strict stand-in for Soflex. It shares no validation code with the agent."""

import datetime
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from email.message import Message
from typing import Any

from baliza.rig.standin import Received, StandIn

TOKEN = "rig-token-7c1f"
BASE = "/ws_alarmasMoviles/index.php"
_REQUIRED: dict[str, Any] = {"deviceid": str, "fechahora": str, "latitud": float, "longitud": float}
_OPTIONAL = {
    "velocidad": int, "sentido": int, "precision": int, "bateria": float, "altitud": float,
    "eventoid": int, "evento": str,
}  # fmt: skip
_RANGES = {
    "latitud": (-90, 90),
    "longitud": (-180, 180),
    "sentido": (0, 359),
    "velocidad": (0, 2000),
}


def faults_in(position: Any) -> Iterator[str]:
    if not isinstance(position, dict):
        yield "the body must be a JSON object"
        return
    yield from (f"{name} is missing" for name in _REQUIRED if name not in position)
    for name, value in position.items():
        kind = type(value)
        if kind is not (_REQUIRED | _OPTIONAL).get(name) or value == "":
            yield f"{name} is unknown, empty or of a wrong type"
        elif name in _RANGES and not _RANGES[name][0] <= value <= _RANGES[name][1]:
            yield f"{name} is out of range"
        elif name == "fechahora" and not _is_stamp(value):
            yield "fechahora is not YYYY-MM-DD HH:MM:SS.UUUUUU"


def _is_stamp(text: str) -> bool:
    try:
        datetime.datetime.fromisoformat(text)
    except ValueError:
        return False
    return re.fullmatch(r"[\d-]{10} [\d:]{8}\.\d{6}", text) is not None


def gaps(positions: Sequence[Received]) -> list[float]:
    return [later.at - earlier.at for earlier, later in itertools.pairwise(positions)]


class Police(StandIn):
    """It answers 200 even to a fault, and gives its code now as a number, now as a string."""

    fields = _REQUIRED | _OPTIONAL
    token = TOKEN
    broken = False

    def answer(self, path: str, headers: Message, body: bytes) -> tuple[int, bytes]:
        if not path.endswith("/posicion"):
            self.faults.append(f"unknown path {path}")
            return 404, b""
        try:
            position = json.loads(body)
        except ValueError:
            position = None
        code, message = 0, "OK"
        if headers["token"] != self.token:
            code, message = -1, "Token inválido"
        elif faults := list(faults_in(position)):
            self.faults += faults
            code, message = -1, "; ".join(faults)
        elif self.broken:
            code, message = -2, "Error interno"
        else:
            self.keep(path, position)
        return 200, json.dumps(
            {"code": str(code) if self.requests % 2 else code, "message": message}
        ).encode()

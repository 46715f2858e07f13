"""Finds whole, checksummed NMEA sentences in any stream of bytes."""

import re
from functools import reduce
from operator import xor

MAX_SENTENCE = 200  # the standard says 82, but high-precision receivers go well past it

# Line ends are not needed: receivers run sentences together and mix them with binary frames.
# A leading P is a proprietary sentence, and Garmin's PGRMC is no RMC.
_SENTENCE = re.compile(
    rb"\$([A-OQ-Z][A-Z0-9](?:RMC|GGA|GNS|GLL|GSA|GST|VTG|ZDA),[-+.,0-9A-Za-z ]{0,%d})"
    rb"\*([0-9A-Fa-f]{2})" % (MAX_SENTENCE - 10)
)


def checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


class Framer:
    """Holds at most MAX_SENTENCE bytes between calls."""

    def __init__(self) -> None:
        self._tail = b""
        self.sentences = 0
        self.bad_checksums = 0

    def feed(self, data: bytes) -> list[str]:
        """The sentences completed by these bytes, without their `$` and checksum."""
        buffer = self._tail + data
        found, end = [], 0
        for match in _SENTENCE.finditer(buffer):
            body, claimed = match.groups()
            end = match.end()
            if checksum(body) == int(claimed, 16):
                found.append(body.decode("ascii"))
            else:
                self.bad_checksums += 1
        start = buffer.rfind(b"$", max(end, len(buffer) - MAX_SENTENCE))
        self._tail = buffer[start:] if start >= 0 else b""
        self.sentences += len(found)
        return found

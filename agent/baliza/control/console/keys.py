"""Turns a terminal's bytes into keys: any line ending, UTF-8 or Latin-1, and noise dropped."""

import re

ENTER, BACKSPACE, TAB, CANCEL, END_OF_TEXT = "enter", "backspace", "tab", "cancel", "eot"
UP, DOWN, LEFT, RIGHT, HOME, END, DELETE, KILL = "up down left right home end delete kill".split()  # noqa: SIM905

_CONTROLS = {
    1: HOME,
    3: CANCEL,
    4: END_OF_TEXT,
    5: END,
    8: BACKSPACE,
    9: TAB,
    21: KILL,
    127: BACKSPACE,
}
_ESCAPES = {
    b"A": UP, b"B": DOWN, b"C": RIGHT, b"D": LEFT, b"H": HOME, b"F": END,
    b"1~": HOME, b"7~": HOME, b"4~": END, b"8~": END, b"3~": DELETE,
}  # fmt: skip
_ESCAPE = re.compile(rb"\x1b(?:\[([0-?]{0,12}[@-~])|O([A-Z]))")
_UTF8 = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}")
_UNFINISHED = re.compile(
    rb"\x1b(\[[0-?]{0,12}|O)?|[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2}"
)
# Any other lone high byte is far more likely to be noise than a letter.
_LATIN_1 = "áéíóúüñçãõâêôàèòÁÉÍÓÚÜÑÇ¿¡ºª°"


class Keys:
    """A key is one printable character, or one of the names above. Holds at most 14 bytes."""

    def __init__(self) -> None:
        self._held = b""
        self._after_return = False
        self.encoding = "utf-8"  # the terminal's, by the last accent that it sent

    @property
    def is_waiting(self) -> bool:
        return bool(self._held)

    def feed(self, data: bytes) -> list[str]:
        """With no data, the line has gone quiet, and what was held is all there is."""
        buffer, keys, position = self._held + data, [], 0
        while position < len(buffer) and not (data and _UNFINISHED.fullmatch(buffer, position)):
            key, end = self._next(buffer, position)
            if key and not (buffer[position] == 10 and self._after_return):
                keys.append(key)
            self._after_return, position = buffer[position] == 13, end
        self._held = buffer[position:]
        return keys

    def _next(self, buffer: bytes, position: int) -> tuple[str | None, int]:
        byte = buffer[position]
        if match := _ESCAPE.match(buffer, position):
            return _ESCAPES.get(match[1] or match[2]), match.end()
        if match := _UTF8.match(buffer, position):
            character = match[0].decode("utf-8", "ignore").replace("\xa0", " ")
            self.encoding = "utf-8"
            return character if character.isprintable() else None, match.end()
        if byte in b"\r\n":
            return ENTER, position + 1
        if chr(byte) in _LATIN_1:
            self.encoding = "latin-1"
        elif not 32 <= byte < 127:
            return _CONTROLS.get(byte), position + 1
        return chr(byte), position + 1

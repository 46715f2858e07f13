"""Edits one line. It moves the cursor with backspaces alone, which every terminal understands."""

import os
from collections.abc import Callable, Sequence

from baliza.control.console import keys

MAX_LINE = 2200
BELL = "\a"


class Editor:
    def __init__(
        self,
        history: Sequence[str] = (),
        hidden_from: Callable[[str], int] = len,
    ) -> None:
        """`hidden_from` says where in a line its secret begins."""
        self.text, self._cursor = "", 0
        self.overflowed = False
        self._history, self._recalled = [*history, ""], len(history)
        self._hidden_from = hidden_from

    @property
    def shown(self) -> str:
        return self.text[: self._hidden_from(self.text)].ljust(len(self.text), "*")

    def press(self, key: str) -> str:
        """Apply a key, and return what to echo."""
        text, cursor = self.text, self._cursor
        if key in (keys.UP, keys.DOWN):
            self._history[self._recalled] = text
            step = -1 if key == keys.UP else 1
            self._recalled = min(max(self._recalled + step, 0), len(self._history) - 1)
            return self.replace(self._history[self._recalled])
        if key == keys.KILL:
            self.overflowed = False
            return self.replace("")
        if key == keys.BACKSPACE and cursor:
            return self.replace(text[: cursor - 1] + text[cursor:], cursor - 1)
        if key == keys.DELETE:
            return self.replace(text[:cursor] + text[cursor + 1 :], cursor)
        if len(key) == 1:
            if len(text) >= MAX_LINE:
                first, self.overflowed = not self.overflowed, True
                return BELL if first else ""
            return self.replace(text[:cursor] + key + text[cursor:], cursor + 1)
        moves = {keys.LEFT: cursor - 1, keys.RIGHT: cursor + 1, keys.HOME: 0, keys.END: len(text)}
        return self.replace(text, min(max(moves.get(key, cursor), 0), len(text)))

    def replace(self, text: str, cursor: int | None = None) -> str:
        old, old_cursor = self.shown, self._cursor
        self.text, self._cursor = text, len(text) if cursor is None else cursor
        new = self.shown
        if new == old:
            return "\b" * (old_cursor - self._cursor) + new[old_cursor : self._cursor]
        same = len(old) if new.startswith(old) else len(os.path.commonprefix([old, new]))
        start, padded = min(same, old_cursor), new.ljust(len(old))
        return "\b" * (old_cursor - start) + padded[start:] + "\b" * (len(padded) - self._cursor)

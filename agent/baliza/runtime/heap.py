"""Keeps glibc from holding on to freed memory. On another C library these do nothing."""

import contextlib
import ctypes

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8


def share_between_threads() -> None:
    """Call before any thread starts. Otherwise each keeps the most that it ever used."""
    with contextlib.suppress(AttributeError):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)

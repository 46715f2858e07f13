import pyte
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baliza.control.console import hints, keys
from baliza.control.console.editor import MAX_LINE, Editor


def typed(*chunks):
    decoder = keys.Keys()
    return [key for chunk in (*chunks, b"") for key in decoder.feed(chunk)]


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n", b"\r\0"])
def test_any_line_ending_is_one_enter(ending):
    assert typed(*(bytes([byte]) for byte in b"a" + ending * 2)) == ["a", keys.ENTER, keys.ENTER]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_accents_are_read_in_either_encoding_a_byte_at_a_time(encoding):
    assert "".join(typed(*(bytes([byte]) for byte in "Ñandú ñó".encode(encoding)))) == "Ñandú ñó"


def test_noise_and_unknown_sequences_are_dropped():
    assert typed(b"\xff\x00s\xfe\x1b[200~t\x80\x1b[A\x1b") == ["s", "t", keys.UP]


@given(st.binary())
def test_no_bytes_make_a_control_character(data):
    assert all(key.isprintable() for key in typed(data))


_EDITS = [
    *"ab ñ",
    keys.BACKSPACE,
    keys.DELETE,
    keys.LEFT,
    keys.RIGHT,
    keys.HOME,
    keys.END,
    keys.UP,
    keys.DOWN,
    keys.KILL,
]


@given(st.lists(st.sampled_from(_EDITS), max_size=40))
def test_the_screen_always_shows_the_line(presses):
    screen, editor = pyte.Screen(80, 1), Editor(["status", "login x"], hints.hidden_from)
    for key in presses:
        pyte.Stream(screen).feed(editor.press(key))
    assert screen.display[0].rstrip() == editor.shown.rstrip()


def test_a_line_has_a_limit():
    editor = Editor()
    for _ in range(MAX_LINE + 5):
        editor.press("x")
    assert (len(editor.text), editor.overflowed) == (MAX_LINE, True)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("s", ["selftest", "set", "setup", "status"]),
        ("emergency st", ["start", "stop"]),
        ("set unit.p", ["unit.plate"]),
        ("set gnss.modem s", ["sim7600", "sim868"]),
        ("report --by ", ["day", "shift"]),
        ("trace --r", ["--result"]),
        ("nonsense ", []),
    ],
)
def test_completion(line, options):
    assert hints.completions(line) == options

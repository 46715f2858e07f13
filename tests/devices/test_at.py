from hypothesis import given
from hypothesis import strategies as st

from baliza.devices.at import MAX_LINES, AtReader

STREAM = (
    b"AT+CSQ\r\r\n$GPGSV,1,1,00*79\r\n+CREG: 1\r\nRING\r\n+CSQ: 17,99\r\n"
    b"$GPRMC,,V,,,,,,,,,,N*53\r\n\r\nOK\r\n+CSQ: 3,99\r\n"
)


@given(st.integers(1, 40))
def test_a_reply_is_picked_out_of_echo_chatter_and_nmea(size):
    reader = AtReader()
    reader.feed(b"OK\r\n")
    reader.expect()
    for start in range(0, len(STREAM), size):
        reader.feed(STREAM[start : start + size])
    assert (reader.reply.ok, reader.reply.find(r"\+CSQ: (\d+),.*")) == (True, "17")


def test_an_error_ends_a_reply_and_a_restart_is_noticed():
    reader = AtReader()
    reader.expect()
    reader.feed(b"+CME ERROR: 504\r\n\x00RDY\r\n")
    assert (reader.reply.ok, reader.restarted) == (False, True)


@given(st.lists(st.binary(max_size=600)))
def test_noise_is_held_within_bounds(chunks):
    reader = AtReader()
    reader.expect()
    for chunk in (*chunks, b"\r\nOK\r\n"):
        reader.feed(chunk)
    assert len(reader.reply.lines) <= MAX_LINES

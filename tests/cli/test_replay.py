import json

import pytest

from tests.core.drive import log_of
from tests.support import baliza, write_config

LOG = b"".join(log_of((100, {"cruise": 10}), (21, {"cruise": 0}))[0])


@pytest.fixture
def replay(tmp_path):
    def run(*options, log=LOG, events=None):
        (tmp_path / "log").write_bytes(log)
        if events is not None:
            (tmp_path / "events").write_bytes(events)
            options += ("--events", tmp_path / "events")
        done = baliza("replay", tmp_path / "log", "--config", write_config(tmp_path), *options)
        assert not (tmp_path / "state").exists()
        return done if done.returncode else [json.loads(line) for line in done.stdout.splitlines()]

    return run


def test_fixes_points_and_summary(replay):
    fixes = replay("--emit", "fixes")
    assert (len(fixes), fixes[0]["time"]) == (121, "2027-01-04T05:00:00.000Z")
    assert list(fixes[0]) == ["time", "lat", "lon", "alt_m", "speed_mps", "course"]
    points = replay("--emit", "points")
    assert [point["fechaHora"] for point in points[::12]] == [
        "04/01/2027 00:00:00",
        "04/01/2027 00:02:00",
    ]
    assert replay("--emit", "summary") == [
        {
            "fixes": 121,
            "points": 13,
            "distance_m": pytest.approx(points[-1]["totalDistancia"], abs=0.1),
            "engine_hours": 0.0333,
        }
    ]


def test_events_and_ignition(replay):
    events = "# key\r\n30 ignition 1\r\n60;POWER_CUT;1\r\n".encode("utf-16")
    points = replay("--emit", "points", "--ignition", "off", events=events)
    assert [point["alarma"] for point in points if point["alarma"]] == ["tow", "powerCut"]
    assert (points[0]["ignition"], points[-1]["ignition"]) == (False, True)


def test_a_log_saved_as_utf_16_reads_the_same(replay):
    assert replay(log=LOG.decode().encode("utf-16")) == replay()


def test_a_log_with_no_dates(replay):
    undated = b"".join(line for line in LOG.splitlines(keepends=True) if b"GGA" in line)
    assert replay("--emit", "fixes", log=undated)[0]["time"] == "05:00:00.000"
    assert (
        replay("--emit", "points", "--date", "2027-03-01", log=undated)[0]["fechaHora"]
        == "01/03/2027 00:00:00"
    )


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"log": b"hello"}, "no NMEA sentence"),
        ({"log": b"\x1f\x8b\x08"}, "compressed"),
        ({"events": b"10 ignicion 1"}, "Did you mean ignition?"),
        ({"events": b"\n10 ignition"}, "line 2"),
    ],
)
def test_bad_input_is_named(replay, given, told):
    done = replay(**given)
    assert (done.returncode, told in done.stderr) == (2, True)

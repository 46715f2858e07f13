import importlib.util
import socket

import pytest

from baliza.config.schema import Line
from baliza.core.model import Input
from baliza.devices.board import Board
from baliza.devices.mock_pins import MockPins
from tests.support import MINIMAL, baliza, write_config


def send(pins, data):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(data)
        ours.shutdown(socket.SHUT_WR)
        pins.serve(theirs)


def test_levels_at_start_polarity_and_bad_lines():
    edges = []
    pins = MockPins(lambda *edge: edges.append(edge))
    levels = pins.configure(
        {Input.IGNITION: Line(17, "high", "up"), Input.POWER_CUT: Line(27, "low")}
    )
    assert (levels[Input.IGNITION], levels[Input.POWER_CUT], levels[Input.MOTION]) == (
        False,
        True,
        False,
    )
    send(pins, b"17 1\r\nnonsense\n99 1\n" + b"x" * 5000 + b"\n27 1\n17 1\n5 1\n")
    assert edges == [(Input.IGNITION, True), (Input.POWER_CUT, False)]
    assert pins.configure({Input.MOTION: Line(5)})[Input.MOTION] is True


def test_with_no_ignition_pin_the_vehicle_counts_as_on():
    assert MockPins(print).configure({})[Input.IGNITION] is True


@pytest.mark.skipif(bool(importlib.util.find_spec("lgpio")), reason="this board has lgpio")
def test_a_missing_lgpio_is_loud_and_never_falls_back(tmp_path):
    done = baliza(
        "run",
        "--config",
        write_config(
            tmp_path,
            {"gnss.modem": "none", "unit.plate": MINIMAL["unit.plate"], "inputs.ignition.pin": 17},
        ),
    )
    assert (done.returncode, "install python3-lgpio" in done.stderr) == (1, True)


def test_the_first_battery_of_the_power_supply_class_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("baliza.devices.board.POWER_SUPPLIES", tmp_path)
    assert Board().battery_percent("") is None
    for name, kind, capacity in (
        ("ac", "Mains", "100"),
        ("bad", "Battery", ""),
        ("cell", "Battery", "63"),
    ):
        (tmp_path / name).mkdir()
        (tmp_path / name / "type").write_text(f"{kind}\n")
        (tmp_path / name / "capacity").write_text(f"{capacity}\n")
    assert Board().battery_percent("") == 63

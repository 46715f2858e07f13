"""The real agent on its own ext4, whose power is cut at random moments."""

import contextlib
import datetime
import itertools
import os
import random
import signal
import time

import pytest

from baliza.rig.ministry import stamp_of
from baliza.rig.simulator import Simulator
from baliza.store.records import counters_from
from baliza.store.salvage import last_ledger
from tests.disk import Disk
from tests.support import eventually, fill


@pytest.fixture
def disk(tmp_path):
    with contextlib.closing(Disk(tmp_path)) as made:
        yield made


def test_the_control_a_cut_does_lose_what_was_not_synced(disk):
    with (disk.path / "synced").open("wb", buffering=0) as file:
        file.write(b"kept")
        os.fsync(file.fileno())
        file.write(b" and lost")
    disk.cut()
    disk.close()
    disk.mount()
    assert (disk.path / "synced").read_bytes() == b"kept"


def journal_of(bench):
    features = bench.ask("export", "--format", "geojson")["features"]
    return {datetime.datetime.fromisoformat(f["properties"]["time"]).timestamp() for f in features}


def cut(bench, disk):
    """Returns the counters that the flash still holds."""
    bench.agent.child.send_signal(signal.SIGSTOP)
    disk.cut()
    bench.power(False)
    disk.close()
    disk.mount()
    return counters_from(last_ledger(bench.state / "journal.db").counters)


def test_power_cuts_lose_nothing_that_was_synced(disk, tmp_path, full):
    cuts, chance = 200 if full else 6, random.Random(2)
    with contextlib.closing(Simulator(tmp_path)) as bench:
        bench.drive(hertz=5)
        bench.state, bench.car.cruise = disk.path / "state", 14
        fill(bench.state, [int(time.time()) - 7200 + 10 * n for n in range(cuts * 3)])
        os.sync()
        synced, saved, worst = set(), counters_from([]), 0.0
        for number in range(cuts):
            period = (60, 10)[number // 10 % 2] if number % 10 == 5 else 1
            bench.ministry.behave(chance.choice(["ok", "ok", "ok", "down", "hang"]))
            bench.prepare({"sampling.on_seconds": period, "inputs.ignition.active": "low"})
            assert synced <= journal_of(bench), f"cut {number} lost a synced point"
            time.sleep(chance.uniform(0, 4) if period == 1 else chance.uniform(11, 22))
            synced = journal_of(bench)
            counted = bench.ask("status")["engine_hours"] * 3600
            asked = time.monotonic()
            time.sleep(chance.uniform(0, 1.2))
            counted += time.monotonic() - asked
            before, saved = saved, cut(bench, disk)
            synced |= {stamp_of(point.body) for point in list(bench.ministry.accepted)}
            assert saved.odometer >= before.odometer
            assert saved.engine_seconds >= before.engine_seconds
            worst = max(worst, counted - saved.engine_seconds)
        bench.ministry.behave("ok")
        bench.prepare({})
        eventually(lambda: bench.ask("status")["pending"] == 0, 300)
        taken, bodies = journal_of(bench), [point.body for point in bench.ministry.accepted]
    repeats = len(bodies) - len({tuple(body.values()) for body in bodies})
    print(
        f"\n{cuts} cuts: {len(taken)} points, {repeats} sent twice, at most {worst:.1f} s of "
        "counting lost"
    )
    assert synced <= taken <= set(map(stamp_of, bodies))
    assert len(bodies) - repeats == len(set(map(stamp_of, bodies))), "two points share a second"
    assert (repeats <= cuts, worst <= 10.5, bench.ministry.faults) == (True, True, [])
    for earlier, later in itertools.pairwise(sorted(bodies, key=stamp_of)):
        assert later["totalDistancia"] >= earlier["totalDistancia"]
        assert later["totalHorasMotor"] >= earlier["totalHorasMotor"]
    assert not list(bench.state.glob("*.damaged"))

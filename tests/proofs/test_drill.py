"""An emergency while MININTER hangs, 100,000 points wait, and every tenth request is lost."""

import time

from baliza.rig import police
from tests.support import eventually, fill


def test_the_police_never_wait_more_than_5_s(bench, full):
    seconds = 600 if full else 42
    fill(bench.state, [int(time.time()) - 10 * n for n in range(100_000, 0, -1)])
    bench.ministry.behave("hang")
    bench.police.behave("drop", "hang", every=10)
    bench.prepare({"inputs.ignition.active": "low"})
    bench.car.cruise = 14
    eventually(lambda: bench.ask("status")["gnss"]["current"] and bench.ministry.requests)
    began = time.monotonic()
    bench.ask("emergency", "start", "--carta", "1")
    time.sleep(seconds)
    status, positions = bench.ask("status"), list(bench.police.accepted)
    first = positions[0].at - began
    gaps = [*police.gaps(positions), time.monotonic() - positions[-1].at]
    print(f"\n{len(positions)} of {bench.police.requests} requests taken in {seconds} s")
    print(f"the first after {first:.2f} s; the longest gap {max(gaps):.2f} s")
    assert status["pending"] >= 100_000 + seconds // 10
    assert bench.police.requests - len(positions) >= seconds // 20 - 1
    assert max(first, *gaps) <= 5
    assert abs(status["soflex"]["longest_gap_s"] - max(gaps)) < 1

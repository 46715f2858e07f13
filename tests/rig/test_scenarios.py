"""Every shipped scenario but the slow ones, against the real process."""

import pytest

from baliza.rig import player, scenario

SHIPPED = [each for each in scenario.load(["faults", "acceptance"]) if not each.is_slow]


@pytest.mark.parametrize("each", SHIPPED, ids=lambda each: each.name)
def test_scenario(each):
    outcome = player.play(each, player.simulator_for, print)
    if outcome.result == "skipped":
        pytest.skip(outcome.reason)
    assert outcome.result == "passed", outcome.reason

import itertools
import random

import pytest

from tests.core.drive import alarms_of, log_of, play


def error_of(*legs, **options):
    log, car = log_of(*legs, **options)
    return play(log)[1].odometer / car.travelled - 1


@pytest.mark.parametrize("hertz", [0.5, 1, 10])
def test_a_drive_is_counted_within_one_per_cent(hertz):
    assert abs(error_of((900, {"cruise": 13}), (20, {"cruise": 0}), hertz=hertz)) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_patrol_creeping_at_5_kmh_is_counted(seed):
    assert abs(error_of((60, {}), (1800, {"cruise": 5 / 3.6}), seed=seed)) < 0.03


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sky", ["clear", "weak"])
def test_idling_for_an_hour_adds_nothing(sky, seed):
    points, tracker = play(log_of((3600, {"sky": sky}), seed=seed)[0])
    assert tracker.odometer < 10
    assert sum(point.speed > 0 for point in points) <= 2


def test_a_tunnel_is_bridged():
    assert (
        abs(error_of((200, {"cruise": 13}), (20, {"sky": "zeros"}), (200, {"sky": "clear"}))) < 0.02
    )


@pytest.mark.parametrize("seconds", [1, 5])
@pytest.mark.parametrize("metres", [300, 2_000_000])
def test_a_wild_jump_is_refused(metres, seconds):
    assert (
        abs(error_of((200, {"cruise": 13}), (seconds, {"glitch": metres}), (200, {"glitch": 0})))
        < 0.015
    )


def test_a_new_place_that_persists_is_taken_without_its_distance():
    points, tracker = play(log_of((60, {}), (60, {"glitch": 80_000}))[0])
    assert points[-1].lat > -11.4
    assert tracker.odometer == 0


def test_a_wild_fix_after_a_tunnel_earns_nothing():
    tunnel = (60, {"sky": "blocked"}), (4, {"sky": "clear", "glitch": 2500})
    log, car = log_of((100, {"cruise": 10}), *tunnel, (200, {"glitch": 0}))
    assert 0.85 * car.travelled < play(log)[1].odometer < 1.01 * car.travelled


@pytest.mark.parametrize("ignition", [True, False])
def test_a_parked_receiver_that_comes_back_a_street_away_has_not_moved(ignition):
    blind = (30, {"sky": "blocked"})
    legs = [
        blind,
        (30, {"sky": "clear", "glitch": 300}),
        blind,
        (90, {"sky": "clear", "glitch": 0}),
    ]
    points, tracker = play(log_of((200, {}), *legs)[0], ignition=ignition)
    assert (tracker.odometer, alarms_of(points)) == (0, [])


def test_a_short_tow_that_was_not_seen_is_still_noticed():
    log, _car = log_of((200, {}), (60, {"sky": "blocked"}), (90, {"sky": "clear", "glitch": 300}))
    assert alarms_of(play(log, ignition=False)[0]) == ["tow"]


def test_a_crossing_with_the_engine_off_is_no_mileage_though_the_key_precedes_the_fix():
    log, _car = log_of((99, {}), (1400, {"sky": "blocked"}), (99, {"sky": "clear", "glitch": 9000}))
    assert play(log, (50, "ignition", 0), (1480, "ignition", 1))[1].odometer == 0


def jittered(seconds, cruise, metres, *, hertz=1, seed=1):
    """As `log_of`, with positions that scatter from one fix to the next."""
    chance = random.Random(seed)
    glitches = (
        complex(chance.gauss(0, metres), chance.gauss(0, metres)) for _ in itertools.count()
    )
    legs = [
        (1 / hertz, {"cruise": cruise, "glitch": next(glitches)}) for _ in range(seconds * hertz)
    ]
    return log_of(*legs, hertz=hertz, seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_creep_through_scatter_is_counted_and_reported_as_moving(seed):
    log, car = jittered(1800, 5 / 3.6, 3.0, seed=seed)
    points, tracker = play(log)
    assert tracker.odometer == pytest.approx(car.travelled, rel=0.04)
    assert sum(point.speed > 0 for point in points) > 0.9 * len(points)


@pytest.mark.parametrize(("cruise", "hertz"), [(0, 1), (5 / 3.6, 1), (5 / 3.6, 10), (10, 10)])
def test_a_receiver_that_gives_no_speed_does_not_count_its_scatter(cruise, hertz):
    log, car = jittered(600, cruise, 0.7, hertz=hertz)
    points, tracker = play([log[0], *(epoch.partition(b"\n")[2] for epoch in log[1:])])
    assert tracker.odometer == pytest.approx(car.travelled, rel=0.03)
    assert sum(point.speed > 0 for point in points) == pytest.approx(60 * bool(cruise), abs=3)

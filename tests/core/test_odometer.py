import pytest

from tests.core.drive import log_of, play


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

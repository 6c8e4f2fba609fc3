from dataclasses import replace

import numpy as np
import pytest

from rtloc.sources.kalman import State, predict, update
from rtloc.sources.tracks import TrackReport
from tests.made_fixes import NOISE, followed, only, solution_at, solution_towards, sounding
from tests.rooms import (
    CHI2_95,
    SPOTS,
    TRIANGLE,
    Scene,
    free_field,
    listen,
    mahalanobis,
    of_type,
    voice,
)


def follow(*sounds):
    return [
        replace(r, place=complex(*r.place[:2]), twin=r.twin if r.twin is None else r.twin[0])
        for r in only(TrackReport, followed(*sounds))
    ]


def steadily(start, end, *places, **fields):
    return sounding(start, end, *places, step=0.05, **fields)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
def test_the_filter_learns_a_velocity_in_any_dimension(dimensions):
    velocity, noise = np.linspace(0.2, 1, dimensions), 1e-6 * np.eye(dimensions)
    state = State.at(0 * velocity, noise, 1)
    for t in np.arange(1, 40) * 0.03:
        state = predict(state, 0.03, 2.5)
        state = update(state, t * velocity - state.place, noise)
    assert state.velocity == pytest.approx(velocity, rel=0.03)
    assert np.linalg.eigvalsh(noise - state.place_cov).min() > 0


def test_a_track_is_confirmed_coasts_through_a_pause_and_ends():
    reports = follow(steadily(0, 0.05, 3 + 3j), steadily(1, 2, 1j), steadily(3, 4, 1j))
    states = [
        r.state for r, before in zip(reports[1:], reports, strict=False) if r.state != before.state
    ]
    assert {report.id for report in reports} == {1}
    assert reports[0].t > 1.1
    assert states == ["coasting", "active", "coasting", "ended"]


def test_four_sources_keep_their_ids_and_a_fifth_waits():
    reports = follow(*(steadily(n / 200, 2, 2 * n + 0j) for n in range(5)))
    assert {(report.id, round(report.place.real)) for report in reports} == {
        (1, 0),
        (2, 2),
        (3, 4),
        (4, 6),
    }


def test_one_stray_fix_moves_no_track():
    reports = follow(steadily(0, 1, 0j), steadily(1.25, 1.3, 0.8 + 0j), steadily(1.35, 2, 0j))
    assert max(abs(report.place) for report in reports) < 0.01


def test_history_chooses_between_two_answers_and_says_when_it_cannot():
    settled = follow(steadily(0, 1, 2 + 0j), steadily(1, 2, 0j, 2 + 0j))[-1]
    assert (settled.place, settled.twin) == (pytest.approx(2), None)
    reports = follow(steadily(0, 1, 0j, 2 + 0j), steadily(1, 2, 2 + 0j))
    assert (reports[0].place, reports[0].twin) == (0, 2)
    assert (reports[-1].id, reports[-1].place, reports[-1].twin) == (1, pytest.approx(2), None)


def test_a_bearing_track_crosses_zero():
    reports = follow(steadily(0, 1.95, lambda t: solution_towards(350 + 10 * t)))
    last = [report for report in reports if report.state == "active"][-1]
    assert (last.id, last.place.real % 360) == (1, pytest.approx(9.5, abs=0.5))


def test_the_surveys_error_does_not_average_away():
    reports = follow(steadily(0, 20, solution_at(0j, NOISE + 4e-4 * np.eye(2))))
    assert 4e-4 < min(report.cov[0, 0] for report in reports) < 5.5e-4


def test_a_walker_has_one_track_with_an_honest_covariance():
    rng, rate = np.random.default_rng(0), 16000

    def path(t):
        return np.array([3.2, 2.3]) + 0.7 * np.c_[np.cos(t / 0.7), np.sin(t / 0.7)]

    audio = free_field(voice(rng, 12, rate), TRIANGLE, path(np.arange(12 * rate) / rate), rate)
    audio = 0.02 * (audio + rng.normal(0, 0.1, audio.shape))
    messages, cut = (listen(audio, rate, Scene().tables(), block) for block in (None, 777))
    assert [m["t"] for m in cut] == pytest.approx([m["t"] for m in messages], abs=1e-5)
    assert len(of_type(messages, "position")) > 15 * 12  # Someone who stands gets 8 a second.
    for kind in ("position", "track"):
        told = of_type(messages, kind)
        errors = np.array([[m["x"], m["y"]] for m in told]) - path(np.array([m["t"] for m in told]))
        assert np.quantile(np.linalg.norm(errors, axis=1), 0.95) < 0.1
        assert 0.85 < np.mean(mahalanobis(errors, told) < CHI2_95) < 0.999
    assert {track["id"] for track in told} == {1}
    assert np.median([np.hypot(m["vx"], m["vy"]) for m in told]) == pytest.approx(1, abs=0.15)


def test_two_talkers_at_once_get_a_track_each():
    scene = Scene()
    for spot in (SPOTS[5], SPOTS[4]):
        scene.play(voice(scene.rng, 6, scene.rate), spot, 0.5)
    tracks = [m for m in of_type(scene.messages(), "track") if m["state"] == "active"]
    assert len({(m["id"], m["x"] > 3) for m in tracks}) == len({m["id"] for m in tracks}) == 2
    assert np.mean(mahalanobis(scene.errors(tracks), tracks) < CHI2_95) > 0.9
    assert not of_type(scene.messages(tracking={"enabled": False}), "track")


def test_steady_sources_take_no_talkers_track():
    fans = [steadily(0, 3, 2 * n + 0j, is_steady=True) for n in range(4)]
    talkers = [steadily(1, 3, 2 * n + 0.05j) for n in range(4)]
    kinds = {(report.id, report.is_steady) for report in follow(*fans, *talkers)}
    assert kinds == {(number, number <= 4) for number in range(1, 9)}

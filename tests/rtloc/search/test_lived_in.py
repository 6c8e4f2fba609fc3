"""The whole node in rooms with a fan, a television or a lecturer."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rtloc.config.files import config_of
from rtloc.errors import InputError
from tests.rooms import SPOTS, TRIANGLE, Scene, clap, free_field, listen, of_type, voice

BOARD = [[2.968, 2.4], [3, 2.368], [3.032, 2.4], [3, 2.432]]
CORNER = (1.2, 3.9)
AROUND_CORNER = [[1.0, 3.7], [1.4, 4.1]]
STEADY_BY = 8.5
"""In seconds: a few to learn a fan, and four more to find it in the background."""


def fan(scene, seconds, decibels, place=CORNER, start=0):
    wave = lfilter([1], [1, -0.8], scene.rng.normal(size=round(seconds * scene.rate)))
    return scene.play(wave / wave.std() * 10 ** (decibels / 20), place, start)


def near(messages, place, metres=0.25):
    return [m for m in messages if np.hypot(m["x"] - place[0], m["y"] - place[1]) < metres]


@pytest.fixture(scope="module")
def with_fan():
    scene = Scene(snr=25)
    for turn, spot in enumerate(SPOTS[:3]):
        scene.play(voice(scene.rng, 2, scene.rate), spot, 9 + 3 * turn)
    scene.play(clap(scene.rng, scene.rate), SPOTS[3], 18.5)
    return scene, fan(scene, 21, decibels=-5).messages()


def test_talkers_are_found_over_a_fan_and_are_not_steady(with_fan):
    scene, messages = with_fan
    fixes = [fix for fix in of_type(messages, "position") if fix["t"] > STEADY_BY]
    passing = [fix for fix in fixes if not fix["steady"]]
    assert np.mean(np.linalg.norm(scene.errors(fixes), axis=1) > 0.25) < 0.02
    assert min(len(near(passing, spot)) for spot in SPOTS[:3]) >= 10
    assert len(near(passing, CORNER)) <= 0.05 * len(passing)
    steady = [fix for fix in fixes if fix["steady"]]
    assert len(near(steady, CORNER)) == len(steady) > 10


def test_a_fan_has_one_track_and_takes_no_event_from_a_clap(with_fan):
    _, messages = with_fan
    tracks = near(of_type(messages, "track"), CORNER)
    assert len({track["id"] for track in tracks}) == 1
    assert all(track["steady"] for track in tracks if track["t"] > STEADY_BY)
    events = of_type(messages, "event")
    assert all(event["steady"] for event in near(events, CORNER))
    assert [event["steady"] for event in near(events, SPOTS[3])] == [False]


def test_the_first_fix_of_a_talker_over_a_fan_comes_with_their_first_syllables(with_fan):
    scene, messages = with_fan
    for start, _, spot in scene.sounds[:3]:
        assert near(of_type(messages, "position"), spot)[0]["t"] < start + 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_fan_is_still_placed_once_an_equal_one_has_joined_it(seed):
    scene, other = fan(Scene(rate=8000, snr=30, seed=seed), 24, 0), SPOTS[2]
    fixes = of_type(fan(scene, 18, 0, other, start=6).messages(), "position")
    late = [fix for fix in fixes if fix["t"] > 16]
    assert len(near(late, CORNER, 0.4) + near(late, other, 0.4)) >= max(4, 0.9 * len(late))


@pytest.mark.parametrize("release", [3, 10], ids="{} dB a second".format)
def test_a_fan_stays_steady_under_an_automatic_gain(release):
    scene = Scene(rate=8000, snr=30)
    for start in (5, 10, 15):
        scene.play(voice(scene.rng, 2, scene.rate), SPOTS[0], start)
    audio, piece = fan(scene, 22, -10).audio, scene.rate // 100
    power = audio[:piece].var()
    for first in range(0, len(audio), piece):
        samples = audio[first : first + piece]
        power = max(power * 10 ** (-release / 1000), 0.7 * power + 0.3 * samples.var())
        samples *= 0.05 / np.sqrt(power)
    late = [fix for fix in of_type(scene.messages(audio), "position") if fix["t"] > 12]
    assert sum(fix["steady"] for fix in near(late, CORNER)) >= 5
    assert len(near(late, SPOTS[0])) >= 10


def test_a_fan_that_is_switched_off_gets_no_more_fixes():
    scene = fan(Scene(rate=8000, snr=30), 10, 0)
    scene.add(0, np.zeros(1), 18)
    # A known background is searched only every 0.8 s.
    assert 9 < of_type(scene.messages(), "position")[-1]["t"] < 11


def test_a_leak_gets_a_fix_a_second_after_half_a_minute():
    rng = np.random.default_rng(0)
    audio = free_field(rng.normal(0, 0.1, 50 * 8000), TRIANGLE, SPOTS[0], 8000)
    messages = listen(audio + rng.normal(0, 0.02, audio.shape), 8000, Scene().tables())
    early, late = (
        [m for m in of_type(messages, "position") if a < m["t"] < a + 10] for a in (10, 39)
    )
    assert len(early) > 40
    assert 10 <= len(late) <= 13
    assert all(fix["steady"] for fix in early + late)
    states = [m["state"] for m in of_type(messages, "track")[:-1] if m["steady"]]
    # At this pace its confidence is near the limit, so the track may coast over a withheld fix.
    assert "ended" not in states
    assert states.count("coasting") < 0.05 * len(states)


@pytest.mark.parametrize("decibels", [-60, -5])
def test_a_lecturer_never_becomes_steady(decibels):
    scene = Scene(rate=8000, snr=30)
    breath = np.zeros(scene.rate * 6 // 10)
    sentences = [np.append(voice(scene.rng, 3.9, scene.rate), breath) for _ in range(10)]
    scene.play(np.concatenate(sentences), SPOTS[0], 0)
    fixes = near(of_type(fan(scene, 45, decibels).messages(), "position"), SPOTS[0])
    assert not any(fix["steady"] for fix in fixes)
    first, last = (sum(a < fix["t"] < a + 15 for fix in fixes) for a in (0, 30))
    assert last > 0.7 * first > 50


@pytest.mark.parametrize("mics", [TRIANGLE, BOARD], ids=["triangle", "board"])
@pytest.mark.parametrize("region", [[[0, 0], [6.2, 5.1]], [[1.6, 0], [6.2, 5.1]]])
def test_nothing_of_an_ignored_place_is_published_and_the_talker_is(mics, region):
    scene = Scene(mics).talk([CORNER, SPOTS[0], CORNER], 2)
    array = {"position_std": 0.0005}
    messages = scene.messages(array=array, source={"region": region, "ignore": [AROUND_CORNER]})
    told = of_type(messages, "position", "bearing", "track", "bearing_track", "event")
    assert len([m for m in told if 3.2 < m["t"] < 5.2]) > 20
    talker = np.angle(complex(*(np.array(SPOTS[0]) - np.mean(mics, axis=0))), deg=True)
    off = [abs((m["bearing"] - talker + 180) % 360 - 180) for m in told if "bearing" in m]
    assert np.mean(np.array(off) > 25) < 0.05
    assert "region" not in messages[-1]["reasons"]
    assert messages[-1]["ignore"] == [AROUND_CORNER]


@pytest.mark.parametrize(
    ("ignore", "words"),
    [(AROUND_CORNER, "list of shapes"), ([[[1, 1], [1, 2]]], "empty"), ([[[1, 1]]], "two corners")],
)
def test_a_wrong_shape_is_explained(ignore, words):
    with pytest.raises(InputError, match=f"source.ignore.*{words}"):
        config_of(Scene().tables(source={"ignore": ignore}))

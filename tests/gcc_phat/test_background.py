"""What always sounds is learned, taken out of the foreground, and given on its own."""

import numpy as np
import pytest

from gcc_phat.correlation import Correlator
from gcc_phat.floor import Floor
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from gcc_phat.smoothing import LONG

RATE = 16000
PLAN = Plan.of(RATE, 0.008)
FAN, TALKER = (0, 9, -70), (0, -40, 25)


def heard(sound, lags):
    return np.array([np.roll(sound, lag) for lag in lags])


def layers_of(audio, often=False):
    correlator = Correlator(PLAN, PairGraph(np.full((3, 3), 0.008), np.ones(3, bool)))
    correlator.background.is_wanted_often = often
    return correlator.push(audio.astype(np.float32))


def height_at(curves, lags, second):
    """The mean z-score of a source's peaks in the long smoothing, at that moment."""
    first, middle, last = np.array(lags) * PLAN.grid_rate / RATE
    at = PLAN.reach + np.rint([middle - first, last - first, last - middle]).astype(int)
    segment = np.searchsorted(curves.times, second * RATE) - 1
    return curves.z[segment, LONG, [0, 1, 2], at].mean()


@pytest.mark.parametrize("lags", [FAN, (0, 0, 0)], ids=["a fan", "shared hiss"])
def test_it_leaves_the_foreground_and_a_talker_stays(lags):
    rng = np.random.default_rng(0)
    steady, bursts = rng.normal(size=(2, 8 * RATE))
    bursts *= (np.arange(8 * RATE) > 6 * RATE) & (np.arange(8 * RATE) % 4000 < 1500)
    layers = layers_of(heard(steady, lags) + heard(bursts, TALKER) + rng.normal(size=(3, 8 * RATE)))
    assert height_at(layers.background, lags, 6) > 20
    assert height_at(layers.foreground, lags, 6) < height_at(layers.background, lags, 6) / 4
    assert height_at(layers.foreground, TALKER, 8) > 3 * abs(height_at(layers.foreground, lags, 8))


def test_a_fan_that_is_switched_on_and_off_is_followed_within_seconds():
    rng, time = np.random.default_rng(0), np.arange(24 * RATE) / RATE
    fan = 3 * rng.normal(size=len(time)) * ((time > 6) & (time < 16))
    layers = layers_of(heard(fan, FAN) + rng.normal(size=(3, len(time))))
    assert height_at(layers.foreground, FAN, 8) > 20
    assert height_at(layers.foreground, FAN, 15) < height_at(layers.background, FAN, 15) / 5
    assert abs(height_at(layers.foreground, FAN, 21)) < 4
    assert height_at(layers.background, FAN, 23) < 4


@pytest.mark.parametrize(("often", "least", "most"), [(False, 1, 1.3), (True, 4, 6)])
def test_the_background_comes_as_often_as_it_is_wanted(often, least, most):
    audio = heard(np.random.default_rng(0).normal(size=15 * RATE), FAN)
    times = layers_of(audio, often).background.times / RATE
    assert least <= np.count_nonzero(times > 5) / 10 <= most


@pytest.mark.parametrize(
    ("powers", "share"),
    [
        ([1.0, 1.1, 0.9], 1),
        ([4, 2, 1.2, 1, 1, 1, 1, 1], 1),  # A drum over chords.
        ([1, 30, 100, 60, 9, 3, 200, 20, 0.3, 0.03, 5, 400, 0.1], 0),  # Syllables.
    ],
)
def test_noise_and_music_are_background_and_unbroken_talk_is_not(powers, share):
    floor = Floor()
    verdicts = [floor.holds(steps) for steps in np.resize(powers, (200, 3)).astype(float)]
    assert np.mean(verdicts[20:]) == share

"""What always sounds is learned, taken out of the foreground, and given on its own."""

import numpy as np
import pytest

from gcc_phat.bands import Bands
from gcc_phat.correlation import Correlator, Pace
from gcc_phat.floor import Floor
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from gcc_phat.smoothing import LONG, SHORT

RATE = 16000
PLAN = Plan.of(RATE, 0.008)
FAN, TALKER = (0, 9, -70), (0, -40, 25)


def heard(sound, lags):
    return np.array([np.roll(sound, lag) for lag in lags])


def layers_of(audio, often=False):
    correlator = Correlator(PLAN, PairGraph(np.full((3, 3), 0.008), np.ones(3, bool)))
    return correlator.push(audio.astype(np.float32), Pace(watches_background=often))


def height_at(curves, lags, second, smoothing=LONG):
    """The mean z-score of a source's peaks in one smoothing, at that moment."""
    first, middle, last = np.array(lags) * PLAN.grid_rate / RATE
    at = PLAN.reach + np.rint([middle - first, last - first, last - middle]).astype(int)
    segment = np.searchsorted(curves.times, second * RATE) - 1
    return curves.z[segment, smoothing, [0, 1, 2], at].mean()


@pytest.mark.parametrize("lags", [FAN, (0, 0, 0)], ids=["a fan", "shared hiss"])
def test_it_leaves_the_foreground_and_a_talker_stays(lags):
    rng = np.random.default_rng(0)
    steady, bursts = rng.normal(size=(2, 8 * RATE))
    bursts *= (np.arange(8 * RATE) > 6 * RATE) & (np.arange(8 * RATE) % 4000 < 1500)
    layers = layers_of(heard(steady, lags) + heard(bursts, TALKER) + rng.normal(size=(3, 8 * RATE)))
    assert height_at(layers.background, lags, 6) > 20
    assert height_at(layers.foreground, TALKER, 8) > 15
    assert abs(height_at(layers.foreground, lags, 8)) < 5


def test_a_drumbeat_that_is_louder_than_the_talker_leaves_the_foreground():
    rng, time = np.random.default_rng(0), np.arange(12 * RATE) / RATE
    music, bursts = rng.normal(size=(2, len(time)))
    music *= 1 + 2.5 * np.exp(-(time % 0.25) / 0.03)
    bursts *= 2 * ((time > 10) & (time % 0.31 < 0.1))
    layers = layers_of(heard(music, FAN) + heard(bursts, TALKER) + rng.normal(size=(3, len(time))))
    assert layers.foreground.context.pulsing[-1] > 0.2
    assert height_at(layers.foreground, TALKER, 12) > 3 * height_at(layers.foreground, FAN, 12)


@pytest.mark.parametrize("band", [None, (1000, 1100), (300, 2000)])
def test_the_bands_share_out_every_frequency_whole(band):
    plan = Plan.of(RATE, 0.008, band)
    bands, rng = Bands(plan), np.random.default_rng(0)
    cross = rng.normal(size=(3, 2 * len(plan.bins))).astype(np.float32).view(np.complex64)
    assert bands.scaled(cross, np.ones(bands.count, np.float32)) == pytest.approx(cross, rel=1e-5)
    assert bands.product(cross, cross).sum() == pytest.approx(np.sum(abs(cross) ** 2), rel=1e-5)
    assert (bands.total(np.ones(len(plan.frame_bins))) > 0).all()


def test_a_fan_that_is_switched_on_and_off_is_followed_within_seconds():
    rng, time = np.random.default_rng(0), np.arange(24 * RATE) / RATE
    fan, bursts = 3 * rng.normal(size=(2, len(time)))
    fan *= (time > 6) & (time < 16)
    bursts *= 2 * (time % 0.25 < 0.1)
    over_it = heard(bursts * ((time > 12) & (time < 14)), TALKER)
    in_its_place = heard(bursts * ((time > 19) & (time < 21)), FAN)
    layers = layers_of(heard(fan, FAN) + over_it + in_its_place + rng.normal(size=(3, len(time))))
    assert height_at(layers.foreground, FAN, 8) > 20
    assert height_at(layers.background, FAN, 11) > 20
    assert height_at(layers.foreground, TALKER, 14) > 3 * height_at(layers.foreground, FAN, 14)
    assert height_at(layers.foreground, FAN, 21) > 20
    assert height_at(layers.background, FAN, 24, SHORT) < 4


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

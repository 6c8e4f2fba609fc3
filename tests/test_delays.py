"""gcc_phat alone."""

import numpy as np
import pytest

import gcc_phat
from gcc_phat.correlation import Correlator
from gcc_phat.graph import PairGraph
from gcc_phat.plan import FALSE_ALARM, Plan
from gcc_phat.stream import ACTIVE
from gcc_phat.triples import TripleSearch
from gcc_phat.whitening import Whitener


def delayed(signal, samples):
    spectrum = np.fft.rfft(signal)
    return np.fft.irfft(spectrum * np.exp(-2j * np.pi * np.fft.rfftfreq(len(signal)) * samples))


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
@pytest.mark.parametrize("samples", [-37.3, 0.0, 11.55])
def test_the_delay_is_found_between_samples(rate, samples):
    noise = np.random.default_rng(0).normal(size=rate // 2)
    found = gcc_phat.delay(noise, delayed(noise, samples), rate, max_delay=0.01)
    assert found.seconds == pytest.approx(samples / rate, abs=2e-6)


def test_the_stated_deviation_matches_the_scatter():
    rng, errors = np.random.default_rng(1), []
    for _ in range(150):
        noise, first, second = rng.normal(size=(3, 4000))
        found = gcc_phat.delay(noise + first, delayed(noise, 5.3) + second, 16000, max_delay=0.005)
        errors.append((found.seconds - 5.3 / 16000) / found.std)
    assert 0.6 < np.std(errors) < 1.25


@pytest.mark.parametrize("first", [np.zeros(900), np.full(900, np.nan), np.ones((900, 2))])
def test_what_is_no_signal_is_refused(first):
    with pytest.raises(ValueError, match="finite numbers"):
        gcc_phat.delay(first, np.arange(900), 16000)


def curves_of(audio, rate, lag, band=None):
    limits, plan = np.full((3, 3), lag), Plan.of(rate, lag, band)
    graph = PairGraph(limits, np.ones(3, bool))
    correlator = Correlator(plan, graph, limits)
    cross = correlator.add(Whitener(plan, 3).push(audio))
    return plan, graph, cross, correlator.curves(cross.spectra, cross.energy)


@pytest.mark.parametrize(
    ("rate", "lag", "band"),
    [(8000, 0.008, None), (48000, 0.0003, None), (22050, 0.06, (7000, 10000))],
)
def test_noise_has_unit_variance_and_stays_asleep_at_any_rate_band_and_size(rate, lag, band):
    audio = 1e-4 * np.random.default_rng(2).normal(size=(20 * rate, 3))
    plan, _, cross, curves = curves_of(audio, rate, lag, band)
    assert curves[..., 3:-3].std((0, 2, 3)) == pytest.approx(1, abs=0.1)
    level = cross.energy[:, 0].mean(1) / len(plan.bins) / plan.frames_per_step
    assert 0.3 * ACTIVE < np.median(level) < 0.65 * ACTIVE


def test_noise_completes_a_triple_no_more_often_than_stated():
    sound, *own = np.random.default_rng(3).normal(size=(4, 8000 * 300))
    audio = np.c_[sound, np.roll(sound, 9), 0 * sound] + 0.7 * np.transpose(own)
    plan, graph, _, curves = curves_of(audio, 8000, 0.008)
    threshold = plan.threshold(3)
    evidence = TripleSearch(graph, threshold, curves.shape[-1])(curves).evidence
    passes = (evidence.max((0, 2)) > threshold).sum()
    assert 0 < passes <= 3 * FALSE_ALARM * len(curves)


def test_pairs_grow_linearly_with_the_channels():
    places = np.random.default_rng(4).uniform(size=32)
    graph = PairGraph(abs(places - places[:, None]), np.arange(32) > 2)
    assert len(graph.pairs) < 6 * 32
    assert graph.hubs.min() > 2

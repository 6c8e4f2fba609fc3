"""gcc_phat alone."""

import numpy as np
import pytest

import gcc_phat
from gcc_phat.correlation import Correlator
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from gcc_phat.segments import Pacing
from gcc_phat.smoothing import FRESH, LONG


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
    plan, graph = Plan.of(rate, lag, band), PairGraph(np.full((3, 3), lag), np.ones(3, bool))
    return plan, Correlator(plan, graph).push(audio.T).foreground


@pytest.mark.parametrize(
    ("rate", "lag", "band"),
    [(8000, 0.008, None), (48000, 0.0003, None), (22050, 0.06, (7000, 10000))],
)
def test_noise_has_unit_variance_at_any_lag_rate_band_and_size(rate, lag, band):
    audio = 1e-4 * np.random.default_rng(2).normal(size=(20 * rate, 3))
    plan, curves = curves_of(audio, rate, lag, band)
    assert curves.z.std((0, 2, 3)) == pytest.approx(1, abs=0.1)
    by_lag = curves.z[:, FRESH].std((0, 1))
    assert by_lag[[5, plan.reach, -5]] == pytest.approx(1, abs=0.12)
    assert np.median(curves.onset[:, FRESH]) == pytest.approx(0.001, rel=0.5)


def test_each_pair_peaks_at_its_own_delay_and_a_tone_stays_low():
    sound = np.random.default_rng(3).normal(size=16000)
    plan, curves = curves_of(np.c_[sound, np.roll(sound, 9), np.roll(sound, -70)], 16000, 0.008)
    delays = (curves.z[-1, LONG].argmax(1) - plan.reach) / plan.grid_rate
    assert 16000 * delays == pytest.approx([9, -70, -79], abs=0.3)
    tone = np.sin(2 * np.pi * 1000 * np.arange(160_000) / 16000)[:, None]
    noise = np.random.default_rng(4).normal(0, 0.01, (len(tone), 3))
    assert curves_of(tone + noise, 16000, 0.008)[1].highest[-1].max() < 5


def test_leaving_a_channel_out_and_taking_it_back_forgets_nothing():
    sound, limits = np.random.default_rng(5).normal(size=16000), np.full((4, 4), 0.008)
    audio = np.array([np.roll(sound, lag) for lag in (0, 9, -70, 30)]) * [[1], [-1], [1], [1]]
    plan, whole = Plan.of(16000, 0.008), PairGraph(limits, np.ones(4, bool))
    steady, changed = Correlator(plan, whole), Correlator(plan, whole)
    for correlator in (steady, changed):
        correlator.flip(np.arange(4) == 1)
    graphs = PairGraph(limits, np.arange(4) > 0), whole
    for third, graph in zip(np.array_split(audio, 3, 1), (whole, *graphs), strict=True):
        changed.use(graph)
        expected, found = steady.push(third).foreground, changed.push(third).foreground
    assert found.z == pytest.approx(expected.z, abs=1e-3)
    assert found.wide == pytest.approx(expected.wide, abs=1e-3)


@pytest.mark.parametrize(("early", "ends"), [(300, [3]), (100, [3, 4]), (20, [4])])
def test_a_segment_ends_at_once_after_a_click_unless_it_would_hold_only_a_sliver(early, ends):
    plan, audio = Plan.of(16000, 0.008), np.ones((3, 5 * 512), np.float32)
    audio[0, 4 * plan.step - early] = 100
    pacing = Pacing(plan)
    lengths = [pacing.end_of_segment(step) for step in np.split(audio, 5, 1)]
    assert [step for step in (3, 4) if lengths[step]] == ends


def test_pairs_grow_linearly_with_the_channels():
    places = np.random.default_rng(4).uniform(size=32)
    graph = PairGraph(abs(places - places[:, None]), np.arange(32) > 2)
    assert len(graph.pairs) < 6 * 32
    assert min(graph.hubs) > 2

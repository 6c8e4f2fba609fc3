"""Faults of a sound card's clock and buffers, which a virtual device cannot show."""

import numpy as np
import pytest

from pipelines.sources.capture.device import Packet
from pipelines.sources.capture.timeline import Timeline

RATE, SIZE = 1000, 20
DATA = bytes(SIZE)


def place(arrivals, overflow=()):
    timeline = Timeline(RATE, 1)
    packets = (Packet(n * SIZE, at, n in overflow, DATA) for n, at in enumerate(arrivals))
    placed = [piece for packet in packets for piece in timeline.add(packet) if piece.data]
    return np.array([piece.start for piece in placed]), np.array([piece.time for piece in placed])


def on_time(count):
    return 100 + np.arange(1, count + 1) * SIZE / RATE


@pytest.mark.parametrize("ppm", [-300, 300])
def test_time_follows_the_clock_through_an_hour_of_drift_and_jitter(ppm):
    true = 100 + (on_time(180_000) - 100) * (1 + ppm * 1e-6)
    starts, times = place(true + np.random.default_rng(0).exponential(0.004, len(true)))
    assert (np.diff(starts) == SIZE).all()
    assert (np.diff(times) > 0).all()
    assert abs(times + SIZE / RATE - true)[100:].max() < 0.003


def test_a_stall_that_catches_up_loses_nothing():
    arrivals = on_time(200)
    arrivals[50:90] = arrivals[90] + np.arange(-40, 0) * 1e-4
    assert place(arrivals)[0].tolist() == list(range(0, 200 * SIZE, SIZE))


@pytest.mark.parametrize(("lost", "overflow"), [(2.0, ()), (0.05, [50])])
def test_lost_audio_leaves_a_hole_of_its_length_at_its_place(lost, overflow):
    arrivals = on_time(200)
    arrivals[50:] += lost
    starts, times = place(arrivals, overflow)
    assert np.flatnonzero(np.diff(starts) != SIZE).tolist() == [49]
    assert starts[-1] == pytest.approx(199 * SIZE + lost * RATE, abs=2)
    assert times[-1] + SIZE / RATE == pytest.approx(arrivals[-1], abs=0.002)


def test_the_audio_between_frequent_overflows_is_kept_in_its_place():
    flagged = range(5, 500, 8)
    arrivals = on_time(500) + 0.03 * np.searchsorted(flagged, np.arange(500), "right")
    starts, times = place(arrivals, flagged)
    sound = np.delete(arrivals, flagged)[: len(starts)]
    assert len(starts) > 420
    assert times + SIZE / RATE == pytest.approx(sound, abs=0.003)
    assert (starts + SIZE) / RATE == pytest.approx(sound - 100, abs=0.003)

"""One delay from two whole signals."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft

from gcc_phat.peaks import interpolate
from gcc_phat.plan import Plan
from gcc_phat.whitening import Whitener

LONGEST_DEFAULT = 1.0
"""Seconds: 343 m in air."""


@dataclass(frozen=True)
class Delay:
    """The highest peak of two signals' correlation."""

    seconds: float
    """By how much the second signal is later."""
    std: float
    """In seconds. It holds only if the peak is the right one."""
    score: float
    """The peak's z-score. Unrelated signals reach about 4."""


def delay(
    first: ArrayLike,
    second: ArrayLike,
    sample_rate: float,
    *,
    max_delay: float | None = None,
    band: tuple[float, float] | None = None,
) -> Delay:
    """The delay between two signals of shape (samples,), by onset-weighted GCC-PHAT.

    `max_delay` is in seconds, and defaults to a third of the length, up to 1 s. `band` is in Hz.

    >>> noise = np.random.default_rng(0).normal(size=16000)
    >>> round(delay(noise, np.roll(noise, 48), 16000).seconds, 5)
    0.003
    """
    signals = [np.asarray(signal, float) for signal in (first, second)]
    if any(s.ndim != 1 or not np.isfinite(s).all() or not s.any() for s in signals):
        raise ValueError("each signal must be a row of finite numbers, not all zero")
    if not (sample_rate > 0 and (max_delay is None or max_delay > 0)):
        raise ValueError("sample_rate and max_delay must be positive")
    length = max(map(len, signals))
    longest = min(max_delay or min(length / sample_rate / 3, LONGEST_DEFAULT), length / sample_rate)
    plan = Plan.of(sample_rate, longest, band)
    audio = np.zeros((2, length + 2 * plan.step), np.float32)
    for row, signal in zip(audio, signals, strict=True):
        row[plan.hop : plan.hop + len(signal)] = (signal - signal.mean()) / abs(signal).max()

    whitened = Whitener(plan, 2)(np.diff(audio))
    size = next_fast_len(whitened.samples.shape[1] + plan.overlap, real=True)
    spectra = rfft(whitened.samples.astype(float), size)
    cross = spectra[0].conj() * spectra[1]
    share = np.arange(len(cross)) * plan.size / size
    cross *= (share >= plan.bins.start) & (share < plan.bins.stop)
    grid_size = next_fast_len(size * plan.grid_size // plan.size, real=True)
    grid_rate = plan.grid_rate * (grid_size / size) / (plan.grid_size / plan.size)
    curve = irfft(cross / (2**0.5 * np.linalg.norm(cross) + 1e-30), grid_size, norm="forward")

    reach = ceil(longest * grid_rate)
    lag = int(curve[np.arange(-reach, reach + 1)].argmax()) - reach
    offset, variance = interpolate(*curve[[lag - 1, lag, lag + 1]])
    return Delay(
        seconds=float(lag + offset) / grid_rate,
        std=float(variance) ** 0.5 / grid_rate,
        score=float(curve[lag]),
    )

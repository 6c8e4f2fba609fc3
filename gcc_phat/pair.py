"""One delay from two whole signals."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft

from gcc_phat.peaks import interpolate
from gcc_phat.plan import Plan
from gcc_phat.rows import Array
from gcc_phat.whitening import Whitener

LONGEST_DEFAULT = 1.0
"""In seconds, which is 343 m in air."""
TINY_NORM = 1e-30
"""It keeps the scores at zero where the band is empty."""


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
    signals = [_as_signal(first), _as_signal(second)]
    if not (sample_rate > 0 and (max_delay is None or max_delay > 0)):
        raise ValueError("sample_rate and max_delay must be positive")
    seconds = max(map(len, signals)) / sample_rate
    if max_delay is None:
        max_delay = min(seconds / 3, LONGEST_DEFAULT)
    max_delay = min(max_delay, seconds)

    plan = Plan.of(sample_rate, max_delay, band)
    curve, grid_rate = _correlation(_whitened(signals, plan), plan)
    reach = ceil(max_delay * grid_rate)
    lags = np.arange(-reach, reach + 1)
    lag = int(lags[curve[lags].argmax()])
    offset, variance = interpolate(curve[lag - 1], curve[lag], curve[lag + 1])
    return Delay(
        seconds=float(lag + offset) / grid_rate,
        std=float(variance) ** 0.5 / grid_rate,
        score=float(curve[lag]),
    )


def _as_signal(samples: ArrayLike) -> Array:
    signal = np.asarray(samples, float)
    if signal.ndim != 1 or not np.isfinite(signal).all() or not signal.any():
        raise ValueError("each signal must be a row of finite numbers, not all zero")
    return signal


def _whitened(signals: list[Array], plan: Plan) -> Array:
    """Whiten both signals, with silence around them, to (2, samples)."""
    audio = np.zeros((2, max(map(len, signals)) + 2 * plan.step), np.float32)
    for row, signal in zip(audio, signals, strict=True):
        row[plan.hop : plan.hop + len(signal)] = (signal - signal.mean()) / abs(signal).max()
    return Whitener(plan, channels=2)(np.diff(audio)).samples


def _correlation(whitened: Array, plan: Plan) -> tuple[Array, float]:
    """Give the z-scores, with the negative lags at the end, and the number of lags in a second."""
    size = next_fast_len(whitened.shape[1] + plan.overlap, real=True)
    first, second = rfft(whitened.astype(float), size)
    cross = first.conj() * second

    plan_bins = np.arange(len(cross)) * plan.fft_size / size
    cross[(plan_bins < plan.bins.start) | (plan_bins >= plan.bins.stop)] = 0
    # The inverse transform counts each bin twice, for its positive and its negative frequency.
    cross /= np.sqrt(2) * np.linalg.norm(cross) + TINY_NORM

    grid_size = next_fast_len(size * plan.grid_size // plan.fft_size, real=True)
    grid_rate = plan.grid_rate * (grid_size / size) / (plan.grid_size / plan.fft_size)
    return irfft(cross, grid_size, norm="forward"), grid_rate

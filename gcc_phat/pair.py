"""One delay from two whole signals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gcc_phat.correlation import correlate
from gcc_phat.plan import Plan
from gcc_phat.precision import Polisher
from gcc_phat.whitening import Whitener

LONGEST_DEFAULT = 1.0
"""Seconds: 343 m in air."""


@dataclass(frozen=True)
class Delay:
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
    audio = np.zeros((plan.hop + length + plan.frame + plan.step, 2), np.float32)
    for column, signal in zip(audio.T, signals, strict=True):
        column[plan.hop : plan.hop + len(signal)] = (signal - signal.mean()) / abs(signal).max()

    whitened = Whitener(plan, 2).push(audio)
    assert whitened is not None
    spectra, weight = whitened.spectra, whitened.weight
    cross = (spectra[:, :, 0].conj() * spectra[:, :, 1]).sum((0, 1))[None]
    energy = (weight.prod(2) ** 2).sum()[None]
    lags = np.arange(-plan.reach, plan.reach + 1)
    curve = correlate(cross, energy, plan)[0, lags] / np.sqrt(2 * plan.noise_shape)
    peak = Polisher(plan, np.array([longest]))(cross[None, None], lags[curve.argmax()][None, None])
    return Delay(
        seconds=peak.lags.item() / plan.grid_rate,
        std=peak.variance.item() ** 0.5 / plan.grid_rate,
        score=float(curve.max()),
    )

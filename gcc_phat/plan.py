"""Frame, band, lag grid and thresholds, as they follow from the rate and the array's size."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from scipy.special import ndtri

Array: TypeAlias = NDArray[Any]

DEFAULT_BAND = (200.0, 12000.0)
"""Hz. Below it are hum and room modes; above it, little of most sounds."""
SHORTEST_FRAME = 0.032
"""Seconds: several periods of a voice, yet short enough to hold an onset without its echoes."""
FRAME_PER_LAG = 3.0
"""At a third of a frame apart, two tapered frames still share half of a sound."""
STEP = 0.032
"""Seconds between decisions, where the frame allows: the most that latency can afford."""
LAGS_PER_PERIOD = 4
"""At the band's top. The grid then misses little of a peak, and Newton's method starts near it."""
FALSE_ALARM = 2e-3
"""The chance, each step, that noise completes a triple in the worst case: two channels hear a
sound and the third does not. The other tests for a new source come on top."""


@dataclass(frozen=True)
class Plan:
    rate: float
    frame: int
    bins: range
    longest_lag: float
    """Seconds."""

    @classmethod
    def of(cls, rate: float, longest_lag: float, band: tuple[float, float] | None = None) -> Plan:
        low, high = band or DEFAULT_BAND
        seconds = max(SHORTEST_FRAME, FRAME_PER_LAG * longest_lag)
        frame = 4 * next_fast_len(ceil(seconds * rate / 4), real=True)
        first = max(ceil(low * frame / rate), 2)
        last = min(floor(high * frame / rate), frame // 2 - 1)
        if last - first < 8:
            raise ValueError(
                f"the band {low:g} to {high:g} Hz is too narrow at {rate:g} samples a second; "
                f"make it {ceil(10 * rate / frame)} Hz wide or more, below {rate / 2:g} Hz"
            )
        return cls(rate, frame, range(first, last + 1), longest_lag)

    @cached_property
    def hop(self) -> int:
        return self.frame // 2

    @cached_property
    def frames_per_step(self) -> int:
        return max(round(STEP * self.rate / self.hop), 1)

    @cached_property
    def step(self) -> int:
        return self.hop * self.frames_per_step

    @cached_property
    def taper(self) -> Array:
        return np.hanning(self.frame + 1)[:-1].astype(np.float32)

    @cached_property
    def omega(self) -> Array:
        """Each bin's frequency, in radians per step of the lag grid."""
        return (2 * np.pi * np.array(self.bins) / self.grid_size).astype(np.float32)

    @cached_property
    def grid_size(self) -> int:
        """The length of the inverse transform."""
        return int(next_fast_len(LAGS_PER_PERIOD * self.bins.stop, real=True))

    @cached_property
    def grid_rate(self) -> float:
        return self.rate * self.grid_size / self.frame

    @cached_property
    def reach(self) -> int:
        """Correlation curves run from -reach to +reach on the lag grid, and end in zeros."""
        return ceil(self.longest_lag * self.grid_rate) + 2

    @cached_property
    def noise_shape(self) -> Array:
        """The variance of unrelated channels' correlation at each lag, against its mean over all.

        The taper gathers it around lag 0.
        """
        spectrum = abs(np.fft.rfft(self.taper.astype(float) ** 2)) ** 2
        shape = np.fft.irfft(spectrum[:8] / spectrum[0], self.grid_size) * self.grid_size
        return np.maximum(shape[np.arange(-self.reach, self.reach + 1)], 1)

    def threshold(self, searches: int) -> float:
        """The z-score that noise passes with probability FALSE_ALARM in that many searches."""
        independent_lags = max(4 * self.longest_lag * self.bins.stop * self.rate / self.frame, 4)
        return float(-ndtri(FALSE_ALARM / (independent_lags * searches)))

"""Frames, band and lag grid, as they follow from the rate and the longest delay."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, floor
from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy.fft import next_fast_len

Array: TypeAlias = NDArray[Any]

DEFAULT_BAND = (200.0, 12000.0)
"""Hz. Below it are hum and room modes; above it, little of most sounds."""
ONSET_FRAME = 0.004
"""Seconds: about the time from a direct sound to its first echoes. A low band takes longer."""
HOPS = 16
"""Half-frames in the shortest step, which is then 32 ms: the most that latency can afford."""
LAGS_PER_PERIOD = 4
"""At the band's top. Three lags then fix a peak to a hundredth of their spacing."""
MARGIN = 96
"""Lags past the longest delay, about a metre of path, so that a peak's echoes show beside it."""


@dataclass(frozen=True)
class Plan:
    """Sizes of the two transforms: a short one that whitens, and a long one that correlates."""

    rate: float
    hop: int
    """Samples between whitening frames, which are twice as long."""
    short_bins: range
    thin_hop: int
    """The same hop in the whitened signal, whose rate is no higher than the band needs."""
    hops: int
    """In a step."""
    overlap: int
    """The whitened samples before a step that it is correlated with."""
    size: int
    """Of the long transform."""
    bins: range
    grid_size: int
    """Of its inverse."""
    reach: int
    """Curves run from -reach to +reach on the lag grid."""

    @classmethod
    def of(cls, rate: float, longest_delay: float, band: tuple[float, float] | None = None) -> Plan:
        low, high = band or DEFAULT_BAND
        high = min(high, rate / 2)
        hop = max(round(max(ONSET_FRAME, 8 / high) * rate / 2), 4)
        top = min(ceil(2 * hop * high / rate) + 1, hop)
        short_bins = range(max(min(floor(2 * hop * low / rate), top - 2), 1), top)
        thin_hop = min(next_fast_len(top + 1, real=True), hop)
        thin_rate = rate * thin_hop / hop

        hops = HOPS * ceil(longest_delay * rate / (HOPS * hop) + 1e-9)
        overlap = ceil((longest_delay + MARGIN / (LAGS_PER_PERIOD * high)) * thin_rate) + 2
        size = next_fast_len(hops * thin_hop + 2 * overlap, real=True)
        first, last = ceil(low * size / thin_rate), min(floor(high * size / thin_rate), size // 2)
        if last - first < 8:
            raise ValueError(
                f"the band {low:g} to {high:g} Hz is too narrow at {rate:g} samples a second; "
                f"make it {ceil(10 * thin_rate / size)} Hz wide or more, below {rate / 2:g} Hz"
            )
        grid_size = next_fast_len(LAGS_PER_PERIOD * last, real=True)
        reach = ceil(longest_delay * thin_rate * grid_size / size) + MARGIN
        bins = range(max(first, 1), last)
        return cls(rate, hop, short_bins, thin_hop, hops, overlap, size, bins, grid_size, reach)

    @property
    def step(self) -> int:
        """The fewest samples between two sets of curves. A sound crosses the array in less."""
        return self.hop * self.hops

    @property
    def grid_rate(self) -> float:
        """Lags a second."""
        return self.rate * self.thin_hop / self.hop * self.grid_size / self.size

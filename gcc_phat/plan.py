"""The frames, band and lag grid that follow from the sample rate and the longest delay."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, floor

from scipy.fft import next_fast_len

DEFAULT_BAND = (200.0, 12000.0)
"""In Hz. Below this band are hum and room modes, and above it is little of most sounds."""
FRAME_SECONDS = 0.004
"""A whitening frame lasts about as long as a direct sound leads its first echoes."""
FEWEST_PERIODS = 8
"""A frame holds this many periods of the band's top, so a low band gets longer frames."""
SHORTEST_HOP = 4
"""In samples."""
LEAST_HOPS = 16
"""The shortest step has this many hops, or 32 ms, which is the most that latency can afford."""
LAGS_PER_PERIOD = 4
"""The lag grid samples the band's top so finely that three lags fix a peak to 0.01 of a lag."""
MARGIN = 96
"""Curves reach this many lags past the longest delay, so that a peak's echoes show beside it.
For speech, that is about a metre of path."""
FEWEST_BINS = 8
"""A band with fewer bins than this gives a correlation with no single peak."""


@dataclass(frozen=True)
class Plan:
    """The sizes of two transforms: a short one that whitens, and a long one that correlates."""

    rate: float
    hop: int
    """The samples between whitening frames. A frame is two hops long."""
    frame_bins: range
    """The bins of a whitening frame that lie in the band."""
    whitened_hop: int
    """The same hop in the whitened signal, whose rate is no higher than the band needs."""
    hops_per_step: int
    overlap: int
    """The whitened samples before a step that the step is correlated with."""
    fft_size: int
    """The length of the long transform."""
    bins: range
    """The bins of the long transform that lie in the band."""
    grid_size: int
    """The length of its inverse, which is padded to give a finer grid of lags."""
    reach: int
    """Curves run from -reach to +reach on the lag grid."""

    @classmethod
    def of(cls, rate: float, longest_delay: float, band: tuple[float, float] | None = None) -> Plan:
        """Plan for delays of up to `longest_delay` seconds, in a `band` in Hz."""
        low, high = band or DEFAULT_BAND
        high = min(high, rate / 2)

        frame_seconds = max(FRAME_SECONDS, FEWEST_PERIODS / high)
        hop = max(round(frame_seconds * rate / 2), SHORTEST_HOP)
        frame_bins = _frame_bins(hop, rate, low, high)
        whitened_hop = min(next_fast_len(frame_bins.stop + 1, real=True), hop)
        whitened_rate = rate * whitened_hop / hop

        # A step is a multiple of the shortest one, and strictly longer than the longest delay.
        hops_per_step = LEAST_HOPS * ceil(longest_delay * rate / (LEAST_HOPS * hop) + 1e-9)
        margin_seconds = MARGIN / (LAGS_PER_PERIOD * high)
        # Two more samples cover the rounding of the delay and of the margin to whole lags.
        overlap = ceil((longest_delay + margin_seconds) * whitened_rate) + 2
        fft_size = next_fast_len(hops_per_step * whitened_hop + 2 * overlap, real=True)

        first_bin = ceil(low * fft_size / whitened_rate)
        last_bin = min(floor(high * fft_size / whitened_rate), fft_size // 2)
        if last_bin - first_bin < FEWEST_BINS:
            # Each end of the band may lose a bin to rounding.
            narrowest = ceil((FEWEST_BINS + 2) * whitened_rate / fft_size)
            raise ValueError(
                f"the band {low:g} to {high:g} Hz is too narrow at {rate:g} samples a second; "
                f"make it {narrowest} Hz wide or more, below {rate / 2:g} Hz"
            )
        grid_size = next_fast_len(LAGS_PER_PERIOD * last_bin, real=True)
        return cls(
            rate=rate,
            hop=hop,
            frame_bins=frame_bins,
            whitened_hop=whitened_hop,
            hops_per_step=hops_per_step,
            overlap=overlap,
            fft_size=fft_size,
            bins=range(max(first_bin, 1), last_bin),
            grid_size=grid_size,
            reach=ceil(longest_delay * whitened_rate * grid_size / fft_size) + MARGIN,
        )

    @property
    def step(self) -> int:
        """The fewest samples between two sets of curves. A sound crosses the array in less."""
        return self.hop * self.hops_per_step

    @property
    def grid_rate(self) -> float:
        """The number of lags in a second."""
        return self.rate * self.whitened_hop / self.hop * self.grid_size / self.fft_size


def _frame_bins(hop: int, rate: float, low: float, high: float) -> range:
    """Choose the bins that cover the band. There are two at least, and bin 0 is never one."""
    frame = 2 * hop
    stop = min(ceil(frame * high / rate) + 1, hop)
    start = min(floor(frame * low / rate), stop - 2)
    return range(max(start, 1), stop)

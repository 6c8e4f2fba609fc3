"""A few wide *bands* of frequency, in each of which the background is judged on its own."""

import numpy as np

from gcc_phat.plan import Plan
from gcc_phat.rows import Array

MOST_BANDS = 10
"""There are no more bands than this."""
BINS_IN_BAND = 40
"""Bands with fewer bins than this cannot tell a talker from a fan by their delays."""


class Bands:
    """Triangles that overlap by half, so that their weights add up to 1 at every frequency."""

    def __init__(self, plan: Plan) -> None:
        # Frequencies are counted in bins of the long transform here.
        bins = np.array(plan.bins)
        frame_bins = np.array(plan.frame_bins) * plan.fft_size / (2 * plan.whitened_hop)
        self.count = min(len(bins) // BINS_IN_BAND + 1, MOST_BANDS)
        centres = np.linspace(bins[0], bins[-1], self.count)
        self._of_frame_bins = _triangles(bins, frame_bins).T @ _triangles(bins, centres)
        # Each bin comes twice, for its real and its imaginary part.
        self._of_parts = _triangles(np.repeat(bins, 2), centres)

    def total(self, level: Array) -> Array:
        """Give a weighted sum of a `level` (..., frame_bins) for each band, (..., bands)."""
        total: Array = level @ self._of_frame_bins
        return total

    def product(self, first: Array, second: Array) -> Array:
        """Give the inner product of cross-spectra (..., pairs, bins) in each band, (..., bands)."""
        parts = first.view(np.float32) * second.view(np.float32)
        product: Array = parts.sum(axis=-2) @ self._of_parts
        return product

    def scaled(self, cross: Array, factors: Array) -> Array:
        """Multiply cross-spectra (..., pairs, bins) by a factor for each band, (..., bands)."""
        factors_of_parts = factors @ self._of_parts.T
        parts: Array = cross.view(np.float32) * factors_of_parts[..., None, :]
        return parts.view(np.complex64)


def _triangles(frequencies: Array, centres: Array) -> Array:
    """Share each frequency out between the two nearest centres, (frequencies, centres)."""
    weights = [np.interp(frequencies, centres, peak) for peak in np.eye(len(centres))]
    return np.stack(weights, axis=1).astype(np.float32)

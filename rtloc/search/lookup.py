"""Reads correlation curves at the lags of many sets of arrivals at once, and compares such sets."""

from functools import cache, lru_cache

import numpy as np

from rtloc.arrays import Floats, Indices

PEAK_WIDTH = 2.5
"""The lags between a peak and its foot."""
RELATED = 0.3
"""Sets of lags with less `overlap` are unrelated. In a triangle, one common pair makes a third."""
ALIKE = 1 - RELATED
"""With this much, they are the same sound. Between the two, one may be the other's echo."""
IDENTICAL = 0.85
"""With this much, they are the very same peaks."""


def overlap(gaps: Floats, width: Floats | float = PEAK_WIDTH) -> Floats:
    """Estimate the share of pairs in which two sets of lags have the same peak.

    `gaps` (..., pairs) are the sets' differences. A pair counts less and less up to `width` lags.
    """
    closeness = np.maximum(1 - (gaps / width) ** 2, 0)
    return mean_of_last(closeness)


def mean_of_last(values: Floats) -> Floats:
    """Average over a short last axis, as a product: numpy's own mean is several times slower."""
    mean: Floats = values @ _equal_shares(values.shape[-1])
    return mean


@cache
def _equal_shares(count: int) -> Floats:
    return np.full(count, 1 / count, np.float32)


def z_at(curves: Floats, lags: Floats) -> Floats:
    """Read `curves` (..., pairs, lags) at whole `lags` (..., n, pairs), to the shape of the latter.

    The leading axes broadcast. A lag beyond a curve reads the curve's end.
    """
    z: Floats = curves.reshape(-1)[_window_starts(curves, lags, reach=0)]
    return z


def z_around(curves: Floats, lags: Floats, reach: int) -> Floats:
    """Read as `z_at` does, with `reach` lags to either side on a new last axis."""
    windows: Floats = _all_windows(curves, 2 * reach + 1)[_window_starts(curves, lags, reach)]
    return windows


def _all_windows(curves: Floats, width: int) -> Floats:
    """View the flattened curves as overlapping rows, like a much quicker `sliding_window_view`."""
    flat = curves.reshape(-1)
    shape = (flat.size - width + 1, width)
    return np.ndarray(shape, flat.dtype, buffer=flat, strides=(flat.itemsize, flat.itemsize))


def _window_starts(curves: Floats, lags: Floats, reach: int) -> Indices:
    """Find where the window around each lag starts in the flattened curves."""
    size = curves.shape[-1]
    start = lags.astype(int) + (size // 2 - reach)
    within_curve = np.minimum(np.maximum(start, 0), size - (2 * reach + 1))
    starts: Indices = _curve_starts(curves.shape) + within_curve
    return starts


@lru_cache(maxsize=256)
def _curve_starts(shape: tuple[int, ...]) -> Indices:
    *leading, pairs, size = shape
    return np.arange(0, np.prod(shape), size).reshape(*leading, 1, pairs)

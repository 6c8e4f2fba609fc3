"""Reading correlation curves at the lags of many sets of arrivals at once."""

from functools import cache, lru_cache

import numpy as np

from rtloc.arrays import Floats, Indices
from rtloc.search.layout import Layout


def z_at(curves: Floats, lags: Floats) -> Floats:
    """`curves` (..., pairs, lags) at `lags` (..., n, pairs), whose leading axes broadcast."""
    found: Floats = curves.reshape(-1)[_flat_index(curves, lags, 0)]
    return found


def z_around(curves: Floats, lags: Floats, reach: int) -> Floats:
    """The same with `reach` lags to either side, on a new last axis."""
    shape = (curves.size - 2 * reach, 2 * reach + 1)
    # Overlapping rows of one buffer: indexing them copies each window in one piece.
    windows = np.ndarray(shape, curves.dtype, curves, 0, (curves.itemsize,) * 2)
    return windows[_flat_index(curves, lags, reach)]


def _flat_index(curves: Floats, lags: Floats, reach: int) -> Indices:
    zero, first, last = _window_starts(curves.shape, reach)
    index: Indices = np.minimum(np.maximum(lags.astype(int) + zero, first), last)
    return index


@lru_cache(maxsize=256)
def _window_starts(shape: tuple[int, ...], reach: int) -> tuple[Indices, Indices, Indices]:
    """In each flattened curve: of the window around lag 0, of the first, and of the last."""
    *leading, pairs, size = shape
    first = np.arange(0, np.prod(shape), size).reshape(*leading, 1, pairs)
    return first + size // 2 - reach, first, first + size - 2 * reach - 1


def profiles_of(windows: Floats, layout: Layout) -> Floats:
    """From pairs' windows (..., pairs, w) to each microphone's mean z as it alone moves."""
    both = layout.sides @ windows
    profiles: Floats = both[..., ::2, :] + both[..., 1::2, ::-1]
    return profiles


def likeness(gaps: Floats, width: Floats | float) -> Floats:
    """About the share of pairs (the last axis) in which two sets of lags have the same peak."""
    closeness = np.maximum(1 - (gaps / width) ** 2, 0)
    share: Floats = closeness @ _averaging(gaps.shape[-1])
    return share


@cache
def _averaging(count: int) -> Floats:
    """A product with it is much quicker than a mean over a short last axis."""
    return np.full(count, 1 / count, np.float32)

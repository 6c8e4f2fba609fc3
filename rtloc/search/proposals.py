"""Finds *proposals*: sets of arrivals that fit a place and have a peak in many pairs."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from gcc_phat.smoothing import FRESH, LONG, SHORT
from rtloc.arrays import Floats, Indices, Mask
from rtloc.search.grid import Grid
from rtloc.search.layout import Layout
from rtloc.search.lookup import (
    ALIKE,
    IDENTICAL,
    PEAK_WIDTH,
    mean_of_last,
    overlap,
    z_around,
    z_at,
)

CLIMBED = 10
"""In each view of the curves, this many neighbourhoods seek their peaks."""
KEPT = 3
"""This many of them are kept."""
TIE_BREAK = 1e-4
"""A difference in z-score that matters to nothing, and yet orders equal proposals."""


@dataclass(frozen=True)
class Proposals(Rows):
    """The proposals of some segments. Each field is (segments, proposals, ...)."""

    arrivals: Floats
    """In whole lags, (..., mics)."""
    lags: Floats
    """In whole lags, (..., pairs)."""
    cells: Indices
    """The cell of the grid that each one came from."""
    overlaps: Floats
    """The `overlap` with each proposal of its segment, (..., proposals)."""
    is_new: Mask
    """It is false for one that repeats another of its segment."""


def propose(z: Floats, layout: Layout, grid: Grid) -> Proposals:
    """Steer the curves `z` (segments, smoothings, pairs, lags), and climb to the exact peaks."""
    views = _views(z)
    cells = _best_cells(views, grid)
    arrivals, score = _climb(views, np.rint(grid.cells.arrivals[cells]), grid.window, layout)
    score = score + TIE_BREAK * np.arange(CLIMBED)
    is_shoulder = _is_shoulder(layout.lags_of(arrivals), score)

    kept = _best_of_each_view(np.where(is_shoulder, -np.inf, score))
    lags = layout.lags_of(arrivals[kept])
    overlaps = overlap(lags[:, :, None] - lags[:, None])
    first_identical = (overlaps > IDENTICAL).argmax(axis=-1)
    is_first = first_identical == np.arange(lags.shape[1])
    return Proposals(arrivals[kept], lags, cells[kept], overlaps, is_first & ~is_shoulder[kept])


def _views(z: Floats) -> Floats:
    """Stack the sets of curves that are searched, to (segments, views, pairs, lags).

    The last view is the long smoothing without each pair's highest peak. Until that is gone, every
    cell that shares one peak with a loud source outvotes a faint source.
    """
    long = z[:, LONG]
    from_highest = np.arange(z.shape[-1]) - long.argmax(axis=-1, keepdims=True)
    peeled = np.where(abs(from_highest) > 2 * PEAK_WIDTH, long, 0)
    return np.stack([long, z[:, SHORT], z[:, FRESH], peeled], axis=1)


def _best_cells(views: Floats, grid: Grid) -> Indices:
    """Pick the best cell of each of the best neighbourhoods, (segments, views, CLIMBED)."""
    # The root keeps one strong pair from outvoting the others.
    votes = np.sqrt(_widened(np.maximum(views, 0), grid.window))
    votes = votes.reshape(-1, grid.steering.shape[1])
    response = (grid.steering @ votes.T).reshape(grid.neighbourhood, -1, len(votes))
    _, neighbourhoods, _ = response.shape

    best_neighbourhoods = response.max(axis=0).T.argpartition(-CLIMBED)[:, -CLIMBED:]
    each_view = np.arange(len(votes))[:, None]
    best_members = response[:, best_neighbourhoods, each_view].argmax(axis=0)
    cells: Indices = best_members * neighbourhoods + best_neighbourhoods
    return cells.reshape(*views.shape[:2], CLIMBED)


def _widened(curves: Floats, reach: int) -> Floats:
    """Give each lag the highest value within `reach`, with all curves laid end to end.

    Doubling the width in each pass is several times quicker than scipy's `maximum_filter1d`.
    """
    highest = curves.reshape(-1)
    width = 1
    while width < 2 * reach + 1:
        shift = min(width, 2 * reach + 1 - width)
        highest = np.maximum(highest[shift:], highest[:-shift])
        width += shift
    widened = np.zeros(curves.size, np.float32)
    widened[reach:-reach] = highest
    return widened


def _climb(views: Floats, arrivals: Floats, window: int, layout: Layout) -> tuple[Floats, Floats]:
    """Move arrivals (segments, views, n, mics) to the best peaks nearby, and give their mean z.

    Each hub's own pairs suggest a set. From the best of those, every microphone then moves to where
    all its pairs agree best, if that is a gain.
    """
    lags = layout.lags_of(arrivals)
    peaks = lags + _offset_of_highest(z_around(views, lags, window))
    by_hub = layout.arrivals_by_hub(peaks.reshape(-1, len(layout.pairs)))
    arrivals, _ = _best_option(views, by_hub.reshape(-1, *arrivals.shape), layout)

    profiles = layout.profiles_of(z_around(views, layout.lags_of(arrivals), window))
    moved = arrivals + _offset_of_highest(profiles)
    return _best_option(views, np.array([arrivals, moved]), layout)


def _offset_of_highest(windows: Floats) -> Floats:
    offsets: Floats = windows.argmax(axis=-1) - windows.shape[-1] // 2
    return offsets.astype(np.float32)


def _best_option(views: Floats, options: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """Choose among arrivals (options, segments, views, n, mics) by their mean z, and give both."""
    scores = z_at(views, layout.lags_of(options)).sum(axis=-1) / len(layout.pairs)
    best = scores.argmax(axis=0).ravel()
    flat = options.reshape(len(options), len(best), -1)
    return flat[best, np.arange(len(best))].reshape(options.shape[1:]), scores.max(axis=0)


def _is_shoulder(lags: Floats, score: Floats) -> Mask:
    """Mark the climbs that ended, at their window's edge, on the flank of a better one's peaks."""
    is_same_peak = abs(lags[..., None, :] - lags[..., None, :, :]) < PEAK_WIDTH
    is_same_sound = mean_of_last(is_same_peak) > ALIKE
    is_worse = score[..., None] < score[..., None, :]
    is_shoulder: Mask = np.any(is_same_sound & is_worse, axis=-1)
    return is_shoulder


def _best_of_each_view(score: Floats) -> tuple[Indices, Indices, Indices]:
    """Make the index that takes (segments, views, CLIMBED) to (segments, views · KEPT)."""
    segments, views, _ = score.shape
    best = (-score).argsort()[..., :KEPT].reshape(segments, -1)
    return np.arange(segments)[:, None], np.arange(views).repeat(KEPT), best

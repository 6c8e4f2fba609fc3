"""Sets of arrivals that fit a place and have a peak in many pairs."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.correlation import LONG
from rtloc.arrays import Floats, Indices, Mask
from rtloc.search.grid import Grid
from rtloc.search.layout import Layout
from rtloc.search.lookup import likeness, profiles_of, z_around, z_at

CLIMBED, KEPT = 10, 3
"""For each set of curves: the neighbourhoods whose peaks are sought, and the proposals kept."""
PEAK_WIDTH = 2.5
"""Lags between a peak and its foot."""
KIN = 0.3
"""Proposals with less `likeness` are strangers. In a triangle, one pair in common makes a third."""


@dataclass(frozen=True)
class Proposals:
    """Each field is (runs, proposals, ...)."""

    arrivals: Floats
    """(..., mics), in whole lags."""
    lags: Floats
    """(..., pairs)."""
    cells: Indices
    alike: Floats
    """(..., proposals): the `likeness` of each two."""
    is_new: Mask
    """False for one that repeats an earlier one of its run."""


def propose(z: Floats, layout: Layout, grid: Grid) -> Proposals:
    """The steered response of `z` (runs, memories, pairs, lags), refined to the exact peaks."""
    curves = _with_peeled(z)
    cells = _best_cells(curves, grid)
    arrivals, score = climb(curves, np.rint(grid.arrivals[cells]), grid.window, layout)

    lags = layout.lags_of(arrivals)
    rank = score + 1e-4 * np.arange(CLIMBED)
    # A climb that ends at its window's edge leaves a proposal on the shoulder of a better one.
    same = abs(lags[..., None, :] - lags[..., None, :, :]) < PEAK_WIDTH
    repeats = same @ np.ones(lags.shape[-1], np.float32) > 0.7 * lags.shape[-1]
    outdone = (repeats & (rank[..., None] < rank[..., None, :])).any(-1)
    runs = np.arange(len(z))[:, None]
    best = np.where(outdone, np.inf, -rank).argsort()[..., :KEPT].reshape(len(z), -1)
    kept = runs, np.arange(best.shape[1]) // KEPT, best

    lags = lags[kept]
    alike = likeness(lags[:, :, None] - lags[:, None], PEAK_WIDTH)
    is_new = ~outdone[kept] & ((alike > 0.85).argmax(-1) == np.arange(best.shape[1]))
    return Proposals(arrivals[kept], lags, cells[kept], alike, is_new)


def _with_peeled(z: Floats) -> Floats:
    """The memories from the longest down, and the longest again without each pair's highest peak.

    Every cell that shares one peak with a loud source outvotes a faint source, until that is gone.
    """
    long = z[:, LONG:]
    gaps = np.arange(z.shape[-1]) - long.argmax(-1, keepdims=True)
    return np.concatenate([z[:, ::-1], long * (abs(gaps) > 2 * PEAK_WIDTH)], 1)


def _best_cells(curves: Floats, grid: Grid) -> Indices:
    """(runs, sets of curves, CLIMBED), each from another neighbourhood."""
    widened, width = np.maximum(curves.reshape(-1), 0), 1
    while width <= 2 * grid.window:
        shift = min(width, 2 * grid.window + 1 - width)
        widened, width = np.maximum(widened[shift:], widened[:-shift]), width + shift
    # The root keeps one strong pair from outvoting the others.
    votes = np.zeros(curves.size, np.float32)
    np.sqrt(widened, out=votes[grid.window : -grid.window])
    response = grid.summing @ votes.reshape(-1, grid.summing.shape[1]).T
    grouped = response.reshape(grid.neighbourhood, -1, response.shape[1])
    best = grouped.max(0).T.argpartition(-CLIMBED)[:, -CLIMBED:]
    within = grouped[:, best, np.arange(len(best))[:, None]].argmax(0)
    cells: Indices = (within * grouped.shape[1] + best).reshape(*curves.shape[:2], -1)
    return cells


def climb(curves: Floats, arrivals: Floats, window: int, layout: Layout) -> tuple[Floats, Floats]:
    """Move arrivals (..., n, mics) to the best peaks within `window`. Also gives their mean z.

    Each hub's own pairs suggest a set. From the best of those, every microphone then moves to where
    all its pairs agree best, if that is a gain.
    """
    shape, mics = arrivals.shape[:-1], arrivals.shape[-1]

    def best_of(options: Floats) -> tuple[Floats, Floats]:
        """`options` is (sets, options, mics)."""
        lags = layout.lags_of(options).reshape(*shape[:-1], -1, len(layout.pairs))
        score = z_at(curves, lags).reshape(*options.shape[:2], -1).sum(-1)
        best = np.arange(len(options)), score.argmax(1)
        return options[best].reshape(*shape, mics), score[best].reshape(shape) / len(layout.pairs)

    lags = layout.lags_of(arrivals)
    peaks = lags + (z_around(curves, lags, window).argmax(-1) - window).astype(np.float32)
    arrivals, _ = best_of((peaks.reshape(-1, peaks.shape[-1]) @ layout.stars).swapaxes(0, 1))
    profiles = profiles_of(z_around(curves, layout.lags_of(arrivals), window), layout)
    moved = arrivals + (profiles.argmax(-1) - window).astype(np.float32)
    return best_of(np.concatenate([arrivals, moved], -1).reshape(-1, 2, mics))

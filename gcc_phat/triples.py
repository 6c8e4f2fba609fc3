"""The joint choice of peaks: triples of delays that close, with support from all three pairs."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.correlation import FRESH, MEMORIES
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array

PEAKS = 5
"""Kept for each pair and memory. The direct path is nearly always among the highest few."""
LOPSIDED = 2.0
"""A channel's evidence is at most this many times its weaker pair's z-score. One strong pair
would otherwise join two sources, or a source and noise."""
FRESH_SUPPORT = 1.4
"""The z-score that the newest audio must give any triple, so that none outlives its sound."""
CERTAIN = 20.0
"""A memory's z-score counts up to this. Beyond, a source that has ended would beat a new one."""
RELIEF = 1.0
"""How far below the threshold a fresh triple may be: it can still continue a known source."""
FRESH_POWER = 0.5
"""The weight of the newest audio against the best memory, when triples compete."""


@dataclass(frozen=True)
class Triples:
    which: Array
    """(steps, candidates): each one's row in the graph's triples."""
    lags: Array
    """(steps, candidates, 3): of pairs ab, ac and bc, as indices into the curves."""
    evidence: Array
    """(memories, steps, candidates): the z-score of the channel with the least support."""
    merit: Array
    """(steps, candidates); 0 for a triple that noise could explain."""
    memory: Array
    """(steps, candidates): the one that shows it best."""


class TripleSearch:
    def __init__(self, graph: PairGraph, threshold: float, lags: int) -> None:
        self._sides, self._threshold = graph.sides, threshold
        self._which = np.tile(np.arange(len(graph.sides)).repeat(PEAKS**2), MEMORIES)[None]
        starts = (
            graph.sides[self._which[0]].T[:, None] + len(graph.pairs) * np.arange(MEMORIES)[:, None]
        )
        self._starts = lags * starts[:, :, None]

    def __call__(self, curves: Array) -> Triples:
        """Join each peak of ab with each of ac, and read bc at the lag that closes the triangle.

        `curves` are (steps, memories, pairs, lags).
        """
        steps, size = len(curves), curves.shape[-1]
        peaks = _highest_peaks(curves)
        lags: Array = np.empty((3, steps, MEMORIES, len(self._sides), PEAKS, PEAKS), int)
        lags[0] = peaks[:, :, self._sides[:, 0], :, None]
        lags[1] = peaks[:, :, self._sides[:, 1], None]
        np.minimum(np.maximum(lags[1] - lags[0] + size // 2, 1), size - 2, out=lags[2])
        lags = lags.reshape(3, steps, -1)

        at = (lags + np.arange(0, curves.size, curves[0].size)[:, None])[:, None] + self._starts
        ab, ac, bc = curves.take(at)
        # Each peak was rounded to the grid, so their difference may be one lag off.
        bc = np.maximum(bc, np.maximum(curves.take(at[2] - 1), curves.take(at[2] + 1)))
        total = ab + ac + bc
        strongest, weakest = np.maximum(np.maximum(ab, ac), bc), np.minimum(np.minimum(ab, ac), bc)
        weaker_two = total - strongest
        # Two channels that are alike make the third one's two pairs alike too, noise and all.
        alike = 1 - (weaker_two - weakest) / np.maximum(abs(strongest), 1)
        evidence = np.minimum(weaker_two / np.sqrt(2 + 2 * alike), LOPSIDED * weakest)
        valid = (evidence[FRESH] > self._threshold - RELIEF) | (evidence.max(0) > self._threshold)
        total *= 3**-0.5
        merit = merit_of(total) * (valid & (total[FRESH] > FRESH_SUPPORT))
        which = self._which.repeat(steps, 0)
        return Triples(which, lags.transpose(1, 2, 0), evidence, merit, evidence.argmax(0))


def merit_of(scores: Array) -> Array:
    """How candidates rank, from their z-scores (memories, ...) over all pairs."""
    fresh = np.maximum(scores[FRESH], 0)
    merit: Array = fresh**FRESH_POWER * np.maximum(np.minimum(scores.max(0), CERTAIN), fresh)
    return merit


def peak_heights(curves: Array) -> Array:
    """`curves` (..., lags), which end in zeros, with all but their local maxima set to 0."""
    flat = curves.reshape(-1)
    is_peak = np.zeros(flat.shape, bool)
    rising = flat[1:] > flat[:-1]
    np.greater(rising[:-1], rising[1:], out=is_peak[1:-1])
    heights: Array = (flat * is_peak).reshape(curves.shape)
    return heights


def _highest_peaks(curves: Array) -> Array:
    """The indices of each curve's highest local maxima, (..., PEAKS)."""
    heights = peak_heights(curves).reshape(-1, curves.shape[-1])
    rows, found = np.arange(len(heights)), np.empty((len(heights), PEAKS), int)
    for rank in range(PEAKS):
        found[:, rank] = best = heights.argmax(1)
        heights[rows, best] = 0
    return found.reshape(*curves.shape[:-1], PEAKS)

"""With more than three channels, every pair votes on what each triple implies for it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gcc_phat.correlation import FRESH, MEMORIES
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array, Plan
from gcc_phat.triples import Triples, merit_of

NOMINEES = 24
"""Triples put to the vote each step. A real source is proposed by many."""
NOMINATION = 3.0
"""The evidence that a triple needs for that: far less than it would need alone."""
UNSUPPORTED = 0.2
"""The share of its own merit that a triple keeps when no other channel supports it."""
QUORUM = 3.0
"""The vote, as a z-score, below which a triple must stand on its own evidence."""


@dataclass(frozen=True)
class Guide:
    """What the caller knows of the array, without telling its positions."""

    complete: Callable[[Array, Array], Array]
    """From three channels (..., 3) and their arrivals to all channels', (..., options, channels).
    In seconds, from any common reference."""
    tolerance: float
    """Seconds by which a true arrival may miss that."""


class Vote:
    def __init__(self, plan: Plan, graph: PairGraph, guide: Guide) -> None:
        self._plan, self._graph, self._guide = plan, graph, guide
        self.tolerance = min(round(guide.tolerance * plan.grid_rate) + 1, plan.reach)
        """On the lag grid."""
        voters = graph.usable[graph.first] & graph.usable[graph.second]
        self._say = (voters / np.sqrt(max(voters.sum(), 1))).astype(np.float32)

    def __call__(self, curves: Array, triples: Triples) -> tuple[Triples, Array]:
        """The nominees with their new merit, and the arrivals that each expects on the lag grid."""
        plan, graph, rows = self._plan, self._graph, np.arange(len(curves))[:, None]
        standing = triples.evidence.max(0) + triples.evidence[FRESH] / 2
        picks = standing.argpartition(-NOMINEES, 1)[:, -NOMINEES:]
        which, lags = triples.which[rows, picks], triples.lags[rows, picks]
        evidence = triples.evidence[:, rows, picks]

        seeds, channels = np.zeros(lags.shape), graph.triples[which]
        seeds[..., 1:] = (lags[..., :2] - plan.reach) / plan.grid_rate
        options = self._guide.complete(channels, seeds) * plan.grid_rate
        options -= np.take_along_axis(options, channels[:, :, None, :1], 3)
        options = np.rint(options).astype(int)
        at = (options[..., graph.second] - options[..., graph.first]).clip(-plan.reach, plan.reach)
        at += plan.reach + curves.shape[-1] * np.arange(len(graph.pairs))
        starts = np.arange(0, curves.size, curves[0, 0].size).reshape(-1, MEMORIES).T
        votes = self._widened(curves).take(at + starts[..., None, None, None]) @ self._say

        merits = merit_of(votes)
        side = rows, np.arange(NOMINEES), merits.argmax(2)
        elected = (votes.max(0)[side] > QUORUM) & (evidence.max(0) > NOMINATION)
        merit = np.maximum(merits[side] * elected, UNSUPPORTED * triples.merit[rows, picks])
        memory = np.where(elected, votes.argmax(0)[side], triples.memory[rows, picks])
        return Triples(which, lags, evidence, merit, memory), options[side]

    def _widened(self, curves: Array) -> Array:
        """The highest value within the tolerance of each lag, less what noise gains by that."""
        flat, width = np.pad(curves.reshape(-1), self.tolerance), 1
        while width <= 2 * self.tolerance:
            shift = min(width, 2 * self.tolerance + 1 - width)
            flat, width = np.maximum(flat[shift:], flat[:-shift]), width + shift
        widened: Array = flat.reshape(curves.shape)
        centred: Array = widened - np.sqrt(np.log(np.float32(self.tolerance)))
        return centred

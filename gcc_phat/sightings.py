"""What one step of audio suggests, before its neighbours in time have their say."""

from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from gcc_phat.arrivals import ArrivalSearch
from gcc_phat.correlation import FRESH, MEMORIES, CrossSpectra
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array, Plan
from gcc_phat.precision import Polisher
from gcc_phat.triples import Triples, TripleSearch
from gcc_phat.voting import Guide, Vote

SECOND_SHARE = 0.3
"""A triple with less than this share of the first one's merit may be its echo."""
APART = 0.0004
"""Seconds by which every delay of a second source must differ from the first one's."""
POOLED = 3.0
"""What the z-score of all pairs together owes to picking the channels that agree."""
LONE = 1.5
"""What a triple's z-scores lose when further channels could have confirmed it and none did."""
DOUBTFUL = 1.0
"""A channel with a smaller margin over its rival is left out, if enough remain."""
ACOUSTIC = 5.0
"""The z-score by which a source must stand out from what all channels have at lag 0: hum, an
offset, or noise from the electronics. A source that is equally far from all is lost with them."""
ONE_SIDED = 3.5
"""A score is at most this many times what it is without its strongest pair."""
FRACTIONS = np.array([[1], [0.5], [0]])
"""Of a source's lags: where the curves are read to tell its peak from one around 0."""


@dataclass(slots=True)
class Sighting:
    """Lags are on the grid, one for each pair, and NaN where a channel is left out."""

    is_second: bool
    time: float
    """In samples."""
    excess: float
    """By how much the best memory's evidence passes the threshold."""
    fresh_excess: float
    fresh_score: float = 0.0
    """The newest audio's z-score for these lags, over all pairs."""
    margin: float = -np.inf
    """That of the channels which a fix cannot do without."""
    disagreement: float = 0.0
    """Between the newest audio and the best memory, in variances a pair."""
    lags: list[list[float]] = field(default_factory=list)
    """From the newest audio, and from the best memory."""
    variance: list[list[float]] = field(default_factory=list)
    heard: list[bool] = field(default_factory=list)
    slip_variance: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class _Steps:
    cross: CrossSpectra
    steps: Array
    curves: Array
    times: Array
    triples: Triples
    expected: Array | None


class Sighter:
    def __init__(self, plan: Plan, graph: PairGraph, guide: Guide | None) -> None:
        self._plan, self._graph = plan, graph
        self._threshold = plan.threshold(MEMORIES * len(graph.triples))
        self._triples = TripleSearch(graph, self._threshold, 2 * plan.reach + 1)
        self._vote = Vote(plan, graph, guide) if guide and graph.usable.sum() > 3 else None
        self._arrivals = ArrivalSearch(plan, graph, self._vote.tolerance if self._vote else None)
        self._polish = Polisher(plan, graph.limits)
        self._touches = abs(graph.incidence).T > 0

    def __call__(
        self, cross: CrossSpectra, steps: Array, curves: Array, times: Array
    ) -> list[Sighting]:
        """Up to two sightings for each of `steps`, in order; `curves` and `times` are theirs."""
        triples, expected = self._triples(curves), None
        if self._vote:
            triples, expected = self._vote(curves, triples)
        rows, best = _nominate(triples.merit)
        sightings = self._unclosed(curves, triples.merit, times)
        if not len(rows):
            return sightings

        seen = _Steps(cross, steps, curves, times, triples, expected)
        first, lags = self._sight(seen, rows, best, is_second=False)
        sides = self._graph.sides[triples.which[rows]]
        theirs = lags[np.arange(len(rows))[:, None, None], sides] + self._plan.reach
        ab, ac, bc = (abs(triples.lags[rows] - theirs) > APART * self._plan.grid_rate).T
        apart = (ab & ac & bc).T
        merit = triples.merit[rows]
        again, best = _nominate(merit * (apart & (merit > SECOND_SHARE * merit.max(1)[:, None])))
        second = self._sight(seen, rows[again], best, is_second=True)[0] if len(again) else []
        return sorted(sightings + first + second, key=attrgetter("time"))

    def _sight(
        self, seen: _Steps, rows: Array, best: Array, *, is_second: bool
    ) -> tuple[list[Sighting], Array]:
        """Follow one triple of each row to all channels. Also returns every pair's whole lag."""
        graph, triples = self._graph, seen.triples
        memory, at = triples.memory[rows, best], seen.steps[rows]
        spectra = seen.cross.spectra[at[:, None], memory[:, None] * np.array([FRESH, 1])]
        arrivals = self._arrivals(
            seen.curves[rows, memory],
            seen.cross.colour[at, memory],
            graph.triples[triples.which[rows, best]],
            triples.lags[rows, best],
            self._usable(spectra[:, FRESH]),
            None if seen.expected is None else seen.expected[rows, best],
        )
        lags = arrivals.lags @ graph.incidence
        peaks = self._polish(spectra, lags)
        heard, margin = _trusted_channels(arrivals.heard, arrivals.margin)
        counted = heard[:, graph.first] & heard[:, graph.second]
        number = counted.sum(1) + 1e-9
        score = self._score(seen.curves, rows, lags, counted) / np.sqrt(number)
        evidence = triples.evidence[:, rows, best]
        if self._vote:
            lone = number < 3.5
            evidence = np.where(lone, evidence - LONE, np.maximum(evidence, score - POOLED))
            score -= LONE * lone

        best_score = score.max(0)
        columns = (
            best_score > ACOUSTIC,
            seen.times[rows],
            # Three equal pairs have 1.5**0.5 times a channel's evidence.
            np.minimum(evidence.max(0), best_score / 1.5**0.5) - self._threshold,
            evidence[FRESH] - self._threshold,
            score[FRESH],
            margin,
            np.vecdot(peaks.disagreement, counted) / number,
            np.where(counted[:, None], peaks.lags, np.nan),
            peaks.variance,
            heard,
            arrivals.slip_variance,
        )
        table = zip(*(column.tolist() for column in columns), strict=True)
        return [Sighting(is_second, *row) for acoustic, *row in table if acoustic], lags

    def _score(self, curves: Array, rows: Array, lags: Array, counted: Array) -> Array:
        """The sum of the pairs' z-scores, (memories, n), above any broad peak around lag 0."""
        index = (lags[:, None] * FRACTIONS).round().astype(int) + self._plan.reach
        index = np.minimum(np.maximum(index, 0), curves.shape[3] - 1)
        z = curves[rows[:, None, None], :, np.arange(lags.shape[1]), index]
        z *= counted[:, None, :, None]
        sums = z.sum(2)
        # One pair alone, however strong, says nothing for a third channel.
        sums = np.maximum(np.minimum(sums, ONE_SIDED * (sums - z.max(2))), 0)
        at_peak, halfway, at_zero = (sums * sums).transpose(1, 2, 0)
        score: Array = np.sqrt(np.maximum(at_peak - np.minimum(halfway, at_zero), 0))
        return score

    def _usable(self, spectra: Array) -> Array:
        """The usable channels, without those that copy each other: their phases never differ."""
        copies = abs(spectra.imag).sum(2) < 1e-3 * spectra.real.sum(2)
        usable: Array = self._graph.usable & ~(copies @ self._touches)
        return usable

    def _unclosed(self, curves: Array, merit: Array, times: Array) -> list[Sighting]:
        """Steps where a pair has a clear peak and no triple closes."""
        highest = curves[:, FRESH].max((1, 2))
        unclosed = (highest > self._threshold + 1) & ~merit.any(1)
        return [Sighting(False, time, 0, 1) for time in times[unclosed].tolist()]


def _nominate(merit: Array) -> tuple[Array, Array]:
    """The rows that have a candidate, and each one's best."""
    (rows,) = merit.max(1).nonzero()
    return rows, merit[rows].argmax(1)


def _trusted_channels(heard: Array, margin: Array) -> tuple[Array, Array]:
    """The channels to keep, and the least margin among the best three, or the best half."""
    ranked = np.where(heard, -margin, np.inf)
    ranked.sort()
    needed = np.maximum((heard.sum(1) - 1) // 2, 2)
    least = -ranked[np.arange(len(ranked)), needed]
    return heard & (margin >= np.minimum(least, DOUBTFUL)[:, None]), least

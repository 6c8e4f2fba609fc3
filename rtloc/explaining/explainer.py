"""Runs a node up to a moment, and keeps its workings around that."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from math import floor

import numpy as np

from gcc_phat.smoothing import SHORT
from rtloc.config.schema import Config
from rtloc.estimation.estimator import Solved
from rtloc.estimation.hypotheses import SolvedHypothesis, solved_hypotheses
from rtloc.explaining.moments import Correlations, Explanation, Moment, Weighed
from rtloc.fixes.fix import Fix, Rejection
from rtloc.front_end import Heard
from rtloc.intake.block import Block
from rtloc.messages.fields import type_of
from rtloc.node import Node
from rtloc.search.doubts import has_contender
from rtloc.search.findings import Working
from rtloc.search.layout import Layout

AROUND = 0.5
"""This many seconds to either side of the moment are explained."""
RUN_UP = 45.0
"""The node hears this many seconds before them, which is long enough for a fan to settle."""


def explain(
    config: Config, rate: float, at: float, blocks_from: Callable[[int], Iterable[Block]]
) -> Explanation:
    """`blocks_from` gives the recording from a sample on."""
    explainer = _Explainer(config, at)
    node = Node(config, rate, observer=explainer.watch)
    first = _first_sample(at - AROUND - RUN_UP, node.layout)
    node.begin_at(first)
    posted = []
    for block in blocks_from(first):
        posted += node.process(block)
        if node.settled > (at + AROUND) * rate:
            break
    else:
        posted += node.stop()
    fixes = [one.report for one in posted if isinstance(one.report, Fix)]
    return explainer.explanation({fix.confidence for fix in fixes})


def _first_sample(seconds: float, layout: Layout) -> int:
    """Begin where a step and a second of the whole replay begin, or as near to that as can be."""
    step, rate = layout.plan.step, layout.plan.rate
    latest = max(floor(seconds * rate / step), 0)
    candidates = step * np.arange(latest, max(latest - RUN_UP * rate / step, -1), -1).astype(int)
    return int(candidates[(candidates % rate).argmin()])


class _Explainer:
    """Watches a node."""

    def __init__(self, config: Config, at: float) -> None:
        self._config = config
        self._at = at
        self._moments: list[Moment] = []

    def watch(self, heard: Heard, solved: Solved) -> None:
        reasons = {one.t: one.reason for one in solved.estimates if isinstance(one, Rejection)}
        for working in heard.findings.workings:
            for segment, sample in enumerate(working.curves.times.tolist()):
                t = heard.seconds(sample)
                if abs(t - self._at) <= AROUND:
                    is_background = bool(working.curves.context.is_background[segment])
                    hypotheses = self._weighed(working, segment, heard)
                    rejection = None if is_background else reasons.pop(t, None)
                    curves = self._correlations(working, segment, heard.layout)
                    self._moments.append(Moment(t, is_background, hypotheses, rejection, curves))
        for t, reason in reasons.items():
            if abs(t - self._at) <= AROUND:
                self._moments.append(Moment(t, False, [], reason, correlations=None))

    def _weighed(self, working: Working, segment: int, heard: Heard) -> list[Weighed]:
        rows = np.flatnonzero(working.hypotheses.segments == segment)
        if working.ratings is None or not len(rows):
            return []
        weighed = []
        solved = solved_hypotheses(working.ratings, rows, heard, self._config)
        for row, one in zip(rows.tolist(), solved, strict=True):
            obstacle = _obstacle_to(one)
            if one.confidence < self._config.detection.confidence:
                proposal = working.hypotheses.proposals[row]
                overlaps = working.proposals.overlaps[segment]
                is_echoed = has_contender(proposal, working.logits[segment], overlaps)
                outcome = "echo" if is_echoed else "weak"
            elif isinstance(one.estimate, Fix):
                outcome = "region" if one.is_ignored else type_of(one.estimate)
            else:
                outcome = one.estimate.reason
            differences = working.hypotheses.lags[row] * heard.layout.lag
            weighed.append(Weighed(one.confidence, one.solution, outcome, differences, obstacle))
        return sorted(weighed, key=lambda one: -one.confidence)

    def _correlations(self, working: Working, segment: int, layout: Layout) -> Correlations:
        rows = np.flatnonzero(working.hypotheses.segments == segment)
        smoothing = SHORT
        if working.ratings and len(rows):
            smoothing = working.ratings.smoothings[rows[working.ratings.confidences[rows].argmax()]]
        z = working.curves.z[segment, smoothing]
        lags = np.arange(z.shape[1]) - z.shape[1] // 2
        channels = self._config.channels
        pairs = [(channels[first], channels[second]) for first, second in layout.pairs.tolist()]
        return Correlations(pairs, lags * layout.lag, z)

    def explanation(self, published: set[float]) -> Explanation:
        """It knows the fixes that the node `published` by their confidence."""
        moments = [
            replace(moment, hypotheses=[_as_told(one, published) for one in moment.hypotheses])
            for moment in sorted(self._moments, key=lambda moment: moment.t)
        ]
        return Explanation(self._at, self._config.detection.confidence, moments)


def _obstacle_to(hypothesis: SolvedHypothesis) -> str | None:
    if hypothesis.is_ignored:
        return "ignored"
    return hypothesis.estimate.reason if isinstance(hypothesis.estimate, Rejection) else None


def _as_told(one: Weighed, published: set[float]) -> Weighed:
    """The association drops a fix of the background that only repeats one of the foreground."""
    if one.is_published and one.confidence not in published:
        return replace(one, outcome="faint", obstacle="repeat")
    return one

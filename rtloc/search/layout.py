"""The array as the search sees it: in lags of the correlation's grid, not in metres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from rtloc.arrays import Floats, Indices, Mask
from rtloc.config.limits import require_feasible
from rtloc.config.schema import Config
from rtloc.solvers.solver import Solver

STRETCH = 0.03
"""Real arrays are mismeasured, so curves reach this share past what the configuration admits to."""
SLACK = 0.025
"""They reach this many metres further still. The gate is there for such delays."""
SPEED_SIGMAS = 3
"""They reach this many deviations of the speed."""
SURVEY_SIGMAS = 4
"""They reach this many deviations of one microphone, of which a pair has two."""
BATCH_LAGS = 300_000
"""The curves of one batch have about this many values, so that they stay in the cache."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The usable microphones and their pairs.

    An *arrival* is the lag at which a sound reaches one microphone, from any common moment.
    """

    plan: Plan
    graph: PairGraph
    solver: Solver
    speed: float
    offsets: Floats
    """The metres by which each channel is late, usable or not."""

    @classmethod
    def of(cls, config: Config, solver: Solver, rate: float, usable: Mask | None = None) -> Layout:
        offsets = np.array(config.offsets)
        limits = _longest_range_differences(solver, offsets) / config.speed
        require_feasible(config, rate, limits.max())
        if usable is None:
            usable = np.ones(len(offsets), bool)
        plan = Plan.of(rate, limits.max(), config.detection.band)
        return cls(plan, PairGraph(limits, usable), solver, config.speed, offsets)

    @cached_property
    def lag(self) -> float:
        """The length of one lag, in metres."""
        return self.speed / self.plan.grid_rate

    @cached_property
    def aperture(self) -> float:
        """The array's width, in lags."""
        return self.solver.geometry.aperture / self.lag

    @cached_property
    def survey_std(self) -> float:
        """How far a true arrival may be from its prediction, in lags."""
        solver = self.solver
        # A source's ranges differ from their mean by about a third of the aperture.
        stretch = (solver.speed_spread + solver.wind_spread) * solver.geometry.aperture / 3
        return float(np.hypot(solver.position_std, stretch)) / self.lag

    @cached_property
    def batch(self) -> int:
        """How many samples to search at once."""
        steps = BATCH_LAGS // (len(self.graph.pairs) * self.plan.reach)
        return self.plan.step * max(steps, 1)

    @cached_property
    def mics(self) -> Indices:
        """The usable channels."""
        return np.flatnonzero(self.graph.usable)

    @cached_property
    def pairs(self) -> Indices:
        """The channels of each usable pair, (pairs, 2). These are the graph's first pairs."""
        is_usable = self.graph.usable[self.graph.pairs].all(axis=1)
        pairs: Indices = self.graph.pairs[is_usable]
        return pairs

    @cached_property
    def incidence(self) -> Floats:
        """The matrix (mics, pairs) with +1 at a pair's second microphone and -1 at its first."""
        return np.array(self.graph.incidence[self.mics, : len(self.pairs)], np.float32)

    @cached_property
    def degrees(self) -> Floats:
        """How many pairs each microphone is in."""
        degrees: Floats = abs(self.incidence).sum(axis=1)
        return degrees

    def lags_of(self, arrivals: Floats) -> Floats:
        """Take arrivals (..., mics) to the lags of the pairs, (..., pairs)."""
        lags: Floats = arrivals @ self.incidence
        return lags

    def arrivals_by_hub(self, lags: Floats) -> Floats:
        """Take lags (n, pairs) to the arrivals that each hub's own pairs give, (hubs, n, mics)."""
        arrivals: Floats = lags @ self._hub_to_others
        return arrivals

    def mean_by_mic(self, values: Floats) -> Floats:
        """Average values (..., pairs) over each microphone's pairs, to (..., mics)."""
        means: Floats = values @ self._mic_means
        return means

    def profiles_of(self, windows: Floats) -> Floats:
        """Take windows of the pairs' curves (..., pairs, lags) to (..., mics, lags).

        A microphone's *profile* is the mean z-score of its pairs as its arrival alone moves. A
        later arrival lengthens the lag where it is a pair's second, and shortens it elsewhere.
        """
        as_second, as_first = self._sides
        profiles: Floats = as_second @ windows + (as_first @ windows)[..., ::-1]
        return profiles

    def misclosure(self, lags: Floats) -> Floats:
        """Give the part of lags (..., pairs) that no set of arrivals explains."""
        rest: Floats = lags @ self._unexplained
        return rest

    @cached_property
    def _mic_means(self) -> Floats:
        means: Floats = abs(self.incidence).T / self.degrees
        return means

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        shares = self.incidence / self.degrees[:, None]
        return np.maximum(shares, 0), np.maximum(-shares, 0)

    @cached_property
    def _hub_to_others(self) -> Floats:
        """A matrix (pairs, mics) for each hub. It leaves that hub's own arrival at zero."""
        matrices = []
        for hub in np.flatnonzero(np.isin(self.mics, self.graph.hubs)):
            matrix = self.incidence.T.copy()
            matrix[self.incidence[hub] == 0] = 0
            matrix[:, hub] = 0
            matrices.append(matrix)
        return np.array(matrices)

    @cached_property
    def _unexplained(self) -> Floats:
        incidence = self.incidence.astype(float)
        projection: Floats = np.eye(len(self.pairs)) - np.linalg.pinv(incidence) @ incidence
        return projection


def _longest_range_differences(solver: Solver, offsets: Floats) -> Floats:
    """Give the metres up to which each two channels are correlated, (channels, channels)."""
    stretch = 1 + STRETCH + SPEED_SIGMAS * solver.speed_spread + SPEED_SIGMAS * solver.wind_spread
    slack = SLACK + SURVEY_SIGMAS * solver.position_std + abs(offsets[:, None] - offsets)
    longest: Floats = stretch * solver.geometry.baselines + slack
    return longest

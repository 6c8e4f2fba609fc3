"""The array as the search sees it: in lags of the correlation's grid, not in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from rtloc.arrays import Floats, Indices, Mask
from rtloc.config.limits import require_feasible
from rtloc.config.schema import Config
from rtloc.solvers.solver import Solver

STRETCH, SLACK = 0.03, 0.025
"""Curves reach this share and this many metres past the physical limit, on top of what the
configuration admits to: real arrays are mismeasured, and the gate is there for such delays."""
BATCH_LAGS = 300_000


@dataclass(frozen=True, eq=False)
class Layout:
    """The usable microphones and their pairs. An *arrival* is a lag from any common moment."""

    plan: Plan
    graph: PairGraph
    solver: Solver
    speed: float
    offsets: Floats
    """Metres by which each of all the channels is late."""

    @classmethod
    def of(
        cls, config: Config, solver: Solver, rate: float, usable: Mask | None = None
    ) -> "Layout":
        offsets = np.array(config.offsets)
        reach = (
            1 + STRETCH + 3 * solver.speed_spread + 3 * solver.wind_spread
        ) * solver.geometry.baselines
        reach += SLACK + 4 * solver.position_std + abs(offsets[:, None] - offsets)
        limits = reach / config.speed
        require_feasible(config, rate, limits.max())
        graph = PairGraph(limits, np.ones(len(limits), bool) if usable is None else usable)
        plan = Plan.of(rate, limits.max(), config.detection.band)
        return cls(plan, graph, solver, config.speed, offsets)

    @cached_property
    def lag(self) -> float:
        """In metres."""
        return self.speed / self.plan.grid_rate

    @cached_property
    def survey_std(self) -> float:
        """How far a true arrival may be from its prediction, in lags."""
        stretch = (
            (self.solver.speed_spread + self.solver.wind_spread) * self.solver.geometry.aperture / 3
        )
        return float(np.hypot(self.solver.position_std, stretch)) / self.lag

    @cached_property
    def mics(self) -> Indices:
        return np.flatnonzero(self.graph.usable)

    @cached_property
    def pairs(self) -> Indices:
        """(pairs, 2), among all the channels. They are the first of the graph's."""
        pairs: Indices = self.graph.pairs[self.graph.usable[self.graph.pairs].all(1)]
        return pairs

    @cached_property
    def incidence(self) -> Floats:
        """(mics, pairs): arrivals times this are the pairs' lags."""
        return np.array(self.graph.incidence[self.mics, : len(self.pairs)], np.float32)

    @cached_property
    def degrees(self) -> Floats:
        """How many pairs each microphone is in."""
        degrees: Floats = abs(self.incidence).sum(1)
        return degrees

    @cached_property
    def means(self) -> Floats:
        """(pairs, mics): values of pairs times this are each microphone's mean."""
        means: Floats = abs(self.incidence).T / self.degrees
        return means

    @cached_property
    def sides(self) -> Floats:
        """(2 · mics, pairs): the same, apart for where it is a pair's second and its first."""
        shares = self.incidence / self.degrees[:, None]
        return np.maximum(np.stack([shares, -shares], 1), 0).reshape(-1, len(self.pairs))

    @cached_property
    def batch(self) -> int:
        """How many samples to search at once: few enough that their curves stay in the cache."""
        return self.plan.step * max(BATCH_LAGS // (len(self.graph.pairs) * self.plan.reach), 1)

    @cached_property
    def stars(self) -> Floats:
        """(hubs, pairs, mics): lags times this are the arrivals that one hub's own pairs give."""
        hubs = self.incidence[np.isin(self.mics, self.graph.hubs)]
        stars: Floats = abs(hubs)[:, :, None] * (hubs[:, :, None] != self.incidence.T)
        return stars * self.incidence.T

    @cached_property
    def closure(self) -> Floats:
        """(pairs, pairs): lags times this are what no set of arrivals explains."""
        incidence = self.incidence.astype(float)
        closure: Floats = np.eye(len(self.pairs)) - np.linalg.pinv(incidence) @ incidence
        return closure

    def lags_of(self, arrivals: Floats) -> Floats:
        lags: Floats = arrivals @ self.incidence
        return lags

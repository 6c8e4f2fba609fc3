"""The seam between the two libraries: lag limits go one way, and ranges come back."""

import numpy as np

from gcc_phat.stream import Delays, DelayStream
from gcc_phat.voting import Guide
from rtloc.arrays import Floats, Indices, Mask
from rtloc.config.limits import require_feasible
from rtloc.config.schema import Config
from rtloc.geometry.measurement import Measurement
from rtloc.paper.gate import critical_value
from rtloc.paper.reduction import reduce_pairs
from rtloc.solvers.minimal import solve_triples
from rtloc.solvers.solver import Solver

STRETCH, SLACK = 0.03, 0.025
"""The search reaches this share and this many metres past the physical limit, on top of what the
configuration admits to: real arrays are mismeasured, and the gate is there for such delays."""
GUIDE_SLACK = 0.015
"""Metres around a predicted arrival. Wider lets in more echoes than it finds direct sounds."""
SURVEY_SIGMAS = 4.0
CLOSURE_SIGNIFICANCE = 1e-5
"""The peaks were chosen to close, so this test need only catch those that came apart."""


def delay_stream(config: Config, solver: Solver, rate: float) -> DelayStream:
    geometry, speed, offsets = solver.geometry, config.speed, np.array(config.delays)
    slack = SLACK + SURVEY_SIGMAS * solver.position_std
    stretch = 1 + STRETCH + 3 * solver.speed_spread
    limits = (stretch * geometry.baselines + slack) / speed + abs(offsets[:, None] - offsets)
    require_feasible(config, rate, limits.max())

    @np.errstate(all="ignore")
    def complete(triples: Indices, arrivals: Floats) -> Floats:
        x = solve_triples(geometry, triples, (arrivals - offsets[triples]) * speed)
        expected: Floats = geometry.ranges(x) / speed + offsets
        return expected

    tolerance = (slack - SLACK + GUIDE_SLACK + solver.speed_spread * geometry.aperture) / speed
    guide = Guide(complete, tolerance) if solver.gives_range else None
    return DelayStream(rate, limits, config.detection.band, guide)


class Ranging:
    def __init__(self, config: Config) -> None:
        self._speed = config.speed
        self._offsets = np.array(config.delays) * config.speed
        self._critical = critical_value(CLOSURE_SIGNIFICANCE, np.arange(6 * len(self._offsets)))

    def __call__(self, found: Delays) -> tuple[Measurement, Floats, Mask]:
        """The ranges, the closure test's χ², and whether that passes."""
        metres, cov = found.delays * self._speed, found.cov * self._speed**2
        raw, closure, freedom = reduce_pairs(metres, cov, found.pairs, found.heard)
        measured = Measurement(raw.ranges - self._offsets, raw.noise, raw.heard)
        return measured, closure, closure < self._critical[freedom]

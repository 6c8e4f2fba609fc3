"""Tells whether `array.mics` is in another unit than metres. All delays are then too short."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.search.evidence import FEWEST_MICS
from rtloc.solvers.solver import BEARING, Solver


@dataclass(frozen=True)
class _Unit:
    """A unit that coordinates may have been written in."""

    name: str
    metres: float
    fewest_places: int
    """Such short delays must come from this many places to be no accident."""


UNITS = (
    _Unit("millimetres", 0.001, fewest_places=1),
    _Unit("centimetres", 0.01, fewest_places=1),
    _Unit("inches", 0.0254, fewest_places=2),
    _Unit("feet", 0.3048, fewest_places=4),
)
FEWEST = 3
"""It takes this many seconds with a clear sound to judge the unit."""
MOST_KEPT = 60
"""No more than this many of the latest such seconds are kept."""
MOST = 0.7
"""This share of the seconds must fit, and the longest delay must reach this share of the unit."""
LONGEST_SHARES = (0.2, 1.25)
"""The longest delay lies between these shares of what the unit would allow."""
NO_DELAY_ERRORS = 2
"""Ranges that spread by less than this many of their errors are those of electrical noise."""
NO_DELAY_SIGMAS = 3
"""They may spread by this many deviations of the survey more, for a talker in the very middle."""
DISTINCT_SHARE = 1 / 3
"""Two sounds come from different places if their ranges differ by this share of the aperture."""
AMBIGUOUS_PLACES = 2
"""A unit that needs more places than this is not advised where metres fit as well."""


class UnitCheck:
    """Keeps the ranges of each second's clearest sound."""

    def __init__(self, config: Config, solver: Solver) -> None:
        self._config = config
        self._solver = solver
        self._ranges: deque[Floats] = deque(maxlen=MOST_KEPT)
        self._longest = 0.0
        """The longest range difference so far, as a share of its pair's baseline."""

    def advice(self, ranges: Floats, error: float) -> str:
        """Add one second's ranges, good to `error` metres, and say what is wrong, if anything."""
        if np.ptp(ranges) < NO_DELAY_ERRORS * error + NO_DELAY_SIGMAS * self._solver.position_std:
            return ""
        self._ranges.append(ranges)
        differences = abs(ranges - ranges[:, None]) - error
        shares = differences / (self._solver.geometry.baselines + 1e-9)
        self._longest = max(self._longest, shares.max())
        if len(self._ranges) < FEWEST:
            return ""
        fitting = [unit for unit in UNITS if self._explains(unit, error)]
        if not fitting:
            return ""
        names = " or ".join(f"{unit.name} (times {unit.metres:g})" for unit in fitting)
        return (
            f"the delays are too short for array.mics, and fit if it is in {names}. "
            "Give it, the region and the heights in metres"
        )

    def _explains(self, unit: _Unit, error: float) -> bool:
        least, most = LONGEST_SHARES
        if not least < self._longest / unit.metres < most:
            return False
        solver, ranges = replace(self._solver, region=None), np.array(self._ranges)
        has_spare_mic = len(solver.geometry) > FEWEST_MICS
        if has_spare_mic and self._solver.gives_range:
            if not _fits(replace(solver, geometry=self._scaled_to(unit)), ranges, error):
                return False
            if not _fits(solver, ranges, error):
                return True
            if unit.fewest_places > AMBIGUOUS_PLACES:
                return False
        is_long_enough = unit.fewest_places == 1 or self._longest > MOST * unit.metres
        return is_long_enough and self._count_places(unit) >= unit.fewest_places

    def _scaled_to(self, unit: _Unit) -> Geometry:
        geometry = self._solver.geometry
        heights = geometry.plane + np.array([-1, 1]) * geometry.half_range
        return Geometry.of(np.array(self._config.mics) * unit.metres, heights * unit.metres)

    def _count_places(self, unit: _Unit) -> int:
        least_gap = DISTINCT_SHARE * self._solver.geometry.aperture * unit.metres
        distinct: list[Floats] = []
        for ranges in self._ranges:
            if all(np.ptp(ranges - other) > least_gap for other in distinct):
                distinct.append(ranges)
        return len(distinct)


def _fits(solver: Solver, ranges: Floats, error: float) -> bool:
    count, mics = ranges.shape
    noise = np.broadcast_to(error**2 * np.eye(mics), (count, mics, mics))
    outcomes = solver.locate(Measurement(ranges, noise, np.ones(ranges.shape, bool)))
    is_explained = (outcomes.outcome <= BEARING) & outcomes.used.all(axis=1)
    return bool(is_explained.mean() > MOST)

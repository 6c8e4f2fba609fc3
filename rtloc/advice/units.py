"""Tells whether `array.mics` is in another unit than metres. All delays are then too short."""

from dataclasses import dataclass, replace

import numpy as np

from rtloc.advice.clear_sounds import ClearSounds
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.search.evidence import FEWEST_MICS
from rtloc.solvers.solver import Solver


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
MOST = 0.7
"""This share of the seconds must fit, and the longest delay must reach this share of the unit."""
LONGEST_SHARES = (0.2, 1.25)
"""The longest delay lies between these shares of what the unit would allow."""
AMBIGUOUS_PLACES = 2
"""A unit that needs more places than this is not advised where metres fit as well."""


class UnitCheck:
    """Tries other units on the clear sounds."""

    def __init__(self, config: Config, solver: Solver, sounds: ClearSounds) -> None:
        self._config = config
        self._solver = solver
        self._sounds = sounds
        self._longest = 0.0
        """The longest range difference so far, as a share of its pair's baseline."""

    def advice(self) -> str:
        """Note that a clear sound was added, and say what is wrong, if anything."""
        ranges = self._sounds.ranges
        differences = abs(ranges[-1] - ranges[-1, :, None]) - self._sounds.error
        shares = differences / (self._solver.geometry.baselines + 1e-9)
        self._longest = max(self._longest, shares.max())
        if len(ranges) < FEWEST:
            return ""
        fitting = [unit for unit in UNITS if self._explains(unit)]
        if not fitting:
            return ""
        names = " or ".join(f"{unit.name} (times {unit.metres:g})" for unit in fitting)
        return (
            f"the delays are too short for array.mics, and fit if it is in {names}. "
            "Give it, the region and the heights in metres"
        )

    def _explains(self, unit: _Unit) -> bool:
        least, most = LONGEST_SHARES
        if not least < self._longest / unit.metres < most:
            return False
        solver, sounds = replace(self._solver, region=None), self._sounds
        has_spare_mic = len(solver.geometry) > FEWEST_MICS
        if has_spare_mic and self._solver.gives_range:
            if sounds.share_explained(replace(solver, geometry=self._scaled_to(unit))) <= MOST:
                return False
            if sounds.share_explained(solver) <= MOST:
                return True
            if unit.fewest_places > AMBIGUOUS_PLACES:
                return False
        is_long_enough = unit.fewest_places == 1 or self._longest > MOST * unit.metres
        places = sounds.count_places(solver.geometry.aperture * unit.metres)
        return is_long_enough and places >= unit.fewest_places

    def _scaled_to(self, unit: _Unit) -> Geometry:
        geometry = self._solver.geometry
        heights = geometry.plane + np.array([-1, 1]) * geometry.half_range
        return Geometry.of(np.array(self._config.mics) * unit.metres, heights * unit.metres)

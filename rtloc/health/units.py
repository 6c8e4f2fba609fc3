"""Whether `array.mics` is in another unit than metres. Then all delays are too short for it."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.solver import BEARING, Solver

UNITS = {
    "millimetres": (0.001, 1),
    "centimetres": (0.01, 1),
    "inches": (0.0254, 2),
    "feet": (0.3048, 4),
}
"""Each one in metres, and from how many places such short delays must come to be no accident."""
FEWEST, MOST_KEPT = 3, 60
"""Seconds with a clear sound."""
MOST = 0.7


class UnitCheck:
    """Keeps the ranges of each second's clearest sound."""

    def __init__(self, config: Config, solver: Solver) -> None:
        self._config, self._solver = config, solver
        self._ranges: deque[Floats] = deque(maxlen=MOST_KEPT)
        self._longest = 0.0

    def advice(self, ranges: Floats, error: float) -> str:
        """Add one second's ranges, good to `error` metres, and say what is wrong, if anything."""
        geometry = self._solver.geometry
        # Electrical noise has no delays, nor has a talker in the very middle.
        if np.ptp(ranges) < 2 * error + 3 * self._solver.position_std:
            return ""
        self._ranges.append(ranges)
        spans = abs(ranges - ranges[:, None]) - error
        self._longest = max(self._longest, (spans / (geometry.baselines + 1e-9)).max())
        if len(self._ranges) < FEWEST:
            return ""
        units = [
            f"{name} (times {metres:g})"
            for name, (metres, places) in UNITS.items()
            if 0.2 * metres < self._longest < 1.25 * metres
            and self._explains(metres, places, error)
        ]
        if not units:
            return ""
        return (
            f"the delays are too short for array.mics, and fit if it is in {' or '.join(units)}. "
            "Give it, the region and the heights in metres"
        )

    def _explains(self, metres: float, places: int, error: float) -> bool:
        solver, ranges = self._solver, np.array(self._ranges)
        geometry = solver.geometry
        if len(geometry) > 3 and solver.gives_range:
            heights = geometry.plane + np.array([-1, 1]) * geometry.half_range
            scaled = Geometry.of(np.array(self._config.mics) * metres, heights * metres)
            if not _fits(replace(solver, geometry=scaled, region=None), ranges, error):
                return False
            if not _fits(replace(solver, region=None), ranges, error):
                return True
            if places > 2:
                return False
        distinct: list[Floats] = []
        for row in ranges:
            if all(np.ptp(row - other) > geometry.aperture * metres / 3 for other in distinct):
                distinct.append(row)
        return len(distinct) >= places and (places == 1 or self._longest > MOST * metres)


def _fits(solver: Solver, ranges: Floats, error: float) -> bool:
    noise = np.broadcast_to(error**2 * np.eye(ranges.shape[1]), (*ranges.shape, ranges.shape[1]))
    fixes = solver.locate(Measurement(ranges, noise, np.ones(ranges.shape, bool)))
    return bool(np.mean((fixes.outcome <= BEARING) & fixes.used.all(1)) > MOST)

"""Whether the delays ask for another `source.height`."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.solver import GATE, POSITION, Fixes, Solver

ENOUGH, MOST_KEPT = 8, 40
"""Measurements that do not fit: the fewest to judge by, and the most."""
MOST = 0.7
"""The share of them that another height must explain."""


class HeightCheck:
    """Keeps the latest measurements that fit no place, and fits them with the height left free."""

    def __init__(self, config: Config, solver: Solver) -> None:
        self._config, self._solver = config, solver
        self._misfits: deque[tuple[Floats, ...]] = deque(maxlen=MOST_KEPT)
        self._balance = 0

    def note(self, measured: Measurement, fixes: Fixes) -> None:
        misfit = (fixes.outcome == GATE) | (fixes.used != measured.heard).any(1)
        for row, is_misfit in enumerate(misfit.tolist()):
            self._balance = min(max(self._balance + (1 if is_misfit else -1), 0), MOST_KEPT)
            if is_misfit:
                self._misfits.append(tuple(field[row] for field in vars(measured).values()))

    def advice(self) -> str:
        """Empty, unless misfits have lately been the rule and another height explains them."""
        if self._balance < ENOUGH:
            return ""
        self._balance = 0
        return self._other_height(Measurement(*map(np.array, zip(*self._misfits, strict=True))))

    def _other_height(self, misfits: Measurement) -> str:
        geometry = self._solver.geometry
        if len(geometry) < 4 or not self._solver.gives_range:
            return ""
        reach = min(geometry.half_range + abs(geometry.lifts).max() + 2 * geometry.aperture, 5000)
        anywhere = Geometry.of(self._config.mics, geometry.plane + np.array([-reach, reach]))
        fixes = replace(self._solver, geometry=anywhere).locate(misfits)
        z, z_std = fixes.solutions.z, np.sqrt(fixes.solutions.z_variance)
        explained = (fixes.outcome == POSITION) & (fixes.used == misfits.heard).all(1)
        explained &= abs(z[:, 0]) > geometry.half_range + z_std[:, 0]
        if explained.mean() < MOST:
            return ""
        options = np.where(fixes.counted, z + geometry.plane, np.nan)[explained]
        upper, lower = np.nanmax(options, 1), np.nanmin(options, 1)
        low, middle, high = np.quantile(upper, [0.1, 0.5, 0.9])
        margin = 2 * np.median(z_std[explained, 0]) + geometry.aperture / 20
        mirror = ""
        if np.median(upper - lower):
            mirror = f" (or its mirror image, {np.median(lower):.2f} m)"
        return (
            f"the delays do not fit source.height, but they fit a source at z = {middle:.2f} m"
            f"{mirror}. If array.mics is right, write under [source]: "
            f"height = [{low - margin:.2f}, {high + margin:.2f}]"
        )

"""Tells whether the delays ask for another `source.height`."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.config.schema import Config
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.mixture import WITH_HEIGHT
from rtloc.solvers.solver import GATE, POSITION, Outcomes, Solver

ENOUGH = 8
"""Misfits must outnumber the other measurements by this many."""
MOST_KEPT = 40
"""No more than this many of the latest misfits are kept."""
MOST_CREDIT = 200
"""Measurements that fit offset up to this many later misfits, so a spell of echoes says nothing."""
MOST = 0.7
"""Another height must explain this share of the misfits."""
REACH_APERTURES = 2
"""Other heights are sought up to this many apertures beyond the microphones."""
FURTHEST = 5000.0
"""They are not sought beyond this many metres."""
MARGIN_SIGMAS = 2
"""The advised range is widened by this many deviations of the height."""
MARGIN_APERTURES = 0.05
"""It is also widened by this share of the aperture."""


class HeightCheck:
    """Keeps the latest measurements that fit no place, and fits them with the height left free."""

    def __init__(self, config: Config, solver: Solver) -> None:
        self._config = config
        self._solver = solver
        self._misfits: deque[Measurement] = deque(maxlen=MOST_KEPT)
        self._excess = 0

    def note(self, measured: Measurement, outcomes: Outcomes, counts: Mask) -> None:
        """Note the measurements that `counts` marks."""
        is_misfit = (outcomes.outcome == GATE) | (outcomes.used != measured.heard).any(axis=1)
        for row in np.flatnonzero(counts):
            if is_misfit[row]:
                self._misfits.append(measured[row : row + 1])
                self._excess += 1
            else:
                self._excess = max(self._excess - 1, -MOST_CREDIT)

    def advice(self) -> str:
        """It gives "", unless misfits are the rule and another height explains them."""
        geometry = self._solver.geometry
        if self._excess < ENOUGH or len(geometry) < WITH_HEIGHT or not self._solver.gives_range:
            return ""
        self._excess = 0
        misfits = Measurement.joined(list(self._misfits))
        outcomes = self._solved_at_any_height(misfits)
        z, z_std = outcomes.solutions.z, np.sqrt(outcomes.solutions.z_variance[:, 0])
        is_explained = (outcomes.outcome == POSITION) & (outcomes.used == misfits.heard).all(axis=1)
        is_explained &= abs(z[:, 0]) > geometry.half_range + z_std
        if is_explained.mean() < MOST:
            return ""

        heights = np.where(outcomes.counted, z + geometry.plane, np.nan)[is_explained]
        margin = MARGIN_SIGMAS * np.median(z_std[is_explained])
        margin += MARGIN_APERTURES * geometry.aperture
        is_checked = np.median(misfits.heard.sum(axis=1)) > WITH_HEIGHT
        return self._in_words(heights, float(margin), is_checked=bool(is_checked))

    def _solved_at_any_height(self, misfits: Measurement) -> Outcomes:
        geometry = self._solver.geometry
        reach = geometry.half_range + abs(geometry.lifts).max()
        reach = min(reach + REACH_APERTURES * geometry.aperture, FURTHEST)
        anywhere = Geometry.of(self._config.mics, [geometry.plane - reach, geometry.plane + reach])
        return replace(self._solver, geometry=anywhere).locate(misfits)

    def _in_words(self, heights: Floats, margin: float, *, is_checked: bool) -> str:
        """`heights` is (misfits, answers). Unless `is_checked`, any delays fit some height."""
        likelier, mirrored = np.nanmax(heights, axis=1), np.nanmin(heights, axis=1)
        if self._solver.geometry.lifts.min() > 0:
            # The configuration puts the source below all the microphones.
            likelier, mirrored = mirrored, likelier
        low, middle, high = np.quantile(likelier, [0.1, 0.5, 0.9])
        place = f"z = {middle:.2f} m"
        if np.median(likelier - mirrored):
            place += f" (or its mirror image, {np.median(mirrored):.2f} m)"
        condition = "If array.mics is right"
        if not is_checked:
            condition = (
                "With four microphones, wrong coordinates or channels look the same, so run "
                "`rtloc check` or `rtloc survey` first. If those are right"
            )
        return (
            f"the delays do not fit source.height, but they would fit a source at {place}. "
            f"{condition}, write under [source]: height = [{low - margin:.2f}, {high + margin:.2f}]"
        )

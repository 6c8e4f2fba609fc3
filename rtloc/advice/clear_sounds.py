"""The ranges of the seconds in which the pairs showed one sound, whatever became of it."""

from collections import deque

import numpy as np

from rtloc.arrays import Floats
from rtloc.geometry.measurement import Measurement
from rtloc.solvers.solver import BEARING, Solver

MOST_KEPT = 60
"""No more than this many of the latest such seconds are kept."""
NO_DELAY_ERRORS = 2
"""Ranges that spread by less than this many of their errors are those of electrical noise."""
NO_DELAY_SIGMAS = 3
"""They may spread by this many deviations of the survey more, for a talker in the very middle."""
DISTINCT_SHARE = 1 / 3
"""Two sounds come from different places if their ranges differ by this share of the aperture."""


class ClearSounds:
    """Other configurations are tried on these."""

    def __init__(self, position_std: float) -> None:
        self._position_std = position_std
        self._kept: deque[Floats] = deque(maxlen=MOST_KEPT)
        self.error = 0.0
        """The metres to which a range is good."""

    def add(self, ranges: Floats, error: float) -> bool:
        """Keep one second's ranges, unless they have no delay, and tell whether they were kept."""
        self.error = error
        if np.ptp(ranges) < NO_DELAY_ERRORS * error + NO_DELAY_SIGMAS * self._position_std:
            return False
        self._kept.append(ranges)
        return True

    @property
    def ranges(self) -> Floats:
        """They are (seconds, mics)."""
        return np.array(self._kept)

    def count_places(self, aperture: float) -> int:
        distinct: list[Floats] = []
        for ranges in self._kept:
            if all(np.ptp(ranges - other) > DISTINCT_SHARE * aperture for other in distinct):
                distinct.append(ranges)
        return len(distinct)

    def share_explained(self, solver: Solver, order: list[int] | None = None) -> float:
        """Give the share that fit a place, with the channels as they are or in another `order`."""
        ranges = self.ranges if order is None else self.ranges[:, order]
        count, mics = ranges.shape
        noise = np.broadcast_to(self.error**2 * np.eye(mics), (count, mics, mics))
        outcomes = solver.locate(Measurement(ranges, noise, np.ones(ranges.shape, bool)))
        return float(np.mean((outcomes.outcome <= BEARING) & outcomes.used.all(axis=1)))

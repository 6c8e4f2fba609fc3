"""How unsure a surveyed array's place and turn in the room are. Its own delays cannot show them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import f as fisher

from rtloc.arrays import Floats, as_points
from rtloc.scoring import CHI2_95
from rtloc.survey.fitting import FLOOR_MOTIONS, floor_motions

COVERED = 0.95
"""The ellipses are to hold the truth this often."""


@dataclass(frozen=True)
class Axes:
    """The array may be turned about a pivot, and, apart from that, shifted."""

    pivot: complex
    rotation_std: float
    """In radians."""
    origin_std: float
    """In metres, along each axis."""

    @classmethod
    def from_guess(cls, points: Floats, guess: Floats) -> Axes:
        """The points (n, 3) lie as near to their guess as they can, and share its mean error.

        How far each had to move shows how good the guess was. A few moves show that only roughly,
        so the deviations are those of Student's t, at the level of the ellipses.
        """
        plan = as_points(points[:, :2])
        freedom = 2 * len(plan) - FLOOR_MOTIONS
        variance = (abs(plan - as_points(guess[:, :2])) ** 2).sum() / freedom
        variance *= 2 * fisher.ppf(COVERED, 2, freedom) / CHI2_95[2]
        squared_arms = (abs(plan - plan.mean()) ** 2).sum()
        return cls(
            pivot=complex(plan.mean()),
            rotation_std=float(np.sqrt(variance / squared_arms)),
            origin_std=float(np.sqrt(variance / len(plan))),
        )

    @classmethod
    def from_cov(cls, points: Floats, cov: Floats) -> Axes:
        """Take the part of the points' covariance (3 · n, 3 · n) that moves them as a whole."""
        motion_of_error = np.linalg.pinv(floor_motions(points))
        motions = motion_of_error @ cov @ motion_of_error.T
        turn_variance = motions[2, 2]
        shift_per_turn = motions[:2, 2] / turn_variance
        of_pivot = motions[:2, :2] - turn_variance * np.outer(shift_per_turn, shift_per_turn)
        # The pivot is the point at which a turn undoes the shift that comes with it.
        pivot = as_points(points[:, :2]).mean() + 1j * complex(*shift_per_turn)
        return cls(
            pivot=complex(pivot),
            rotation_std=float(np.sqrt(turn_variance)),
            origin_std=float(np.sqrt(of_pivot.trace() / 2)),
        )

    def error_at(self, metres: float) -> float:
        """Give the RMS error that the axes add to a place this far from the pivot."""
        return float(np.sqrt(2 * self.origin_std**2 + (metres * self.rotation_std) ** 2))

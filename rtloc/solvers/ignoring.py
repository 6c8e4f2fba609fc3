"""Tells which fixes come from the places that `source.ignore` names."""

import numpy as np

from rtloc.arrays import OFF_ZERO, Mask, principal_axes
from rtloc.geometry.region import Region
from rtloc.solvers.admission import REACH_SIGMAS
from rtloc.solvers.solutions import Solutions
from rtloc.solvers.solver import GATE, Outcomes

TRIED_SIGMAS = np.linspace(-REACH_SIGMAS, REACH_SIGMAS, 17)
"""An answer is tried at these points of its error, since a television is thinner than that."""


@np.errstate(all="ignore")
def is_ignored(outcomes: Outcomes, shapes: tuple[Region, ...]) -> Mask:
    """Mark the measurements that have an answer in one of the shapes, within its error, (n,)."""
    ignored = np.zeros(len(outcomes.outcome), bool)
    if not shapes:
        return ignored
    is_answer = outcomes.counted.copy()
    # A television may stand outside the region. Its sound is then no rejection either.
    is_answer[:, 0] = outcomes.outcome != GATE
    found = outcomes.solutions
    for shape in shapes:
        # Every bearing would point into a shape around the array itself.
        points_at = not shape.holds_origin and _points_at(found, shape)
        hits = np.where(found.ranged, _reaches_into(found, shape), points_at)
        ignored |= (hits & is_answer).any(axis=1)
    return ignored


def _reaches_into(found: Solutions, shape: Region) -> Mask:
    variance, _, axis = principal_axes(found.cov)
    points = found.x[..., None] + (np.sqrt(variance) * axis)[..., None] * TRIED_SIGMAS
    reaches: Mask = np.any(shape.contains(points), axis=-1)
    return reaches


def _points_at(found: Solutions, shape: Region) -> Mask:
    turns = np.sqrt(found.bearing_variance)[..., None] * TRIED_SIGMAS
    directions = np.exp(1j * (np.angle(found.x + OFF_ZERO)[..., None] + turns))
    points_at: Mask = np.any(shape.reach(directions) > 0, axis=-1)
    return points_at

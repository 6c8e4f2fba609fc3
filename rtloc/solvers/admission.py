"""Which candidates count: those that pass the gate, lie in the region, and differ."""

import numpy as np

from rtloc.arrays import Mask, inverse, principal_axes, quadratic_form
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.refine import moved
from rtloc.solvers.solutions import Solutions

REACH_SIGMAS = 2.0
"""How far a source may be from its candidate, for the region's sake and for merging."""


def in_region(found: Solutions, geometry: Geometry, region: Region) -> Mask:
    """Inside; or, without a range, in a direction where the region reaches far enough out."""
    inside = region.contains(found.x)
    if found.ranged.all():
        return inside
    distance = abs(found.x) + 1e-100
    outward = found.x / distance
    sigma = np.sqrt(quadratic_form(found.cov, outward))
    # A plane wave has no covariance: any range fits it.
    nearest = np.fmax(distance / (1 + REACH_SIGMAS * sigma / distance), 0)
    reachable = (region.reach(outward) > nearest) & (distance > geometry.aperture)
    either: Mask = inside | (reachable & ~found.ranged)
    return either


def touches_region(found: Solutions, geometry: Geometry, region: Region) -> Mask:
    """Whether an end of the ellipse is inside: such a twin may still be the truth."""
    variance, _, axis = principal_axes(found.cov)
    step = (REACH_SIGMAS * np.sqrt(variance) * axis)[..., None] * np.array([1, -1])
    touches: Mask = np.any(region.contains(moved(geometry, found.x[..., None], step)), -1)
    return touches & found.ranged


def distinct(found: Solutions, counted: Mask) -> Mask:
    """`counted` without the candidates that repeat an earlier one."""
    gap = found.x[:, :, None] - found.x[:, None]
    holds = quadratic_form(inverse(found.cov)[:, :, None], gap) < REACH_SIGMAS**2
    z_variance = found.z_variance[:, :, None] + found.z_variance[:, None]
    holds &= (found.z[:, :, None] - found.z[:, None]) ** 2 <= REACH_SIGMAS**2 * z_variance
    turn = np.angle(found.x[:, :, None] * found.x[:, None].conjugate())
    variance = found.bearing_variance[:, :, None] + found.bearing_variance[:, None]
    unranged = ~found.ranged[:, :, None] & ~found.ranged[:, None]
    # A candidate's own ellipse shrinks towards a microphone, so the earlier one's decides.
    same = np.where(
        unranged, turn**2 < REACH_SIGMAS**2 * variance, holds & found.ranged[:, :, None]
    )
    kept = counted.copy()
    for later in range(1, kept.shape[1]):
        kept[:, later] &= ~(same[:, :later, later] & kept[:, :later]).any(1)
    return kept

"""Says which solutions count: those that lie in the region, and that differ from each other."""

import numpy as np

from rtloc.arrays import OFF_ZERO, Mask, inverse, principal_axes, quadratic_form
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.refine import moved
from rtloc.solvers.solutions import Solutions

REACH_SIGMAS = 2.0
"""A source may be this many deviations from its solution, for the region's sake and for merging."""


def in_region(found: Solutions, geometry: Geometry, region: Region) -> Mask:
    """Mark the solutions inside. One without a range needs only the region to lie that way."""
    is_inside = region.contains(found.x)
    if found.ranged.all():
        return is_inside
    distance = abs(found.x) + OFF_ZERO
    outward = found.x / distance
    sigma = np.sqrt(quadratic_form(found.cov, outward))
    # Far out, the error is Gaussian in 1/range. A plane wave has NaN here, and fits any range.
    nearest = np.fmax(distance / (1 + REACH_SIGMAS * sigma / distance), 0)
    is_reachable = (region.reach(outward) > nearest) & (distance > geometry.aperture)
    either: Mask = is_inside | (is_reachable & ~found.ranged)
    return either


def touches_region(found: Solutions, geometry: Geometry, region: Region) -> Mask:
    """Mark the solutions with an end of their ellipse inside. Such a twin may be the truth."""
    variance, _, axis = principal_axes(found.cov)
    half_axis = REACH_SIGMAS * np.sqrt(variance) * axis
    ends = moved(geometry, found.x[..., None], np.stack([half_axis, -half_axis], axis=-1))
    touches: Mask = np.any(region.contains(ends), axis=-1)
    return touches & found.ranged


def distinct(found: Solutions, counted: Mask) -> Mask:
    """Take those out of `counted` (n, K) that repeat an earlier solution."""
    earlier, later = found[:, :, None], found[:, None]
    is_same = np.where(
        earlier.ranged,
        _is_same_place(earlier, later),
        ~later.ranged & _is_same_bearing(earlier, later),
    )
    kept = counted.copy()
    for index in range(1, kept.shape[1]):
        repeats = is_same[:, :index, index] & kept[:, :index]
        kept[:, index] &= ~repeats.any(axis=1)
    return kept


def _is_same_place(earlier: Solutions, later: Solutions) -> Mask:
    """An ellipse shrinks towards a microphone, so that of the earlier solution alone decides."""
    in_ellipse = quadratic_form(inverse(earlier.cov), earlier.x - later.x) < REACH_SIGMAS**2
    z_variance = earlier.z_variance + later.z_variance
    is_same: Mask = in_ellipse & ((earlier.z - later.z) ** 2 <= REACH_SIGMAS**2 * z_variance)
    return is_same


def _is_same_bearing(earlier: Solutions, later: Solutions) -> Mask:
    turn = np.angle(earlier.x * later.x.conjugate())
    is_same: Mask = turn**2 < REACH_SIGMAS**2 * (earlier.bearing_variance + later.bearing_variance)
    return is_same

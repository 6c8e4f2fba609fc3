"""The one measure of whether two answers are of the same place."""

from math import hypot, sqrt

from rtloc.arrays import Floats, turn_between
from rtloc.fixes.fix import Place, Solution

SWAY_METRES = 0.1
"""The answers of someone who stays in a seat scatter by this deviation, beyond their own errors."""
SWAY_DEGREES = 4.0
"""Their bearings scatter by this deviation."""
DEGREES_A_METRE = 30.0
"""A walk of a metre turns a bearing by this much, as seen from about two metres away."""
SAME_SOURCE = 9.0
"""Two answers can be of one source up to this `misfit`, which is three deviations."""
SAME_SEAT = 4.0
"""Up to this `misfit`, the source has not moved."""
CHANGING_SHARE = 0.15
"""Most of an ellipse is the same for every fix of a seat. This share changes, as a head nods."""


def misfit(one: Solution, other: Solution, walk: float = 0.0) -> float:
    """Give the χ² of their gap, for a source that may have walked that many metres meanwhile.

    Places are compared if both have a range, and otherwise bearings.
    """
    walk_std = walk / sqrt(SAME_SOURCE)
    if one.has_range and other.has_range and one.place and other.place:
        return _place_misfit(one.place, other.place, SWAY_METRES + walk_std)
    turn = turn_between(one.direction.bearing, other.direction.bearing)
    errors = hypot(one.direction.bearing_std, other.direction.bearing_std)
    leeway = SWAY_DEGREES + DEGREES_A_METRE * walk_std
    return turn**2 / (errors**2 / 2 + leeway**2)


def _place_misfit(one: Place, other: Place, leeway: float) -> float:
    (xx, xy), (_, yy) = (_changing(one) + _changing(other)).tolist()
    xx += leeway**2
    yy += leeway**2
    x, y = one.x - other.x, one.y - other.y
    return float((yy * x * x - 2 * xy * x * y + xx * y * y) / abs(xx * yy - xy * xy))


def _changing(place: Place) -> Floats:
    """Give the part of a place's covariance by which the next fix of its source may differ."""
    noise = place.cov / 2 if place.noise_cov is None else place.noise_cov
    return noise + CHANGING_SHARE * place.cov

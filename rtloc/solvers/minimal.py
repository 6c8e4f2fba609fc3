"""The closed form for any three microphones, at uneven heights or on a line.

With r the range to the first microphone, each of the two range differences is a plane in the space
of (x, y, r). The planes meet in a line, and that meets the quadric x² + y² + lift² = r² twice.
"""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import OFF_ZERO, TINY, Floats, Heights, Indices, Mask, Points, cross, dot
from rtloc.geometry.microphones import Geometry


@dataclass(frozen=True)
class _Line:
    """The points foot + step · along, with the ranges foot_range + step · along_range."""

    foot: Points
    foot_range: Floats
    along: Points
    along_range: Floats


def solve_triples(geometry: Geometry, triples: Indices, ranges: Floats, z: Heights = 0.0) -> Points:
    """Give both solutions (..., 2) for the microphones `triples` (..., 3) and their `ranges`.

    Where the line misses the quadric, the nearest point stands in, and a root of negative range
    gives way to a far point. Neither of those fits exactly: they are starts for `refine`.
    """
    mics = geometry.points[triples]
    squared_lifts = (geometry.lifts[triples] - np.asarray(z)[..., None]) ** 2
    tau = ranges[..., 1:] - ranges[..., :1]
    line = _line_of_planes(mics[..., 1:] - mics[..., :1], tau, squared_lifts)
    steps = _steps_to_quadric(line, squared_lifts[..., 0])

    x = line.foot[..., None] + steps * line.along[..., None]
    first_range = line.foot_range[..., None] + steps * line.along_range[..., None]
    has_negative_range = first_range + tau.min(axis=-1, initial=0)[..., None] < 0
    at_both_ends = geometry.far * np.array([1, -1]) * (line.along[..., None] + OFF_ZERO)
    x = np.where(np.isfinite(x), x, at_both_ends)
    return _within_horizon(x, has_negative_range, mics[..., :1], geometry.far)


def _line_of_planes(sides: Points, tau: Floats, squared_lifts: Floats) -> _Line:
    """Intersect the planes side · x + τ r = level, with x counted from the first microphone."""
    levels = (dot(sides, sides) + squared_lifts[..., 1:] - squared_lifts[..., :1] - tau**2) / 2
    side_1, side_2 = sides[..., 0], sides[..., 1]
    tau_1, tau_2 = tau[..., 0], tau[..., 1]
    level_1, level_2 = levels[..., 0], levels[..., 1]

    # The line runs along the cross product of the normals n = (side, τ).
    along = 1j * (tau_1 * side_2 - tau_2 * side_1)
    along_range = cross(side_1, side_2)
    squared_length = dot(along, along) + along_range**2 + TINY

    # Its point nearest to the origin is (level_1 n_2 - level_2 n_1) × along / |along|².
    mixed_side = level_1 * side_2 - level_2 * side_1
    mixed_tau = level_1 * tau_2 - level_2 * tau_1
    foot = 1j * (mixed_tau * along - along_range * mixed_side) / squared_length
    return _Line(foot, cross(mixed_side, along) / squared_length, along, along_range)


def _steps_to_quadric(line: _Line, squared_lift: Floats) -> Floats:
    """Solve a·step² + 2b·step + c = 0 in the form that does not cancel, to (..., 2)."""
    a = dot(line.along, line.along) - line.along_range**2
    b = dot(line.along, line.foot) - line.along_range * line.foot_range
    c = dot(line.foot, line.foot) + squared_lift - line.foot_range**2
    discriminant = b * b - a * c
    stable = -(b + np.copysign(np.sqrt(np.maximum(discriminant, 0)), b))
    first = stable / a
    second = np.where(discriminant > 0, c / stable, first)
    steps = np.stack([first, second], axis=-1)
    # Each root keeps its place as z varies, even where b changes sign.
    return np.where(np.signbit(b)[..., None], steps[..., ::-1], steps)


def _within_horizon(x: Points, has_negative_range: Mask, first_mic: Points, far: float) -> Points:
    """Count the roots from the centroid, and put those that are no real place on the horizon."""
    heading = np.where(has_negative_range, -x, x) + OFF_ZERO
    on_horizon = heading / abs(heading) * far
    return np.where(has_negative_range | (abs(x) > far), on_horizon, x + first_mic)

"""The closed form for any three microphones: at uneven heights, or on a line."""

import numpy as np

from rtloc.arrays import TINY, Floats, Heights, Indices, Points, dot
from rtloc.geometry.microphones import Geometry


def solve_triples(geometry: Geometry, triples: Indices, ranges: Floats, z: Heights = 0.0) -> Points:
    """Both solutions, (..., 2), for microphones `triples` (..., 3) with `ranges` (..., 3).

    Two range differences are two planes in (x, y, r), with r the range to the first microphone.
    Their line of intersection meets the quadric x² + y² + lift² = r² twice. Where it misses, the
    nearest point stands in, and a root of negative range gives way to a far point. Neither of
    those fits exactly: they are starts for `refine`.
    """
    mics = geometry.points[triples]
    lifts = (geometry.lifts[triples] - np.asarray(z)[..., None]) ** 2
    sides, tau = mics[..., 1:] - mics[..., :1], ranges[..., 1:] - ranges[..., :1]
    level = (dot(sides, sides) + lifts[..., 1:] - lifts[..., :1] - tau**2) / 2
    (s1, s2), (t1, t2), (l1, l2) = ((a[..., 0], a[..., 1]) for a in (sides, tau, level))

    # The cross product of the planes' normals (s, t), and the line's point nearest the origin.
    along, rise = 1j * (t1 * s2 - t2 * s1), (s1.conjugate() * s2).imag
    norm = dot(along, along) + rise**2 + TINY
    mixed, mixed_tau = l1 * s2 - l2 * s1, l1 * t2 - l2 * t1
    foot = 1j * (mixed_tau * along - rise * mixed) / norm
    foot_range = (mixed.conjugate() * along).imag / norm

    a = dot(along, along) - rise**2
    b = dot(along, foot) - rise * foot_range
    c = dot(foot, foot) + lifts[..., 0] - foot_range**2
    discriminant = b * b - a * c
    stable = -(b + np.copysign(np.sqrt(np.maximum(discriminant, 0)), b))
    first = stable / a
    steps = np.stack([first, np.where(discriminant > 0, c / stable, first)], -1)
    # Each root keeps its place as z varies, even where b changes sign.
    steps = np.where(np.signbit(b)[..., None], steps[..., ::-1], steps)
    x = foot[..., None] + steps * along[..., None]
    behind = foot_range[..., None] + steps * rise[..., None] < -tau.min(-1, initial=0)[..., None]
    x = np.where(np.isfinite(x), x, geometry.far * np.array([1, -1]) * (along[..., None] + 1e-100))
    beyond = behind | (abs(x) > geometry.far)
    heading = np.where(behind, -x, x) + 1e-100
    solutions: Points = np.where(beyond, heading / abs(heading) * geometry.far, x + mics[..., :1])
    return solutions

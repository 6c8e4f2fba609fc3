"""Mahalanobis projections on the hexagon's facets and on the ellipse, in closed form.

`metric` is Σ⁻¹, (..., 2, 2).
"""

import numpy as np

from rtloc.arrays import TINY, Floats, Indices, Points, as_points, dot, principal_axes
from rtloc.paper.triangle import Triangle


def _times(metric: Floats, vector: Points) -> Points:
    columns = as_points(metric)
    product: Points = columns[..., 0] * vector.real + columns[..., 1] * vector.imag
    return product


def onto_facets(triangle: Triangle, tau: Points, metric: Floats) -> tuple[Points, Floats]:
    """(29): the nearest point of each facet's feasible part, and how far along it is. (..., 6).

    The part runs from a vertex R (0) to a cusp T (1). Clamping to it takes in both as candidates,
    the cusps being the two that Algorithm 2 misses.
    """
    along = triangle.cusps - triangle.vertices
    normal = _times(metric[..., None, :, :], along)
    share = np.clip(dot(tau[..., None] - triangle.vertices, normal) / dot(along, normal), 0, 1)
    return triangle.vertices + share * along, share


def _in_ellipse_axes(
    triangle: Triangle, tau: Points, metric: Floats
) -> tuple[Floats, Points, Points]:
    """(32) as d·sin φ·cos φ - g₁·sin φ + g₂·cos φ = 0: d, g, and the axis that φ counts from."""
    larger, smaller, axis = principal_axes(triangle.ellipse.T @ metric @ triangle.ellipse)
    g = _times(triangle.ellipse, _times(metric, tau)) * axis.conjugate()
    scale = larger - smaller + abs(g) + TINY
    return (larger - smaller) / scale, g / scale, axis


def _resolvent(d: Floats, g: Points) -> tuple[Floats, Floats]:
    """p and q of m³ + p·m + q, the resolvent of the quartic that (30) comes to."""
    return dot(g, g) - d * d, 2 * d * abs(g.real * g.imag)


def astroid(triangle: Triangle, tau: Points, metric: Floats) -> Floats:
    """The sextic F of Section 4.3 times a positive factor: negative inside the astroid."""
    p, q = _resolvent(*_in_ellipse_axes(triangle, tau, metric)[:2])
    discriminant: Floats = 4 * p**3 + 27 * q**2
    return discriminant


def projection_count(triangle: Triangle, tau: Points, metric: Floats) -> Indices:
    """(35): 4 real projections on the ellipse inside the astroid, 3 on it, 2 outside."""
    count: Indices = 3 - np.sign(astroid(triangle, tau, metric)).astype(int)
    return count


def _lowest_root(p: Floats, q: Floats) -> Floats:
    """The lowest root of m³ + p·m + q for q ≥ 0, by Cardano or, with three real ones, by Viète."""
    excess = q * q / 4 + p * p * p / 27
    u = np.cbrt(q / 2 + np.sqrt(abs(excess))) + 1e-100
    radius = np.sqrt(abs(p) / 3) + 1e-100
    viete = -2 * radius * np.cos(np.arccos(np.minimum(q / (2 * radius**3), 1)) / 3)
    return np.where(excess > 0, -q / (u * u + p / 3 + (p / (3 * u)) ** 2), viete)


def onto_ellipse(triangle: Triangle, tau: Points, metric: Floats) -> Points:
    """The solutions of (30), as unit directions of a far source, (..., 4).

    They are where a hyperbola meets the unit circle. One conic of the pencil of the two is a pair
    of lines, and a line meets a circle in closed form. Where only the first two are real, the last
    two are some other point of the ellipse, which cannot be nearer than the true minimum.
    """
    d, g, axis = _in_ellipse_axes(triangle, tau, metric)
    g1, g2 = abs(g.real), abs(g.imag)
    m = _lowest_root(*_resolvent(d, g))
    p1, p2 = np.sqrt(m * m + g1 * g1), np.sqrt(m * m + g2 * g2)
    p3 = (d - m) * (g1 - g2) / (p1 + p2 + TINY)

    directions = np.empty((*np.shape(d), 4), complex)
    lines = (g2 + p2 - 1j * (g1 + p1), m), (m - d - p3 + 1j * (d - m - p3), -g1 - g2 - p1 - p2)
    for index, (normal, offset) in enumerate(lines):
        length = abs(normal + 1e-150)
        foot = np.clip(offset / length, -1, 1)
        turn = foot + 1j * np.sqrt(1 - foot * foot)
        directions[..., 2 * index] = (normal + 1e-150) / length * turn
        directions[..., 2 * index + 1] = (normal + 1e-150) / length * turn.conjugate()
    directions.real *= np.copysign(1, g.real)[..., None]
    directions.imag *= np.copysign(1, g.imag)[..., None]
    turned: Points = directions * axis[..., None]
    return turned

"""Names for the arrays that pass between functions, and closed forms for 2 x 2 matrices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Points: TypeAlias = NDArray[Any]
"""Points or vectors of the plane as complex numbers, x + iy: one array operation, not two."""
Heights: TypeAlias = NDArray[Any] | float
"""Metres over the source's plane."""

TINY = 1e-300
"""Keeps 0 / 0 at 0 without disturbing any other quotient."""
OFF_ZERO = 1e-100
"""Added to a vector, it gives one of no length a direction. Its square is still a number."""


def as_xy(points: Points) -> Floats:
    """Complex (...) as real (..., 2)."""
    return np.asarray(points, complex)[..., None].view(float)


def as_points(xy: Floats) -> Points:
    """Real (..., 2) as complex (...)."""
    return np.ascontiguousarray(xy, float).view(complex)[..., 0]


def dot(a: Points, b: Points) -> Floats:
    product: Floats = a.real * b.real + a.imag * b.imag
    return product


def cross(a: Points, b: Points) -> Floats:
    """The signed area that two vectors span, positive if b lies counter-clockwise of a."""
    area: Floats = (a.conjugate() * b).imag
    return area


def bearing_of(points: Points) -> Floats:
    """Degrees counter-clockwise from +x, in [0, 360)."""
    # Adding first keeps a tiny negative angle from rounding up to 360.
    degrees: Floats = (np.degrees(np.arctan2(points.imag, points.real)) + 360) % 360
    return degrees


def wrapped(degrees: float) -> float:
    """The same bearing in [0, 360)."""
    # A tiny negative angle comes out of the first remainder as 360.
    return degrees % 360 % 360


def turn_between(a: float, b: float) -> float:
    """The degrees by which bearing a lies counter-clockwise of b, in [-180, 180)."""
    return (a - b + 180) % 360 - 180


def symmetric(xx: Floats, xy: Floats, yy: Floats) -> Floats:
    matrix = np.empty((*np.shape(xx), 2, 2))
    matrix[..., 0, 0], matrix[..., 1, 1] = xx, yy
    matrix[..., 0, 1] = matrix[..., 1, 0] = xy
    return matrix


def inverse(matrix: Floats) -> Floats:
    """The inverse of symmetric (..., 2, 2) matrices; not finite where one is singular."""
    xx, xy, yy = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 1]
    scale = 1 / (xx * yy - xy * xy)
    return symmetric(yy * scale, -xy * scale, xx * scale)


def quadratic_form(matrix: Floats, vector: Points) -> Floats:
    """vᵀ M v for symmetric (..., 2, 2) matrices."""
    x, y = vector.real, vector.imag
    form: Floats = (matrix[..., 0, 0] * x + 2 * matrix[..., 0, 1] * y) * x
    form += matrix[..., 1, 1] * y * y
    return form


def principal_axes(matrix: Floats) -> tuple[Floats, Floats, Points]:
    """The larger and the smaller eigenvalue, and the unit eigenvector of the larger."""
    xx, xy, yy = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 1]
    skew = (xx - yy) / 2 + 1j * xy
    larger = (xx + yy) / 2 + abs(skew)
    smaller = np.maximum(xx * yy - xy * xy, 0) / (larger + TINY)
    return larger, smaller, np.sqrt((skew + 1e-150) / abs(skew + 1e-150))


def from_axes(along: Floats, across: Floats, axis: Points) -> Floats:
    """The symmetric matrix with eigenvalue `along` on the unit vector `axis`."""
    x, y = axis.real, axis.imag
    return symmetric(
        along * x * x + across * y * y, (along - across) * x * y, along * y * y + across * x * x
    )

"""Where rays and places meet, by least squares."""

import numpy as np

from rtloc.arrays import Floats, inverse

LEAST_INFORMATION = 1e-9
"""It keeps parallel rays from making a matrix singular."""


def across(angles: Floats) -> Floats:
    """Give the information (n, 2, 2) of rays at these radians: the projection across each."""
    normals = np.stack([-np.sin(angles), np.cos(angles)], axis=-1)
    projections: Floats = normals[..., None] * normals[..., None, :]
    return projections


def crossing_of(anchors: Floats, information: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the point (..., 2) that lies nearest to some rays and places, and its covariance.

    Each has an anchor (n, 2) that it passes through, `information` (n, 2, 2) on the way from
    there, and a weight (..., n).

    >>> starts, angles = np.array([[0.0, 0.0], [2.0, 0.0]]), np.radians([45, 135])
    >>> crossing_of(starts, across(angles), np.ones(2))[0].round(6).tolist()
    [1.0, 1.0]
    """
    cov = inverse(np.tensordot(weights, information, axes=1) + LEAST_INFORMATION * np.eye(2))
    # Counting from one of the anchors keeps the digits of map coordinates.
    origin = anchors[0]
    information_vector = weights @ np.vecdot(information, (anchors - origin)[:, None])
    return origin + np.vecdot(cov, information_vector[..., None, :]), cov

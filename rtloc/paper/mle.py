"""Algorithms 1 and 2: the maximum-likelihood estimate under each of the four models."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, Points, inverse, quadratic_form
from rtloc.paper.projections import onto_ellipse, onto_facets
from rtloc.paper.triangle import HALF_LINES, Triangle

KINDS = ("interior", "edge", "vertex", "infinity")
INTERIOR, EDGE, VERTEX, INFINITY = range(4)


@dataclass(frozen=True)
class Restricted:
    """One estimate per model, each field (n, 4). At infinity, `x` is at `Geometry.far`."""

    x: Points
    tau: Points
    chi2: Floats
    kind: Indices


def restricted_mles(
    triangle: Triangle, tau: Points, cov: Floats, *, within: float = np.inf
) -> Restricted:
    """Solve (28) under all models for measurements (n,) with covariances (n, 2, 2).

    A feasible τ is projected only if a boundary may lie `within` that χ² of it; the models that
    this passes over get an infinite χ².
    """
    x, feasible = triangle.invert(tau)
    found = Restricted(
        np.where(feasible, x, 0),
        tau[:, None].repeat(4, 1),
        np.where(feasible, 0, np.inf),
        np.zeros(x.shape, int),
    )
    (rows,) = (~feasible[:, 0] | _near_a_boundary(triangle, tau, cov, within)).nonzero()
    if len(rows):
        nearest = _nearest_on_boundaries(triangle, tau[rows], inverse(cov[rows]))
        for whole, part in zip(vars(found).values(), vars(nearest).values(), strict=True):
            whole[rows] = np.where(feasible[rows], whole[rows], part)
    return found


def _near_a_boundary(triangle: Triangle, tau: Points, cov: Floats, chi2: float) -> Mask:
    """Errs towards True: no direction of the τ-plane has more variance than Σ's trace."""
    reach = np.sqrt(chi2 * (cov[:, 0, 0] + cov[:, 1, 1]))
    # The ellipse's shorter semi-axis is at least its determinant over its Frobenius norm.
    semi_axis = 2 * triangle.area / np.hypot(*triangle.lengths[:2])
    to_ellipse = abs(abs(triangle.direction(tau)) - 1) * semi_axis
    near: Mask = np.minimum(triangle.slack(tau).min(-1) / np.sqrt(2), to_ellipse) <= reach
    return near


def _nearest_on_boundaries(triangle: Triangle, tau: Points, metric: Floats) -> Restricted:
    """Lines 2 to 5 of both algorithms, over six facet parts and four points of the ellipse."""
    on_facets, share = onto_facets(triangle, tau, metric)
    directions = onto_ellipse(triangle, tau, metric)
    points = np.concatenate([on_facets, triangle.tau_at_infinity(directions)], 1)
    distance = quadratic_form(metric[:, None], points - tau[:, None])

    # (33), (34): an arc of the ellipse bounds the model whose region is open in that direction.
    arc_owner = triangle.model_of(directions * 1e12 * triangle.geometry.aperture)
    best = np.empty((len(tau), 4), int)
    for model in range(4):
        allowed = distance.copy()
        allowed[:, :6][:, (HALF_LINES[:, 0] != model - 1) & (model > 0)] = np.inf
        allowed[:, 6:][arc_owner != model] = np.inf
        best[:, model] = allowed.argmin(1)

    rows, line = np.arange(len(tau))[:, None], np.minimum(best, 5)
    nearest, share = points[rows, best], share[rows, line]
    kind = np.where((best > 5) | (share == 1), INFINITY, np.where(share == 0, VERTEX, EDGE))
    x = triangle.geometry.points[HALF_LINES[line, 0]]
    on_edge, at_infinity = kind == EDGE, kind == INFINITY
    x[on_edge] = triangle.on_half_line(line[on_edge], nearest[on_edge])
    x[at_infinity] = triangle.geometry.far * triangle.direction(nearest[at_infinity])
    return Restricted(x, nearest, distance[rows, best], kind)

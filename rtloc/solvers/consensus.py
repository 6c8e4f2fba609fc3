"""Triples propose positions, the other microphones vote, and the inliers are refined."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from rtloc.arrays import TINY, Floats, Heights, Indices, Mask, Points, as_xy
from rtloc.geometry.measurement import weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.minimal import solve_triples
from rtloc.solvers.refine import chi2_at, refine, residuals

MOST_TRIPLES = 84
"""With half the microphones wrong, one triple in ten is clean, so that all of these fail for one
sound in 7,000. A fixed number keeps the cost linear in the microphones."""
INLIER_SIGMAS = 5.0
"""Wide, because a proposal carries its own triple's errors. The gate then has the last word."""
HOPELESS = 300.0
"""A second solution that starts at this many times the first one's χ² is not worth refining."""


def fit_by_consensus(
    geometry: Geometry,
    ranges: Floats,
    cov: Floats,
    heard: Mask,
    critical: Callable[[Indices], Floats],
) -> tuple[Points, Floats, Mask]:
    """Two solutions (n, 2), their χ², and the microphones (n, N) that they rest on.

    The second is the twin or the mirror image, where there is one. The worst microphone is left
    out until the gate passes.
    """
    quorum = quorum_of(heard, unknowns=3)
    x, _, used = best_triple(geometry, ranges, cov, heard, quorum, np.zeros(1))
    chi2 = np.full(x.shape, np.inf)
    rows = np.arange(len(x))
    while len(rows):
        weight = weight_of(cov[rows], used[rows])
        start = chi2_at(geometry, x[rows], ranges[rows, None], weight[:, None])
        which, root = (start < HOPELESS * (start.min(1, keepdims=True) + 1)).nonzero()
        at = rows[which], root
        chi2[rows] = start
        x[at], chi2[at] = refine(
            geometry, x[at], ranges[at[0]], weight[which], np.zeros(len(which))
        )

        count = used[rows].sum(1)
        again = (chi2[rows].min(1) >= critical(count - 3)) & (count > quorum[rows])
        rows, weight = rows[again], weight[again]
        if len(rows):
            best = x[rows, chi2[rows].argmin(1)]
            used[rows, worst_microphone(geometry, best, 0.0, ranges[rows], weight)] = False
    return x, chi2, used


def quorum_of(heard: Mask, unknowns: int) -> Indices:
    """How many microphones must stay: half, and one more than the fit needs."""
    quorum: Indices = np.minimum(heard.sum(1), np.maximum((heard.sum(1) + 1) // 2, unknowns + 1))
    return quorum


@cache
def _triples_among(count: int, wanted: int) -> Indices:
    if comb(count, 3) <= wanted:
        return np.resize(list(combinations(range(count), 3)), (wanted, 3))
    return np.random.default_rng(count).random((wanted, count)).argsort(1)[:, :3]


def best_triple(
    geometry: Geometry, ranges: Floats, cov: Floats, heard: Mask, quorum: Indices, heights: Floats
) -> tuple[Points, Indices, Mask]:
    """The triple that the most microphones agree with, at any of the evenly spaced `heights`.

    Returns both its solutions (n, 2), the triple (n, 3), and those microphones (n, N).
    """
    rows, wanted = np.arange(len(ranges)), min(comb(len(geometry), 3), MOST_TRIPLES)
    picks = np.array([_triples_among(count, wanted) for count in heard.sum(1).tolist()])
    triples = np.argsort(~heard, 1, kind="stable")[rows[:, None, None], picks]
    z = np.resize(heights, max(wanted, min(len(heights) * wanted, MOST_TRIPLES)))
    triples = triples[:, np.arange(len(z)) * wanted // len(z)]
    x = solve_triples(geometry, triples, ranges[rows[:, None, None], triples], z)
    if wanted == 1:
        return x[:, 0], triples[:, 0], heard.copy()

    misfit = ranges[:, None, None] - geometry.ranges(x, z[:, None])
    misfit -= np.take_along_axis(misfit, triples[:, :, None], -1).mean(-1, keepdims=True)
    # Half a gap from the nearest height, ranges err by a small part of that gap.
    coarseness = np.ptp(heights) / len(heights) / (2 * INLIER_SIGMAS)
    squared = misfit**2 / (_variance_against_others(cov, heard) + coarseness**2)[:, None, None]
    squared = np.where(heard[:, None, None], squared, 1e12)
    # Cauchy's loss: an outlier costs much the same wherever it lies.
    cost = np.log1p(np.minimum(squared, 25 * INLIER_SIGMAS**2) / 2).sum(-1)
    best, root = np.divmod(cost.reshape(len(rows), -1).argmin(1), 2)
    squared = squared[rows, best, root]
    limit = np.maximum(np.sort(squared, 1)[rows, quorum - 1], INLIER_SIGMAS**2)
    return x[rows, best], triples[rows, best], heard & (squared <= limit[:, None])


def _variance_against_others(cov: Floats, heard: Mask) -> Floats:
    """The mean variance of each range's difference from the heard ones, (n, N)."""
    own = cov.diagonal(0, 1, 2)
    differences = own[:, :, None] + own[:, None] - 2 * cov
    mean: Floats = (differences * heard[:, None]).sum(2) / (heard.sum(1, keepdims=True) - 1)
    return mean


def worst_microphone(
    geometry: Geometry, x: Points, z: Heights, ranges: Floats, weight: Floats
) -> Indices:
    """The one without which χ² falls the most, if the position is fitted again."""
    gradients, distances = geometry.gradients(x, z)
    jacobian = as_xy(gradients)
    if geometry.half_range:
        upward = (np.asarray(z)[..., None] - geometry.lifts) / (distances + TINY)
        jacobian = np.dstack([jacobian, upward])
    jacobian = jacobian - jacobian[:, :1]
    weighted = weight @ jacobian
    spare = weight - weighted @ np.linalg.pinv(jacobian.mT @ weighted) @ weighted.mT
    pull = (weight @ residuals(geometry, x, ranges, z)[:, :, None])[:, :, 0]
    own = weight.diagonal(0, 1, 2)
    fall = pull**2 / (abs(spare.diagonal(0, 1, 2)) + 1e-6 * own + TINY)
    worst: Indices = np.where(own > 0, fall, -1).argmax(1)
    return worst

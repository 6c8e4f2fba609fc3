"""Triples propose positions, the other microphones vote, and the inliers are refined."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, Points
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
    out until the gate passes, but half of them stay, and one more than a position needs.
    """
    quorum = np.minimum(heard.sum(1), np.maximum((heard.sum(1) + 1) // 2, 4))
    x, used = _propose(geometry, ranges, cov, heard, quorum)
    chi2 = np.full(x.shape, np.inf)
    rows = np.arange(len(x))
    while len(rows):
        weight = weight_of(cov[rows], used[rows])
        start = chi2_at(geometry, x[rows], ranges[rows, None], weight[:, None])
        which, root = (start < HOPELESS * (start.min(1, keepdims=True) + 1)).nonzero()
        at = rows[which], root
        chi2[rows] = start
        x[at], chi2[at] = refine(geometry, x[at], ranges[at[0]], weight[which])

        count = used[rows].sum(1)
        again = (chi2[rows].min(1) >= critical(count - 3)) & (count > quorum[rows])
        rows, weight = rows[again], weight[again]
        if len(rows):
            best = x[rows, chi2[rows].argmin(1)]
            blame = _blame(geometry, best, ranges[rows], weight)
            used[rows, np.where(used[rows], blame, -1).argmax(1)] = False
    return x, chi2, used


@cache
def _triples_among(count: int, wanted: int) -> Indices:
    if comb(count, 3) <= wanted:
        return np.resize(list(combinations(range(count), 3)), (wanted, 3))
    return np.random.default_rng(count).random((wanted, count)).argsort(1)[:, :3]


def _propose(
    geometry: Geometry, ranges: Floats, cov: Floats, heard: Mask, quorum: Indices
) -> tuple[Points, Mask]:
    """Both solutions of the triple that the most microphones agree with, and those microphones."""
    rows, wanted = np.arange(len(ranges)), min(comb(len(geometry), 3), MOST_TRIPLES)
    picks = np.array([_triples_among(count, wanted) for count in heard.sum(1).tolist()])
    triples = np.argsort(~heard, 1, kind="stable")[rows[:, None, None], picks]
    x = solve_triples(geometry, triples, ranges[rows[:, None, None], triples])
    if wanted == 1:
        return x[:, 0], heard.copy()

    misfit = ranges[:, None, None] - geometry.ranges(x)
    misfit -= np.take_along_axis(misfit, triples[:, :, None], -1).mean(-1, keepdims=True)
    squared = misfit**2 / _variance_against_others(cov, heard)[:, None, None]
    squared = np.where(heard[:, None, None], squared, 1e12)
    # Cauchy's loss: an outlier costs much the same wherever it lies.
    cost = np.log1p(np.minimum(squared, 25 * INLIER_SIGMAS**2) / 2).sum(-1)
    triple, root = np.divmod(cost.reshape(len(rows), -1).argmin(1), 2)
    squared = squared[rows, triple, root]
    limit = np.maximum(np.sort(squared, 1)[rows, quorum - 1], INLIER_SIGMAS**2)
    return x[rows, triple], heard & (squared <= limit[:, None])


def _variance_against_others(cov: Floats, heard: Mask) -> Floats:
    """The mean variance of each range's difference from the heard ones, (n, N)."""
    own = cov.diagonal(0, 1, 2)
    differences = own[:, :, None] + own[:, None] - 2 * cov
    mean: Floats = (differences * heard[:, None]).sum(2) / (heard.sum(1, keepdims=True) - 1)
    return mean


def _blame(geometry: Geometry, x: Points, ranges: Floats, weight: Floats) -> Floats:
    """By how much χ² falls without each microphone, if the position is fitted again."""
    gradients, _ = geometry.gradients(x)
    jacobian = (gradients - gradients[:, :1])[..., None].view(float)
    weighted = weight @ jacobian
    spare = weight - weighted @ np.linalg.pinv(jacobian.mT @ weighted) @ weighted.mT
    pull = (weight @ residuals(geometry, x, ranges)[:, :, None])[:, :, 0]
    own = weight.diagonal(0, 1, 2)
    fall: Floats = pull**2 / (abs(spare.diagonal(0, 1, 2)) + 1e-6 * own + 1e-300)
    return fall

"""Triples propose positions, the other microphones vote, and those that agree are refined."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb
from typing import TypeAlias

import numpy as np

from rtloc.arrays import TINY, Floats, Heights, Indices, Mask, Points, as_xy
from rtloc.geometry.measurement import weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.minimal import solve_triples
from rtloc.solvers.refine import chi2_at, refine, residuals

Gate: TypeAlias = Callable[[Indices], Floats]
"""It takes degrees of freedom to the χ² from which a fit is refused."""

IN_PLANE = 3
"""The unknowns of a source in a known plane: x, y, and the moment at which it sounded."""
MOST_TRIPLES = 84
"""With half the microphones wrong, one triple in ten is clean, so that all of these fail for one
sound in 7,000. A fixed number keeps the cost linear in the microphones."""
INLIER_SIGMAS = 5.0
"""It is wide, because a proposal carries its own triple's errors. The gate has the last word."""
GROSS_SIGMAS = 25.0
"""Errors beyond this all cost the same, as does a microphone that heard nothing."""
HOPELESS = 300.0
"""A second solution that starts at this many times the first one's χ² is not worth refining."""
LEAST_SPARE = 1e-6
"""The share of a range's weight that always counts as left over after the fit."""


@dataclass(frozen=True)
class Vote:
    """The triple that the most microphones agree with, for each of n measurements."""

    x: Points
    """Both its solutions, (n, 2)."""
    triple: Indices
    agreeing: Mask
    """Those microphones, (n, N)."""


def fit_by_consensus(
    geometry: Geometry, ranges: Floats, cov: Floats, heard: Mask, gate: Gate
) -> tuple[Points, Floats, Mask]:
    """Give two solutions (n, 2), their χ², and the microphones (n, N) that they rest on.

    The second is the twin or the mirror image, where there is one. The worst microphone is left
    out until the gate passes.
    """
    quorum = quorum_of(heard, IN_PLANE)
    vote = best_triple(geometry, ranges, cov, heard, quorum, heights=np.zeros(1))
    x, used = vote.x, vote.agreeing
    chi2 = np.full(x.shape, np.inf)
    rows = np.arange(len(x))
    while len(rows):
        weight = weight_of(cov[rows], used[rows])
        x[rows], chi2[rows] = _refine_both(geometry, x[rows], ranges[rows], weight)

        count = used[rows].sum(axis=1)
        goes_on = (chi2[rows].min(axis=1) >= gate(count - IN_PLANE)) & (count > quorum[rows])
        rows = rows[goes_on]
        if len(rows):
            best = x[rows, chi2[rows].argmin(axis=1)]
            worst = worst_microphone(geometry, best, 0.0, ranges[rows], weight[goes_on])
            used[rows, worst] = False
    return x, chi2, used


def _refine_both(
    geometry: Geometry, x: Points, ranges: Floats, weight: Floats
) -> tuple[Points, Floats]:
    chi2 = chi2_at(geometry, x, ranges[:, None], weight[:, None])
    hopeful = is_hopeful(chi2)
    rows, _ = hopeful.nonzero()
    level = np.zeros(len(rows))
    x[hopeful], chi2[hopeful] = refine(geometry, x[hopeful], ranges[rows], weight[rows], level)
    return x, chi2


def is_hopeful(chi2: Floats) -> Mask:
    """Mark which of each measurement's roots (n, 2) are worth refining."""
    hopeful: Mask = chi2 < HOPELESS * (chi2.min(axis=1, keepdims=True) + 1)
    return hopeful


def quorum_of(heard: Mask, unknowns: int) -> Indices:
    """Say how many microphones must stay: half, and one more than the fit needs, if there are."""
    count = heard.sum(axis=1)
    half = (count + 1) // 2
    quorum: Indices = np.minimum(count, np.maximum(half, unknowns + 1))
    return quorum


def best_triple(
    geometry: Geometry, ranges: Floats, cov: Floats, heard: Mask, quorum: Indices, heights: Floats
) -> Vote:
    """Try triples at the evenly spaced `heights`, and let all heard microphones vote."""
    rows = np.arange(len(ranges))
    triples, z = _trials(heard, heights)
    x = solve_triples(geometry, triples, ranges[rows[:, None, None], triples], z)
    if len(geometry) == 3:
        return Vote(x[:, 0], triples[:, 0], heard.copy())

    # These are (n, trials, roots, N).
    misfit = ranges[:, None, None] - geometry.ranges(x, z[:, None])
    misfit -= np.take_along_axis(misfit, triples[:, :, None], axis=-1).mean(axis=-1, keepdims=True)
    # A source lies up to half a gap from the nearest height, and must still be an inlier.
    coarseness = np.ptp(heights) / len(heights) / (2 * INLIER_SIGMAS)
    variance = _variance_against_others(cov, heard) + coarseness**2
    squared = np.where(heard[:, None, None], misfit**2 / variance[:, None, None], np.inf)

    # Under Cauchy's loss, an outlier costs much the same wherever it lies.
    cost = np.log1p(np.minimum(squared, GROSS_SIGMAS**2) / 2).sum(axis=-1)
    trial, root = np.unravel_index(cost.reshape(len(rows), -1).argmin(axis=1), cost.shape[1:])
    squared = squared[rows, trial, root]
    last_of_quorum = np.sort(squared, axis=1)[rows, quorum - 1]
    limit = np.maximum(last_of_quorum, INLIER_SIGMAS**2)
    return Vote(x[rows, trial], triples[rows, trial], heard & (squared <= limit[:, None]))


def _trials(heard: Mask, heights: Floats) -> tuple[Indices, Floats]:
    """Choose triples of heard microphones, (n, trials, 3), and a height for each trial.

    A small array tries each triple at every height. In a large one, the triples take turns.
    """
    wanted = min(comb(heard.shape[1], 3), MOST_TRIPLES)
    among_heard = np.array([_triples_among(count, wanted) for count in heard.sum(axis=1).tolist()])
    heard_first = np.argsort(~heard, axis=1, kind="stable")
    triples = heard_first[np.arange(len(heard))[:, None, None], among_heard]
    trials = min(len(heights) * wanted, MOST_TRIPLES)
    return triples[:, np.arange(trials) * wanted // trials], np.resize(heights, trials)


@cache
def _triples_among(count: int, wanted: int) -> Indices:
    if comb(count, 3) <= wanted:
        return np.resize(list(combinations(range(count), 3)), (wanted, 3))
    shuffles = np.random.default_rng(count).random((wanted, count)).argsort(axis=1)
    return shuffles[:, :3]


def _variance_against_others(cov: Floats, heard: Mask) -> Floats:
    """Give the mean variance of each range's difference from the heard ones, (n, N)."""
    own = np.linalg.diagonal(cov)
    differences = own[:, :, None] + own[:, None] - 2 * cov
    total = np.where(heard[:, None], differences, 0).sum(axis=2)
    mean: Floats = total / (heard.sum(axis=1, keepdims=True) - 1)
    return mean


def worst_microphone(
    geometry: Geometry, x: Points, z: Heights, ranges: Floats, weight: Floats
) -> Indices:
    """Find the one without which χ² would fall the most, if the position were fitted again."""
    gradients, distances = geometry.gradients(x, z)
    jacobian = as_xy(gradients)
    if geometry.half_range:
        upward = (np.asarray(z)[..., None] - geometry.lifts) / (distances + TINY)
        jacobian = np.dstack([jacobian, upward])
    jacobian = jacobian - jacobian[:, :1]

    # The fall is the square of a weighted residual, over the weight that the fit leaves to it.
    weighted = weight @ jacobian
    taken_by_fit = weighted @ np.linalg.pinv(jacobian.mT @ weighted) @ weighted.mT
    spare = abs(np.linalg.diagonal(weight - taken_by_fit))
    weighted_residual = np.vecdot(weight, residuals(geometry, x, ranges, z)[:, None])
    own = np.linalg.diagonal(weight)
    fall = weighted_residual**2 / (spare + LEAST_SPARE * own + TINY)
    is_used = own > 0
    worst: Indices = np.where(is_used, fall, -1).argmax(axis=1)
    return worst

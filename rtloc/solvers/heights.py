"""Locates a source whose height is only known to lie in a range.

The χ² of the range's slices is the profile likelihood of z. Weighted by it, with the range as a
flat prior, the slices give the mean and covariance of x, y and z. With three microphones all slices
fit, and the answer spans them.
"""

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, cross
from rtloc.geometry.measurement import Measurement, weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.admission import in_region
from rtloc.solvers.consensus import IN_PLANE, Gate, best_triple, quorum_of, worst_microphone
from rtloc.solvers.mixture import WITH_HEIGHT, freedom_at, mixed
from rtloc.solvers.slices import SLICES, Profile, Slices, profile_of
from rtloc.solvers.solutions import Solutions, describe

VOTING_HEIGHTS = np.linspace(-1, 1, 5)
"""The triples are tried at these shares of the range, from its middle."""
BARRIER = 4.0
"""A rise in χ² by this much at the array's height parts an answer below it from one above."""
TRAPEZOID = np.array([0.5, *[1] * (SLICES - 2), 0.5])
ONE_ANSWER = np.array([[True, True], [False, False]])
TWO_ANSWERS = np.array([[False, True], [True, False]])
"""These say which halves (below, above) belong to a root's first answer and to its second."""
BETWEEN_ENDS = 1e-3
"""A microphone counts this much for lying between two others, which decides only on a line."""


def fit_over_heights(
    geometry: Geometry, region: Region | None, measured: Measurement, cov: Floats, gate: Gate
) -> tuple[Solutions, Mask]:
    """Give up to four solutions for each measurement, and the microphones that they rest on."""
    profile, used, weight = _fit_agreeing(geometry, measured, cov, gate)
    microphones = used.sum(axis=1)
    limit = gate(microphones - IN_PLANE)
    answers, prior = _answers(profile, limit)

    flat = answers.map(lambda field: field.reshape(len(field), -1))
    described = describe(geometry, flat.x, flat.chi2, weight, measured.noise, flat.z)
    slices = described.map(lambda field: field.reshape(prior.shape + field.shape[2:]))
    if region is not None:
        prior = _within_region(prior, in_region(slices, geometry, region), slices.chi2, limit)
    return mixed(geometry, slices, prior, microphones), used


def _fit_agreeing(
    geometry: Geometry, measured: Measurement, cov: Floats, gate: Gate
) -> tuple[Profile, Mask, Floats]:
    """Give the profile, the microphones that it rests on, and the weight of their ranges.

    Where the gate fails, those that disagree with the rest are left out, and then the worst one at
    a time.
    """
    ranges, used = measured.ranges, measured.heard.copy()
    quorum = quorum_of(used, WITH_HEIGHT)
    triple = _widest_triple(geometry, used)
    weight = weight_of(cov, used)
    profile = profile_of(geometry, triple, ranges, weight)
    for attempt in range(len(geometry)):
        best, count = profile.best(), used.sum(axis=1)
        fails = best.chi2 >= gate(freedom_at(geometry, count, best.z))
        rows = np.flatnonzero(fails & (count > quorum))
        if not len(rows):
            break
        if attempt == 0:
            heights = geometry.half_range * VOTING_HEIGHTS
            vote = best_triple(geometry, ranges[rows], cov[rows], used[rows], quorum[rows], heights)
            triple[rows], used[rows] = vote.triple, vote.agreeing

        worst = worst_microphone(geometry, best.x[rows], best.z[rows], ranges[rows], weight[rows])
        has_lost_none = used[rows].sum(axis=1) == count[rows]
        used[rows[has_lost_none], worst[has_lost_none]] = False
        weight[rows] = weight_of(cov[rows], used[rows])
        profile[rows] = profile_of(geometry, triple[rows], ranges[rows], weight[rows])
    return profile, used, weight


def _widest_triple(geometry: Geometry, heard: Mask) -> Indices:
    """Choose two heard microphones far apart, and the one furthest from their line, (n, 3)."""

    def best_heard(merit: Floats) -> Indices:
        best: Indices = np.where(heard, merit, -1).argmax(axis=1)
        return best

    points = geometry.points
    first = best_heard(abs(points))
    sides = points - points[first, None]
    second = best_heard(abs(sides))
    base = (points[second] - points[first])[:, None]
    third = best_heard(abs(cross(base, sides)) + BETWEEN_ENDS * abs(sides) * abs(sides - base))
    return np.stack([first, second, third], axis=1)


def _answers(profile: Profile, limit: Floats) -> tuple[Slices, Floats]:
    """For each answer that may pass the gate, give all its root's slices and their prior mass.

    Both are (n, answers, 2 · slices). A root's halves are one answer unless a barrier parts them.
    """
    count, slices = len(limit), profile.slices
    least_of_half = slices.chi2.min(axis=-1)
    is_joined = profile.between_halves < least_of_half.max(axis=-1) + BARRIER
    # This is (n, roots, answers of a root, halves).
    belongs = np.where(is_joined[..., None, None], ONE_ANSWER, TWO_ANSWERS)

    mass = TRAPEZOID * (slices.z[..., 1:2] - slices.z[..., :1])
    prior = np.where(belongs[..., None], mass[:, :, None], 0).reshape(count, 4, -1)
    chi2 = np.where(belongs, least_of_half[:, :, None], np.inf).min(axis=-1).reshape(count, 4)

    passes = chi2 < limit[:, None]
    needed = passes.sum(axis=1).max(initial=1)
    chosen = np.where(passes, 0, chi2).argsort(axis=1, kind="stable")[:, :needed]
    rows, roots = np.arange(count)[:, None], chosen // 2
    by_root = slices.map(lambda field: field.reshape(count, 2, -1))
    return by_root[rows, roots], prior[rows, chosen]


def _within_region(prior: Floats, is_inside: Mask, chi2: Floats, limit: Floats) -> Floats:
    """Drop an answer's slices outside the region, provided that one inside passes the gate."""
    passes_inside = is_inside & (prior > 0) & (chi2 < limit[:, None, None])
    has_choice = passes_inside.any(axis=-1, keepdims=True)
    return np.where(has_choice & ~is_inside, 0, prior)

"""A source whose height is only known to lie in a range.

The range is cut into horizontal slices, and each is solved like an exact plane. Their χ² is the
profile likelihood of z. Weighted by it, with the range as a flat prior, the slices give the mean
and covariance of x, y and z. With three microphones all slices fit, and the answer spans them.

A *branch* is one run of slices: one of the two roots of three microphones, below or above the
array. Twins and mirror images are then on different branches.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, Points, as_xy, quadratic_form
from rtloc.geometry.measurement import Measurement, weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.admission import in_region
from rtloc.solvers.consensus import HOPELESS, best_triple, quorum_of, worst_microphone
from rtloc.solvers.minimal import solve_triples
from rtloc.solvers.refine import chi2_at, refine
from rtloc.solvers.solutions import UNIFORM_BEARING_VARIANCE, Solutions, describe, has_range

SLICES = 9
"""In a branch."""
SHARES = np.linspace(0, 1, SLICES)
TRAPEZOID = np.array([0.5, *[1] * (SLICES - 2), 0.5])
PLAUSIBLE = 9.0
"""The χ² above the best slice's at which a slice stops counting: three standard deviations."""
RESOLVED = 4
"""A branch with fewer plausible slices than this is sliced again, more finely, around them."""
MOST_ZOOMS = 8
BARRIER = 4.0
"""The rise in χ² at the array's height that parts an answer below it from one above."""


@dataclass(frozen=True)
class _Profile:
    """The best place in each slice. Each field is (n, roots, halves, slices)."""

    z: Floats
    x: Points
    chi2: Floats
    between: Floats
    """(n, roots): the χ² where the halves meet."""


def fit_over_heights(
    geometry: Geometry,
    region: Region | None,
    measured: Measurement,
    cov: Floats,
    critical: Callable[[Indices], Floats],
) -> tuple[Solutions, Mask]:
    """Up to four solutions, and the microphones that they rest on.

    Where the gate fails, those that disagree with the rest are left out, and then the worst one at
    a time.
    """
    ranges, used = measured.ranges, measured.heard.copy()
    quorum, heights = quorum_of(used, unknowns=4), geometry.half_range * (2 * SHARES[::2] - 1)
    triple, weight = _widest_triple(geometry, used), weight_of(cov, used)
    profile = part = _profile(geometry, triple, ranges, weight)
    rows = np.arange(len(ranges))
    for attempt in range(len(geometry)):
        best = np.arange(len(rows)), part.chi2.reshape(len(rows), -1).argmin(1)
        z, x, chi2 = (a.reshape(len(rows), -1)[best] for a in (part.z, part.x, part.chi2))
        count = used[rows].sum(1)
        again = (chi2 >= critical(_freedom(geometry, count, z))) & (count > quorum[rows])
        if not len(rows := rows[again]):
            break
        worst = worst_microphone(geometry, x[again], z[again], ranges[rows], weight[rows])
        if attempt:
            used[rows, worst] = False
        else:
            own = ranges[rows], cov[rows], used[rows], quorum[rows]
            _, triple[rows], agreeing = best_triple(geometry, *own, heights)
            unanimous = agreeing.sum(1) == count[again]
            used[rows] = agreeing
            used[rows[unanimous], worst[unanimous]] = False
        weight[rows] = weight_of(cov[rows], used[rows])
        part = _profile(geometry, triple[rows], ranges[rows], weight[rows])
        for whole, new in zip(vars(profile).values(), vars(part).values(), strict=True):
            whole[rows] = new

    z, x, chi2, prior = _answers(profile, critical(used.sum(1) - 3))
    shape, flat = x.shape, (len(x), -1)
    slices = describe(
        geometry, x.reshape(flat), chi2.reshape(flat), weight, measured.noise, z.reshape(flat)
    )
    if region is not None:
        inside = in_region(slices, geometry, region).reshape(shape) & (prior > 0)
        passes = inside & (chi2 < critical(used.sum(1) - 3)[:, None, None])
        prior = prior * (inside | ~passes.any(-1, keepdims=True))
    slices = Solutions(*(a.reshape(shape + a.shape[2:]) for a in vars(slices).values()))
    return _mixed(geometry, slices, prior, used.sum(1)), used


def _widest_triple(geometry: Geometry, heard: Mask) -> Indices:
    """Two heard microphones far apart, and the one furthest from their line: (n, 3)."""
    points = geometry.points
    first = np.where(heard, abs(points), -1).argmax(1)
    sides = points - points[first, None]
    second = np.where(heard, abs(sides), -1).argmax(1)
    base = (points[second] - points[first])[:, None]
    # On a line, the second term picks one between them.
    aside = abs((sides * base.conjugate()).imag) + 1e-3 * abs(sides * (sides - base))
    return np.stack([first, second, np.where(heard, aside, -1).argmax(1)], 1)


def _freedom(geometry: Geometry, microphones: Indices, z: Floats) -> Indices:
    """A height that is held at an end of its range takes up no degree of freedom."""
    freedom: Indices = np.maximum(microphones - 4 + (abs(z) > 0.999999 * geometry.half_range), 0)
    return freedom


def _profile(geometry: Geometry, triple: Indices, ranges: Floats, weight: Floats) -> _Profile:
    reach, level = geometry.half_range, geometry.lifts.mean()
    middle = level if abs(level) < reach else 0
    halves = np.array([(middle + reach) * SHARES - reach, (reach - middle) * SHARES + middle])
    triple = triple[:, None, None]
    own = ranges[np.arange(len(ranges))[:, None, None, None], triple]
    x = np.moveaxis(solve_triples(geometry, triple, own, halves), -1, 1)
    z = np.broadcast_to(halves, x.shape).copy()
    chi2 = chi2_at(geometry, x, ranges[:, None, None, None], weight[:, None, None, None], z)

    least = chi2.min((2, 3))
    live = (least < HOPELESS * (least.min(1, keepdims=True) + 1))[..., None].repeat(2, 2)
    for zoom in range(MOST_ZOOMS):
        rows = live.nonzero()[0].repeat(SLICES)
        found = refine(
            geometry, x[live].ravel(), ranges[rows], weight[rows], z[live].ravel(), roughly=True
        )
        x[live], chi2[live] = (a.reshape(-1, SLICES) for a in found)
        if not zoom:
            between = chi2[:, :, 1, 0].copy()
        least = chi2.min(-1, keepdims=True)
        plausible = chi2 <= 1.1 * least + PLAUSIBLE
        live &= plausible.sum(-1) < RESOLVED
        if not live.any() or zoom == MOST_ZOOMS - 1:
            break
        # Between two slices, √χ² falls by no more than its steepest step.
        floor = np.sqrt(least[..., 0]) - abs(np.diff(np.sqrt(chi2))).max(-1)
        live &= floor < np.sqrt(least.min((1, 2)) + PLAUSIBLE)[..., None]
        if not live.any():
            break
        z[live], x[live] = _zoomed(z[live], x[live], plausible[live])
    return _Profile(z, x, chi2, between)


def _zoomed(z: Floats, x: Points, plausible: Mask) -> tuple[Floats, Points]:
    """New slices that span the plausible ones and a neighbour on each side, with starts for x."""
    first = np.maximum(plausible.argmax(1) - 1, 0)[:, None]
    last = np.minimum(SLICES - plausible[:, ::-1].argmax(1), SLICES - 1)[:, None]
    at = first + (last - first) * SHARES
    rows, below = np.arange(len(z))[:, None], np.minimum(at.astype(int), SLICES - 2)
    new_z, new_x = (a[rows, below] + (at - below) * np.diff(a)[rows, below] for a in (z, x))
    return new_z, new_x


def _answers(profile: _Profile, critical: Floats) -> tuple[Floats, Points, Floats, Floats]:
    """For each answer that may pass the gate: its root's slices, and the prior mass of each.

    All are (n, answers, 2 · slices). Halves with no barrier between them are one answer.
    """
    count, least = len(critical), profile.chi2.min(-1)
    joined = (profile.between < least.max(-1) + BARRIER)[..., None, None]
    upper_first = np.where(joined, [[1, 1], [0, 0]], [[0, 1], [1, 0]])
    mass = TRAPEZOID * (profile.z[..., 1:2] - profile.z[..., :1])
    prior = (upper_first[..., None] * mass[:, :, None]).reshape(count, 4, -1)
    chi2 = np.where(upper_first, least[:, :, None], np.inf).min(-1).reshape(count, 4)

    passes = chi2 < critical[:, None]
    order = np.where(passes, 0, chi2).argsort(1, kind="stable")[:, : passes.sum(1).max(initial=1)]
    rows = np.arange(count)[:, None]
    z, x, chi2 = (
        a.reshape(count, 2, -1)[rows, order // 2] for a in (profile.z, profile.x, profile.chi2)
    )
    return z, x, chi2, prior[rows, order]


def _mixed(geometry: Geometry, slices: Solutions, prior: Floats, microphones: Indices) -> Solutions:
    """The moments of slices (n, K, slices), by the law of total variance."""
    chi2 = np.where(prior > 0, slices.chi2, np.inf)
    least = chi2.min(-1)
    excess = np.fmin(np.fmax(chi2 - least[..., None], 0), 1e9)
    weight = (prior + 1e-300) * np.exp(-excess / 2) * (excess < PLAUSIBLE + 0.1 * least[..., None])
    weight /= weight.sum(-1, keepdims=True)

    def mean(values: Floats) -> Floats:
        wide = weight.reshape(weight.shape + (1,) * (values.ndim - 3))
        total: Floats = np.where(wide > 0, wide * values, 0).sum(2)
        return total

    x, z = mean(slices.x), mean(slices.z)
    apart = as_xy(slices.x - x[..., None])
    between, within = mean(apart[..., None] * apart[..., None, :]), mean(slices.cov)
    turning = mean(np.angle(slices.x * x[..., None].conjugate()) ** 2)
    z_variance = mean((slices.z - z[..., None]) ** 2)
    # What the delays say of z is noisy as they are; what the prior says is the same every time.
    noise_cov = mean(slices.noise_cov)
    noisy = noise_cov.trace(0, 2, 3) / within.trace(0, 2, 3) * (microphones[:, None] > 3)
    noisy *= np.maximum(1 - 3 * z_variance / geometry.half_range**2, 0)

    distance, rise = abs(slices.x) + 1e-100, slices.z - geometry.lifts.mean()
    elevations = np.arctan2(rise, distance)
    own = quadratic_form(slices.cov, slices.x / distance * rise / (distance**2 + rise**2))
    elevation = mean(elevations)
    finite = mean(~slices.finite) == 0
    best_z = np.take_along_axis(slices.z, chi2.argmin(-1)[..., None], -1)[..., 0]
    return Solutions(
        x=x,
        z=z,
        chi2=least,
        freedom=_freedom(geometry, microphones[:, None], best_z),
        model=np.full(x.shape, -1),
        finite=finite,
        # A flat distribution ends at √3 deviations, where a 95% ellipse reaches √6.
        ranged=finite & has_range(geometry, x, within + between / 2),
        cov=within + between,
        noise_cov=noise_cov + noisy[..., None, None] * between,
        z_variance=z_variance,
        z_noise=noisy * z_variance,
        bias=mean(slices.bias),
        trusted=mean(slices.trusted) > 0.5,
        bearing_variance=np.fmin(mean(slices.bearing_variance) + turning, UNIFORM_BEARING_VARIANCE),
        bearing_noise=mean(slices.bearing_noise) + noisy * turning,
        elevation=elevation,
        elevation_variance=mean(own + (elevations - elevation[..., None]) ** 2),
    )

"""Cuts a range of heights into horizontal slices, and solves each like an exact plane.

Three microphones have two roots, and the range has two halves: below the array and above it. A
*branch* is one root's slices in one half, so twins and mirror images lie on different branches.
"""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, Mask, Points
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.consensus import is_hopeful
from rtloc.solvers.minimal import solve_triples
from rtloc.solvers.refine import chi2_at, refine

SLICES = 9
"""In a branch."""
SHARES = np.linspace(0, 1, SLICES)
PLAUSIBLE = 9.0
"""A slice stops counting at this much above the best one's χ², which is three deviations."""
ROUGHNESS = 0.1
"""The rough fit leaves this share of that χ² unsettled, and it is allowed on top."""
RESOLVED = 4
"""A branch with fewer plausible slices than this is sliced again, more finely, around them."""
MOST_ZOOMS = 7


@dataclass(frozen=True)
class Slices(Rows):
    """The best place in each slice. The fields have one shape, with the slices last."""

    z: Floats
    x: Points
    chi2: Floats


@dataclass(frozen=True)
class Profile(Rows):
    """The profile likelihood of z, for n measurements."""

    slices: Slices
    """They are (n, roots, halves, slices)."""
    between_halves: Floats
    """The χ² where the halves meet, (n, roots)."""

    def best(self) -> Slices:
        """Give each measurement's best slice, (n,)."""
        flat = self.slices.map(lambda field: field.reshape(len(field), -1))
        return flat[np.arange(len(flat)), flat.chi2.argmin(axis=1)]


def profile_of(geometry: Geometry, triple: Indices, ranges: Floats, weight: Floats) -> Profile:
    """Start from the roots of `triple` (n, 3), and fit each slice to all the `ranges` (n, N)."""
    slices = _starts(geometry, triple, ranges, weight)
    hopeful_roots = is_hopeful(slices.chi2.min(axis=(2, 3)))
    is_open = hopeful_roots[..., None].repeat(2, axis=2)
    _refine_branches(geometry, slices, is_open, ranges, weight)
    between_halves = slices.chi2[:, :, 1, 0].copy()

    for _ in range(MOST_ZOOMS):
        least = slices.chi2.min(axis=-1, keepdims=True)
        is_plausible = slices.chi2 <= (1 + ROUGHNESS) * least + PLAUSIBLE
        is_open &= is_plausible.sum(axis=-1) < RESOLVED
        if is_open.any():
            is_open &= _may_hide_plausible(slices.chi2)
        if not is_open.any():
            break
        slices[is_open] = _zoomed(slices[is_open], is_plausible[is_open])
        _refine_branches(geometry, slices, is_open, ranges, weight)
    return Profile(slices, between_halves)


def _starts(geometry: Geometry, triple: Indices, ranges: Floats, weight: Floats) -> Slices:
    reach, array_height = geometry.half_range, geometry.lifts.mean()
    middle = array_height if abs(array_height) < reach else 0
    below = (middle + reach) * SHARES - reach
    above = (reach - middle) * SHARES + middle
    halves = np.array([below, above])

    own_ranges = np.take_along_axis(ranges, triple, axis=1)
    roots = solve_triples(geometry, triple[:, None, None], own_ranges[:, None, None], halves)
    x = np.moveaxis(roots, -1, 1)
    z = np.broadcast_to(halves, x.shape).copy()
    chi2 = chi2_at(geometry, x, ranges[:, None, None, None], weight[:, None, None, None], z)
    return Slices(z, x, chi2)


def _refine_branches(
    geometry: Geometry, slices: Slices, branches: Mask, ranges: Floats, weight: Floats
) -> None:
    """Fit the slices of the marked `branches` (n, roots, halves), in place."""
    measurements = branches.nonzero()[0].repeat(SLICES)
    starts = slices[branches].map(np.ravel)
    x, chi2 = refine(
        geometry, starts.x, ranges[measurements], weight[measurements], starts.z, roughly=True
    )
    slices.x[branches] = x.reshape(-1, SLICES)
    slices.chi2[branches] = chi2.reshape(-1, SLICES)


def _may_hide_plausible(chi2: Floats) -> Mask:
    """Mark the branches that could rival the best between two of their slices."""
    # Between two slices, √χ² falls by no more than its steepest step.
    sigmas = np.sqrt(chi2)
    lowest = sigmas.min(axis=-1) - abs(np.diff(sigmas)).max(axis=-1)
    best = chi2.min(axis=(1, 2, 3))
    may_rival: Mask = lowest < np.sqrt(best + PLAUSIBLE)[:, None, None]
    return may_rival


def _zoomed(branches: Slices, is_plausible: Mask) -> Slices:
    """Interpolate new slices that span the plausible ones and a neighbour on either side."""
    first_plausible = is_plausible.argmax(axis=1)
    last_plausible = SLICES - 1 - is_plausible[:, ::-1].argmax(axis=1)
    first = np.maximum(first_plausible - 1, 0)[:, None]
    last = np.minimum(last_plausible + 1, SLICES - 1)[:, None]
    wanted = first + (last - first) * SHARES
    below = np.minimum(wanted.astype(int), SLICES - 2)
    rows = np.arange(len(branches))[:, None]

    def interpolated(field: Floats) -> Floats:
        values: Floats = field[rows, below] + (wanted - below) * np.diff(field)[rows, below]
        return values

    return branches.map(interpolated)

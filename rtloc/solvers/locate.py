"""Positions from an array of delays, for any array of microphones."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats, Indices, Mask, as_xy, bearing_of
from rtloc.errors import InputError
from rtloc.fixes.fix import VAGUEST_ELEVATION
from rtloc.geometry.batches import flatten_measurements, in_batches
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.solver import BEARING, OUTCOMES, POSITION, Solver


def _unknown() -> Floats:
    return np.array(np.nan)


@dataclass(frozen=True)
class Locations:
    """What a node would publish for each measurement (...). What does not exist is NaN."""

    outcome: Indices
    """"position", "bearing", or why there is neither: "gate", "region" or "vague"."""
    xy: Floats
    """(..., 2)."""
    cov: Floats
    """(..., 2, 2)."""
    bias: Floats
    trusted: Mask
    bearing: Floats
    bearing_std: Floats
    chi2: Floats
    ambiguous: Mask
    alternative_xy: Floats
    """The next best admissible solution, if it has a range."""
    alternative_bearing: Floats
    used: Mask
    """(..., microphones): those that the estimate rests on."""
    z: Floats = field(default_factory=_unknown)
    z_std: Floats = field(default_factory=_unknown)
    alternative_z: Floats = field(default_factory=_unknown)
    elevation: Floats = field(default_factory=_unknown)
    """Of a bearing, in degrees above the horizontal."""
    elevation_std: Floats = field(default_factory=_unknown)


def locate(
    tau: ArrayLike,
    mics: ArrayLike,
    *,
    sigma: float | None = None,
    cov: ArrayLike | None = None,
    height: ArrayLike | None = None,
    region: ArrayLike | None = None,
    position_std: float = 0.0,
    significance: float = 0.05,
) -> Locations:
    """Locate sources from range differences to microphone 0, `tau` (..., N - 1) in metres.

    `mics` is (N, 2) or (N, 3). Give the noise of `tau` as `sigma` (Σ = σ²I) or as `cov`. `height`
    is the source's z, or a range (low, high). The other options are those of a node's
    configuration.

    >>> found = locate([[0.0, 0.0], [3.0, 0.0]], [[0, 0], [2, 0], [2, 2]], sigma=0.005)
    >>> found.outcome.tolist(), found.xy[0].round(3).tolist()
    (['position', 'gate'], [1.0, 1.0])
    """
    geometry = Geometry.of(mics, height)
    area = None if region is None else Region.of(region, geometry.origin)
    solver = Solver(geometry, area, position_std, significance=significance)
    shape, flat_tau, flat_cov = flatten_measurements(tau, len(geometry) - 1, sigma, cov)
    if not np.isfinite(flat_tau).all():
        raise InputError("tau holds NaN or infinity; leave those measurements out")
    return in_batches(
        lambda rows: locations_of(solver, Measurement.of_tau(flat_tau[rows], flat_cov[rows])),
        shape,
        solver.batch_rows,
    )


def locations_of(solver: Solver, measured: Measurement) -> Locations:
    """Solve n measurements, and give the answers in the user's axes and in degrees."""
    outcomes = solver.locate(measured)
    best = outcomes.solutions[:, 0]
    second_counted = (outcomes.counted.cumsum(axis=1) > 1).argmax(axis=1)
    second = outcomes.solutions[np.arange(len(best)), second_counted]

    is_placed = outcomes.outcome == POSITION
    is_accepted = outcomes.outcome <= BEARING
    is_sharp = best.elevation_variance < np.radians(VAGUEST_ELEVATION) ** 2
    has_elevation = (outcomes.outcome == BEARING) & is_sharp
    is_ambiguous = outcomes.counted.sum(axis=1) > 1
    has_second_place = is_ambiguous & second.ranged
    origin, plane = solver.geometry.origin, solver.geometry.plane
    return Locations(
        outcome=np.array(OUTCOMES, object)[outcomes.outcome],
        xy=_only(is_placed, as_xy(best.x + origin)),
        cov=_only(is_placed, best.cov),
        bias=_only(is_placed, as_xy(best.bias)),
        trusted=is_placed & best.trusted,
        bearing=_only(is_accepted, bearing_of(best.x)),
        bearing_std=_only(is_accepted, np.degrees(np.sqrt(abs(best.bearing_variance)))),
        chi2=best.chi2,
        ambiguous=is_ambiguous,
        alternative_xy=_only(has_second_place, as_xy(second.x + origin)),
        alternative_bearing=_only(is_ambiguous, bearing_of(second.x)),
        used=outcomes.used,
        z=_only(is_placed, best.z + plane),
        z_std=_only(is_placed, np.sqrt(best.z_variance)),
        alternative_z=_only(has_second_place, second.z + plane),
        elevation=_only(has_elevation, np.degrees(best.elevation)),
        elevation_std=_only(has_elevation, np.degrees(np.sqrt(best.elevation_variance))),
    )


def _only(exists: Mask, values: Floats) -> Floats:
    """Put NaN in the rows of `values` (n, ...) that do not exist."""
    known = np.array(values, float)
    known[~exists] = np.nan
    return known

"""Positions from an array of delays, for any array of microphones."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats, Indices, Mask, as_xy, bearing_of
from rtloc.errors import InputError
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.batches import flatten_measurements, in_batches
from rtloc.solvers.solver import BEARING, OUTCOMES, POSITION, VAGUEST_ELEVATION, Solver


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
    fixes = solver.locate(measured)
    found, rows = fixes.solutions, np.arange(len(fixes.outcome))
    placed, accepted = fixes.outcome == POSITION, fixes.outcome <= BEARING
    ambiguous = fixes.counted.sum(1) > 1
    second = rows, (fixes.counted.cumsum(1) > 1).argmax(1)
    xy = as_xy(found.x + solver.geometry.origin)

    z = found.z + solver.geometry.plane
    aimed = (fixes.outcome == BEARING) & (found.elevation_variance[:, 0] < VAGUEST_ELEVATION**2)

    def where(exists: Mask, values: Floats) -> Floats:
        return np.where(exists.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)

    return Locations(
        outcome=np.array(OUTCOMES, object)[fixes.outcome],
        xy=where(placed, xy[:, 0]),
        cov=where(placed, found.cov[:, 0]),
        bias=where(placed, as_xy(found.bias[:, 0])),
        trusted=placed & found.trusted[:, 0],
        bearing=where(accepted, bearing_of(found.x[:, 0])),
        bearing_std=where(accepted, np.degrees(np.sqrt(abs(found.bearing_variance[:, 0])))),
        chi2=found.chi2[:, 0],
        ambiguous=ambiguous,
        alternative_xy=where(ambiguous & found.ranged[second], xy[second]),
        alternative_bearing=where(ambiguous, bearing_of(found.x[second])),
        used=fixes.used,
        z=where(placed, z[:, 0]),
        z_std=where(placed, np.sqrt(found.z_variance[:, 0])),
        alternative_z=where(ambiguous & found.ranged[second], z[second]),
        elevation=where(aimed, np.degrees(found.elevation[:, 0])),
        elevation_std=where(aimed, np.degrees(np.sqrt(found.elevation_variance[:, 0]))),
    )

"""Algorithm 3: all four models on any number of measurements."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats, Indices, Mask, as_points, as_xy, bearing_of, inverse
from rtloc.errors import InputError
from rtloc.geometry.batches import flatten_measurements, in_batches
from rtloc.geometry.measurement import Measurement, weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.paper.asymptotics import Linearisation, bias_and_remainder
from rtloc.paper.gate import critical_value
from rtloc.paper.mle import INFINITY, INTERIOR, KINDS, restricted_mles
from rtloc.paper.triangle import Triangle


@dataclass(frozen=True)
class ModelEstimates:
    """The estimates of models M, M0, M1 and M2, on axis 4 below. What does not exist is NaN."""

    kind: Indices
    """(..., 4): "interior", "edge", "vertex" or "infinity"."""
    chi2: Floats
    accepted: Mask
    tau: Floats
    """(..., 4, 2): the projection on the model's feasible set."""
    xy: Floats
    """(..., 4, 2); NaN at infinity."""
    bearing: Floats
    cov: Floats
    """(..., 4, 2, 2): G⁻¹ (36). It, and all below, exist only for interior estimates."""
    bias: Floats
    """(..., 4, 2): (37). Subtract it from `xy` for (40)."""
    delta: Floats
    """(..., 4, 2, 2): the remainder (41)."""
    trusted: Mask


def blind_mle(
    tau: ArrayLike,
    mics: ArrayLike,
    *,
    sigma: float | None = None,
    cov: ArrayLike | None = None,
    significance: float = 0.05,
) -> ModelEstimates:
    """The paper's estimator for a triangle of microphones in the source's plane.

    `tau` (..., 2) is (τ10, τ20) in metres and `mics` is (3, 2), in any order. Give the noise as
    `sigma` (Σ = σ²I) or as `cov` (..., 2, 2). For other arrays, and for one answer, use `locate`.

    >>> found = blind_mle([0.0, 0.0], [[0, 0], [2, 0], [2, 2]], sigma=0.005)
    >>> found.xy[found.accepted].round(3).tolist()
    [[1.0, 1.0]]
    """
    geometry = Geometry.of(mics)
    if not geometry.is_papers_case:
        raise InputError("blind_mle needs three level microphones, not on a line; use locate")
    triangle, critical = Triangle(geometry), float(critical_value(significance))
    shape, flat_tau, flat_cov = flatten_measurements(tau, 2, sigma, cov)
    if not np.isfinite(flat_tau).all():
        raise InputError("tau holds NaN or infinity; leave those measurements out")
    return in_batches(
        lambda rows: _estimate(triangle, flat_tau[rows], flat_cov[rows], critical), shape
    )


@np.errstate(all="ignore")
def _estimate(triangle: Triangle, tau: Floats, cov: Floats, critical: float) -> ModelEstimates:
    found = restricted_mles(triangle, as_points(tau), cov)
    interior = found.kind == INTERIOR
    measured = Measurement.of_tau(tau, cov)
    weight = weight_of(measured.noise, measured.heard)[interior.nonzero()[0]]
    local = Linearisation.at(triangle.geometry, found.x[interior], weight)

    position_cov, delta = np.full((2, *interior.shape, 2, 2), np.nan)
    bias, trusted = np.full((*interior.shape, 2), np.nan), np.zeros_like(interior)
    position_cov[interior] = interior_cov = inverse(local.information)
    bias[interior], delta[interior], trusted[interior] = bias_and_remainder(local, interior_cov)
    xy = as_xy(found.x + triangle.geometry.origin)
    xy[found.kind == INFINITY] = np.nan
    return ModelEstimates(
        kind=np.array(KINDS, object)[found.kind],
        chi2=found.chi2,
        accepted=found.chi2 < critical,
        tau=as_xy(found.tau),
        xy=xy,
        bearing=bearing_of(found.x),
        cov=position_cov,
        bias=bias,
        delta=delta,
        trusted=trusted,
    )

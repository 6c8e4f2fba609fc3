"""The solutions of a measurement, with what is known of each, before one is chosen."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import (
    OFF_ZERO,
    TINY,
    Floats,
    Heights,
    Indices,
    Mask,
    Points,
    as_points,
    dot,
    from_axes,
    inverse,
    principal_axes,
    quadratic_form,
)
from rtloc.geometry.microphones import Geometry
from rtloc.paper.asymptotics import Linearisation, bias_and_remainder
from rtloc.solvers.consensus import IN_PLANE

RANGE_SPREAD = 0.25
"""A range means something while the ellipse's longer σ is below this share of the distance, or of
the aperture for a source among the microphones. Beyond that the error is far from Gaussian."""
UNIFORM_BEARING_VARIANCE = np.pi**2 / 3
"""The variance, in rad², of a direction about which nothing is known."""
NO_MODEL = -1
WEAKEST_AXIS = 1e-14
"""The least share of G's strong axis that its weak one needs, for an inverse with any digits."""


@dataclass(frozen=True)
class Solutions(Rows):
    """Each field is (n, K, ...): K solutions of n measurements, relative to the centroid."""

    x: Points
    z: Floats
    """The height over the geometry's plane."""
    chi2: Floats
    freedom: Indices
    """The degrees of freedom of `chi2`."""
    model: Indices
    """An index into MODELS, or NO_MODEL."""
    finite: Mask
    """Whether it is a place at all, and not a direction."""
    ranged: Mask
    """Whether its range means something."""
    cov: Floats
    noise_cov: Floats
    """The part of `cov` that differs from one measurement to the next."""
    z_variance: Floats
    z_noise: Floats
    """The part of `z_variance` that differs from one measurement to the next."""
    bias: Points
    trusted: Mask
    bearing_variance: Floats
    """In rad²."""
    bearing_noise: Floats
    """The part of `bearing_variance` that differs from one measurement to the next."""
    elevation: Floats
    """In radians; NaN where the array cannot tell."""
    elevation_variance: Floats


def describe(
    geometry: Geometry, x: Points, chi2: Floats, weight: Floats, noise: Floats, z: Heights = 0.0
) -> Solutions:
    """Attach G⁻¹, the bias and the bearing's variance to solutions (n, K) in exact planes.

    `weight` and `noise` are those of each measurement's ranges, (n, N, N).
    """
    local = Linearisation.at(geometry, x, weight[:, None], z)
    finite = ~geometry.is_far(x)
    information, is_regular = _regularised(local, weight[:, None], finite)
    cov = inverse(information)
    bias, _, trusted = bias_and_remainder(local, cov)
    estimator = cov @ local.weighted.mT
    noise_cov = estimator @ noise[:, None] @ estimator.mT
    noise_cov = np.where(is_regular[..., None, None], noise_cov, cov)

    bearing_gradient = 1j * x / (abs(x) + OFF_ZERO) ** 2
    bearing_variance = quadratic_form(cov, bearing_gradient)
    bearing_noise = quadratic_form(noise_cov, bearing_gradient)
    microphones = (np.linalg.diagonal(weight) > 0).sum(axis=1, keepdims=True)
    zero, unknown = np.zeros(x.shape), np.full(x.shape, np.nan)
    return Solutions(
        x=x,
        z=np.full(x.shape, z),
        chi2=chi2,
        freedom=np.full(x.shape, microphones - IN_PLANE),
        model=np.full(x.shape, NO_MODEL),
        finite=finite,
        ranged=finite & has_range(geometry, x, cov),
        cov=cov,
        noise_cov=noise_cov,
        z_variance=zero,
        z_noise=zero,
        bias=np.where(is_regular, as_points(bias), 0),
        trusted=trusted & is_regular,
        bearing_variance=np.fmin(bearing_variance, UNIFORM_BEARING_VARIANCE),
        bearing_noise=np.fmin(bearing_noise, UNIFORM_BEARING_VARIANCE),
        elevation=unknown,
        elevation_variance=unknown,
    )


def has_range(geometry: Geometry, x: Points, cov: Floats) -> Mask:
    scale = np.maximum(abs(x), geometry.aperture)
    ranged: Mask = cov[..., 0, 0] + cov[..., 1, 1] < (RANGE_SPREAD * scale) ** 2
    return ranged


def _regularised(local: Linearisation, weight: Floats, finite: Mask) -> tuple[Floats, Mask]:
    """Give G, regularised near the degeneracy locus and the microphones; and where it is G."""
    strong, weak, strong_axis = principal_axes(local.information)
    floor = np.where(finite, _curvature_floor(local, weight, strong, strong_axis), 0)
    least_weak = np.maximum(floor, WEAKEST_AXIS * strong)
    is_regular = weak > least_weak
    if is_regular.all():
        return local.information, is_regular
    regularised = from_axes(np.maximum(strong, floor), least_weak, strong_axis)
    return np.where(is_regular[..., None, None], local.information, regularised), is_regular


def _curvature_floor(
    local: Linearisation, weight: Floats, strong: Floats, strong_axis: Points
) -> Floats:
    """Give the information that the ranges' curvature alone provides along G's weak axis.

    Along that axis χ² grows as λd² + Qd⁴/4, where Q = qᵀΣ⁻¹q for the ranges' second derivatives q.
    The second term alone reaches the 95% limit of 6 at the same d as λ = √(Q/24) would.
    """
    gradients = as_points(local.gradients)
    along_weak = dot(gradients, 1j * strong_axis[..., None])
    along_strong = dot(gradients, strong_axis[..., None])
    # Closer to a microphone than a range's own error, the curvature means nothing.
    finest = 1 / np.sqrt(weight.max(axis=(-2, -1)))[..., None]
    curvature = (1 - along_weak**2) / np.maximum(local.ranges, finest)
    weighted_curvature = np.vecdot(weight, curvature[..., None, :])
    # A move along the strong axis takes up a part of Q.
    absorbed = np.vecdot(weighted_curvature, along_strong) ** 2 / (strong + TINY)
    floor: Floats = np.sqrt(abs(np.vecdot(weighted_curvature, curvature) - absorbed) / 24)
    return floor

"""The solutions of a measurement, with what is known of each, before one is chosen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import (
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

RANGE_SPREAD = 0.25
"""A range means something while the ellipse's longer σ is below this share of the distance, or of
the aperture for a source among the microphones. Beyond that the error is far from Gaussian."""
UNIFORM_BEARING_VARIANCE = np.pi**2 / 3
"""In rad²: that of a direction about which nothing is known."""


@dataclass(frozen=True)
class Solutions:
    """Each field is (n, K, ...): K solutions of n measurements, relative to the centroid."""

    x: Points
    z: Floats
    """Over the geometry's plane."""
    chi2: Floats
    freedom: Indices
    """The degrees of freedom of `chi2`."""
    model: Indices
    """An index into MODELS, or -1."""
    finite: Mask
    ranged: Mask
    cov: Floats
    noise_cov: Floats
    """The part of `cov` that differs from one measurement to the next."""
    z_variance: Floats
    z_noise: Floats
    bias: Points
    trusted: Mask
    bearing_variance: Floats
    """In rad²."""
    bearing_noise: Floats
    """The part of `bearing_variance` that differs from one measurement to the next."""
    elevation: Floats
    """In radians; NaN where the array cannot tell."""
    elevation_variance: Floats

    def reordered(self, order: Indices) -> Solutions:
        rows = np.arange(len(order))[:, None]
        return Solutions(*(field[rows, order] for field in vars(self).values()))


def describe(
    geometry: Geometry, x: Points, chi2: Floats, weight: Floats, noise: Floats, z: Heights = 0.0
) -> Solutions:
    """Attach G⁻¹, the bias and the bearing's variance to solutions (n, K) in exact planes."""
    local = Linearisation.at(geometry, x, weight[:, None], z)
    distance = abs(x) + 1e-100
    finite = distance < 0.999 * geometry.far
    information, regular = _regularised(local, weight[:, None], finite)
    cov = inverse(information)
    bias, _, trusted = bias_and_remainder(local, cov)
    back = cov @ local.weighted.mT
    noise_cov = np.where(regular[..., None, None], back @ noise[:, None] @ back.mT, cov)

    across, zero = 1j * x / distance**2, np.zeros(x.shape)
    microphones = (weight.diagonal(0, 1, 2) > 0).sum(1, keepdims=True)
    return Solutions(
        x=x,
        z=zero + z,
        chi2=chi2,
        freedom=np.full(x.shape, microphones - 3),
        model=np.full(x.shape, -1),
        finite=finite,
        ranged=finite & has_range(geometry, x, cov),
        cov=cov,
        noise_cov=noise_cov,
        z_variance=zero,
        z_noise=zero,
        bias=np.where(regular, as_points(bias), 0),
        trusted=trusted & regular,
        bearing_variance=np.fmin(quadratic_form(cov, across), UNIFORM_BEARING_VARIANCE),
        bearing_noise=np.fmin(quadratic_form(noise_cov, across), UNIFORM_BEARING_VARIANCE),
        elevation=zero + np.nan,
        elevation_variance=zero + np.nan,
    )


def has_range(geometry: Geometry, x: Points, cov: Floats) -> Mask:
    scale = np.maximum(abs(x), geometry.aperture)
    ranged: Mask = cov[..., 0, 0] + cov[..., 1, 1] < (RANGE_SPREAD * scale) ** 2
    return ranged


def _regularised(local: Linearisation, weight: Floats, finite: Mask) -> tuple[Floats, Mask]:
    """G, or a stand-in near the degeneracy locus and the microphones; and where it is G itself.

    Along G's weak axis χ² grows as λd² + (qᵀΣ⁻¹q)d⁴/4, with q the ranges' second derivatives.
    Where the second term ends the 95% interval first, the stand-in has that interval's length.
    """
    strong, weak, axis = principal_axes(local.information)
    gradients = as_points(local.gradients)
    finest = 1 / np.sqrt(weight.max((-2, -1)))[..., None]
    bend = (1 - dot(gradients, 1j * axis[..., None]) ** 2) / np.maximum(local.ranges, finest)
    pull = (weight @ bend[..., None])[..., 0]
    absorbed = (pull * dot(gradients, axis[..., None])).sum(-1) ** 2 / (strong + TINY)
    floor = np.sqrt(abs((pull * bend).sum(-1) - absorbed) / 24) * finite
    regular = weak > np.maximum(floor, 1e-14 * strong)
    if regular.all():
        return local.information, regular
    stand_in = from_axes(np.maximum(strong, floor), np.maximum(floor, 1e-14 * strong), axis)
    return np.where(regular[..., None, None], local.information, stand_in), regular

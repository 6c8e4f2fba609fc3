"""Section 5: the estimate's covariance, its bias, and how far the two can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import TINY, Floats, Heights, Mask, Points, as_xy, inverse
from rtloc.geometry.microphones import Geometry

TRUSTED_REMAINDER = 0.1
"""Trust G⁻¹ while Δ changes the variance in no direction by more than this share. That is 5% of
the RMS error, which leaves room for the terms after Δ."""


@dataclass(frozen=True)
class Linearisation:
    """The TDOA map around some points (...), under a measurement's Σ."""

    gradients: Floats
    """Of each range, (..., N, 2)."""
    ranges: Floats
    weighted: Floats
    """Σ⁻¹J, (..., N, 2)."""
    information: Floats
    """The Fisher matrix G = JᵀΣ⁻¹J, (..., 2, 2). Its inverse is the covariance (36)."""

    @classmethod
    def at(cls, geometry: Geometry, x: Points, weight: Floats, z: Heights = 0.0) -> Linearisation:
        gradients, ranges = geometry.gradients(x, z)
        # The weight ignores a common offset, but taking it out first saves digits far away.
        jacobian = as_xy(gradients - gradients[..., :1])
        weighted = weight @ jacobian
        return cls(as_xy(gradients), ranges, weighted, jacobian.mT @ weighted)

    def __getitem__(self, index: tuple[Mask, ...] | Mask) -> Linearisation:
        return Linearisation(*(field[index] for field in vars(self).values()))


def bias_and_remainder(local: Linearisation, cov: Floats) -> tuple[Floats, Floats, Mask]:
    """The bias (37), (38), the remainder Δ (41), and whether Δ is small enough to trust `cov`.

    (41) wants the derivatives of the inverse map by whitened τ. They follow from differentiating
    τ(x(τ)) = τ two and three times; summed as in (41), the whitening enters only through `cov`.
    With more than three microphones G⁻¹JᵀΣ⁻¹ stands for J⁻¹, which leaves out of Δ how the model
    bends away from its own tangent plane.
    """
    shape, unit = cov.shape[:-2], local.gradients
    nearness = 1 / (local.ranges[..., None] + TINY)
    back = cov @ local.weighted.mT
    hessians = (np.eye(2) - unit[..., :, None] * unit[..., None, :]) * nearness[..., None]
    hessians = hessians.reshape(*local.ranges.shape, 4)
    spread = hessians @ cov.reshape(*shape, 4, 1)
    bias = -(back @ spread) / 2

    # bent[k] = (Σᵢ back[k, i]·Hᵢ)·cov: the inverse map's second derivative, with one index raised.
    bend = (back @ hessians).reshape(*shape, 2, 2, 2)
    bent = bend @ cov[..., None, :, :]
    second = bent.reshape(*shape, 2, 4) @ bent.mT.reshape(*shape, 2, 4).mT

    # third[k, l] = Σ x_abb[k]·x_a[l], from the ranges' third derivatives and two products.
    lever = unit @ cov
    curved = (hessians.reshape(*unit.shape, 2) @ lever[..., None])[..., 0]
    third = back @ (nearness * (spread * unit + 2 * curved)) @ cov
    third -= 2 * (bias[..., None, :, :].mT @ bent)[..., 0, :]
    third += 2 * bend.reshape(*shape, 2, 4) @ (cov[..., None, :, :] @ bent).reshape(*shape, 4, 2)
    remainder = bias @ bias.mT + (second + third + third.mT) / 2

    relative = inverse(cov) @ remainder
    trusted = (relative * relative.mT).sum((-2, -1)) < TRUSTED_REMAINDER**2
    return bias[..., 0], remainder, trusted

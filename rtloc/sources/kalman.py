"""A Kalman filter for a point with a fading velocity, in any number of dimensions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import exp

import numpy as np

from rtloc.arrays import Floats

MOMENTUM = 1.0
"""Seconds over which a velocity is forgotten, so that a coasting track comes to rest."""


@dataclass(frozen=True)
class State:
    """A Gaussian over the d coordinates of a place, followed by the d of its velocity."""

    mean: Floats
    cov: Floats

    @classmethod
    def at(cls, place: Floats, cov: Floats, speed: float) -> State:
        """Start at a place, and at rest, give or take `speed`."""
        d = len(place)
        whole_cov = speed**2 * np.eye(2 * d)
        whole_cov[:d, :d] = cov
        return cls(np.concatenate([place, np.zeros(d)]), whole_cov)

    @property
    def place(self) -> Floats:
        return self.mean[: len(self.mean) // 2]

    @property
    def velocity(self) -> Floats:
        return self.mean[len(self.mean) // 2 :]

    @property
    def place_cov(self) -> Floats:
        return self.cov[: len(self.mean) // 2, : len(self.mean) // 2]


def predict(state: State, seconds: float, agitation: float) -> State:
    """x ← F x and P ← F P Fᵀ + Q. `agitation` is the spectral density of the acceleration."""
    d = len(state.place)
    kept = exp(-seconds / MOMENTUM)
    velocity_variance = agitation * MOMENTUM * (1 - kept**2) / 2
    F = _on_each_axis([[1, MOMENTUM * (1 - kept)], [0, kept]], d)
    Q = _on_each_axis([[seconds**2 / 3, seconds / 2], [seconds / 2, 1]], d) * velocity_variance
    return State(F @ state.mean, F @ state.cov @ F.T + Q)


def update(state: State, innovation: Floats, R: Floats) -> State:
    """S = H P Hᵀ + R and K = P Hᵀ S⁻¹; then x ← x + K y and P ← P − K S Kᵀ, where H = [I 0]."""
    S = state.place_cov + R
    K = state.cov[:, : len(R)] @ np.linalg.inv(S)
    P = state.cov - K @ S @ K.T
    return State(state.mean + K @ innovation, (P + P.T) / 2)


def _on_each_axis(matrix: list[list[float]], d: int) -> Floats:
    """Give kron(matrix, I) for a 2 × 2 matrix over place and velocity, far sooner than numpy."""
    by_place, by_velocity = matrix
    product: Floats = _kron_basis(d) @ [*by_place, *by_velocity]
    return product


@cache
def _kron_basis(d: int) -> Floats:
    units = np.eye(4).reshape(4, 2, 2)
    return np.stack([np.kron(unit, np.eye(d)) for unit in units], axis=-1)

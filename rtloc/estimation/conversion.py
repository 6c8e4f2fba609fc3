"""Turns the solver's arrays into a fix or a rejection for each measurement."""

from math import degrees, isfinite, sqrt

import numpy as np

from rtloc.arrays import Mask, bearing_of
from rtloc.fixes.fix import (
    Delays,
    Direction,
    Estimate,
    Fix,
    Place,
    Rejection,
    Solution,
    is_covariance,
)
from rtloc.geometry.microphones import Geometry
from rtloc.paper.triangle import MODELS
from rtloc.solvers.solutions import NO_MODEL
from rtloc.solvers.solver import BEARING, OUTCOMES, Outcomes


def estimates_of(
    outcomes: Outcomes, heard: Mask, geometry: Geometry, *, unbias: bool, with_tau_cov: bool = True
) -> list[Estimate]:
    """Give them in the user's axes. Their `t` is 0, since the solver knows no time."""
    found = _InUsersAxes(outcomes, geometry, unbias=unbias)
    is_known = heard[:, 1:] & heard[:, :1]
    tau = np.where(is_known, outcomes.tau, np.nan)
    tau_cov = None
    if with_tau_cov:
        tau_cov = np.where(is_known[:, :, None] & is_known[:, None], outcomes.tau_cov, np.nan)

    estimates: list[Estimate] = []
    for row, outcome in enumerate(outcomes.outcome.tolist()):
        if outcome > BEARING:
            chi2 = outcomes.solutions.chi2.item(row, 0)
            known_chi2 = chi2 if isfinite(chi2) else None
            nearest = found.solution((row, 0)) if found.has_direction((row, 0)) else None
            estimates.append(Rejection(0.0, OUTCOMES[outcome], known_chi2, tau[row], None, nearest))
            continue
        counted = outcomes.counted[row].nonzero()[0].tolist()
        used = tuple(outcomes.used[row].nonzero()[0].tolist())
        fix = Fix(
            t=0.0,
            solutions=tuple(found.solution((row, column)) for column in counted),
            origin=geometry.origin,
            is_trusted=outcomes.solutions.trusted.item(row, counted[0]),
            bias=complex(outcomes.solutions.bias.item(row, counted[0])),
            delays=Delays(tau[row], None if tau_cov is None else tau_cov[row], used),
        )
        estimates.append(fix)
    return estimates


class _InUsersAxes:
    """Reads single solutions, each at a (row, column) of the solver's arrays."""

    def __init__(self, outcomes: Outcomes, geometry: Geometry, *, unbias: bool) -> None:
        self._found = found = outcomes.solutions
        self._points = found.x + geometry.origin - np.where(found.trusted & unbias, found.bias, 0)
        self._bearings = bearing_of(found.x)
        self._plane = geometry.plane

    def has_direction(self, at: tuple[int, int]) -> bool:
        """Delays that fit no place may leave nothing to tell."""
        found = self._found
        numbers = found.chi2, self._bearings, found.bearing_variance, found.bearing_noise, found.z
        return all(isfinite(values.item(at)) for values in numbers)

    def solution(self, at: tuple[int, int]) -> Solution:
        found, place = self._found, self._place(at)
        model = found.model.item(at)
        return Solution(
            direction=self._direction(at),
            place=place,
            has_range=place is not None and found.ranged.item(at),
            chi2=found.chi2.item(at),
            model=None if model == NO_MODEL else MODELS[model],
        )

    def _place(self, at: tuple[int, int]) -> Place | None:
        found = self._found
        # An ellipse can be so long that rounding leaves it no width.
        if not (found.finite.item(at) and is_covariance(found.cov[at])):
            return None
        point = self._points.item(at)
        return Place(
            x=point.real,
            y=point.imag,
            cov=found.cov[at],
            z=found.z.item(at) + self._plane,
            z_std=sqrt(found.z_variance.item(at)),
            noise_cov=found.noise_cov[at],
            z_noise_variance=found.z_noise.item(at),
        )

    def _direction(self, at: tuple[int, int]) -> Direction:
        found = self._found
        elevation, variance = found.elevation.item(at), found.elevation_variance.item(at)
        has_elevation = isfinite(elevation) and 0 <= variance < np.pi**2
        return Direction(
            bearing=self._bearings.item(at),
            bearing_std=_std_in_degrees(found.bearing_variance.item(at)),
            elevation=degrees(elevation) if has_elevation else None,
            elevation_std=_std_in_degrees(variance) if has_elevation else None,
            noise_std=_std_in_degrees(found.bearing_noise.item(at)),
        )


def _std_in_degrees(radians_squared: float) -> float:
    return degrees(sqrt(abs(radians_squared)))

"""Combines the fixes of one sound into one answer."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from rtloc.arrays import Floats, turn_between, wrapped
from rtloc.fixes.fix import Direction, Fix, Place, Solution

SIGMAS = 2
"""The errors of two fixes explain a gap of this many deviations."""


@dataclass(frozen=True)
class _Mean:
    """A combined number, with its deviation."""

    value: float
    std: float


@dataclass(frozen=True)
class Whereabouts:
    """Where a sound was, by all its fixes."""

    solution: Solution
    confidence: float
    is_ambiguous: bool


def combined(fixes: list[Fix]) -> Whereabouts:
    """The result has a range if half of the fixes have one."""
    placed = [fix for fix in fixes if fix.has_range]
    if 2 * len(placed) >= len(fixes):
        fixes = placed
        chosen = _on_one_side(placed)
        place = _mean_place([solution.place for solution in chosen if solution.place])
        direction = _mean_direction([solution.direction for solution in chosen])
        along_floor = Direction(direction.bearing, direction.bearing_std)
        solution = Solution(along_floor, place, has_range=True)
    else:
        solution = Solution(_mean_direction([fix.direction for fix in fixes]))
    return Whereabouts(
        solution=solution,
        confidence=max(fix.confidence for fix in fixes),
        is_ambiguous=all(fix.is_ambiguous for fix in fixes),
    )


def _gap(a: Place, b: Place) -> float:
    """Give the metres between two places, beyond what their errors explain."""
    return a.distance_to(b) - SIGMAS * sqrt(a.variance + b.variance)


def _on_one_side(fixes: list[Fix]) -> list[Solution]:
    """Choose among each fix's twins. One fix without a twin settles those of all the others."""
    surest = min(fixes, key=lambda fix: (fix.is_ambiguous, fix.places[0].variance))
    anchor = surest.places[0]

    def gap(solution: Solution) -> float:
        return _gap(solution.place, anchor) if solution.place else np.inf

    return [min(fix.solutions, key=gap) for fix in fixes]


def _mean_place(places: list[Place]) -> Place:
    """Combine by covariance intersection, and add the places' scatter.

    The fixes share the survey's error and much of their audio, so several are no better than one.
    """
    points = np.array([(place.x, place.y) for place in places])
    weights = np.linalg.inv([place.cov for place in places])
    cov: Floats = np.linalg.inv(weights.mean(axis=0))
    mean = cov @ np.vecdot(weights, points[:, None]).mean(axis=0)

    shares = np.linalg.trace(weights)
    apart = points - mean
    cov += apart.T * (shares / shares.sum()) @ apart
    x, y = mean.tolist()
    cov = (cov + cov.T) / 2
    z = _mean_of([_Mean(place.z, place.z_std or 0) for place in places if place.z is not None])
    return Place(x, y, cov) if z is None else Place(x, y, cov, z.value, z.std)


def _mean_direction(directions: list[Direction]) -> Direction:
    first = directions[0].bearing
    turns = [_Mean(turn_between(one.bearing, first), one.bearing_std) for one in directions]
    turn = _mean_of(turns) or turns[0]
    bearing = wrapped(first + turn.value)
    sharp = [one for one in directions if one.has_elevation]
    elevation = _mean_of([_Mean(one.elevation or 0, one.elevation_std or 0) for one in sharp])
    if elevation is None:
        return Direction(bearing, turn.std)
    return Direction(bearing, turn.std, elevation.value, elevation.std)


def _mean_of(numbers: list[_Mean]) -> _Mean | None:
    """Combine numbers as `_mean_place` does places. An exact one is kept as it is."""
    if not numbers:
        return None
    values = np.array([number.value for number in numbers])
    deviations = np.array([number.std for number in numbers])
    if not deviations.all():
        return _Mean(numbers[0].value, 0.0)
    weights = deviations**-2
    mean = float(np.average(values, weights=weights))
    scatter = np.average((values - mean) ** 2, weights=weights)
    return _Mean(mean, sqrt(1 / weights.mean() + scatter))

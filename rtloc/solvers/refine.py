"""Maximum likelihood where no closed form gives it."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import OFF_ZERO, TINY, Floats, Heights, Points, as_xy, dot
from rtloc.geometry.microphones import Geometry

MOST_STEPS = 40
"""A regular minimum takes three or four, and one on a fold of the TDOA map takes dozens."""
SETTLED_CHI2 = 1e-4
"""A step that gains less than this moves the estimate by a hundredth of its uncertainty."""
ROUGHLY_SETTLED = 0.05
"""A slice of a range of heights is settled once a step gains less than this share of χ² + 1."""
FIRST_DAMPING = 1e-6
"""The damping starts near a plain Gauss-Newton step."""
AFTER_GAIN = 0.3
"""A step that lowers χ² multiplies the damping by this."""
AFTER_LOSS = 10
"""A step that does not multiplies it by this."""


@dataclass(frozen=True)
class _Problems(Rows):
    """What each of n points is to fit."""

    ranges: Floats
    weight: Floats
    z: Floats


def residuals(geometry: Geometry, x: Points, ranges: Floats, z: Heights) -> Floats:
    """Give the measured less the predicted ranges, (..., N), without their common offset."""
    residual: Floats = ranges - geometry.ranges(x, z)
    return residual - residual[..., :1]


def chi2_at(
    geometry: Geometry, x: Points, ranges: Floats, weight: Floats, z: Heights = 0.0
) -> Floats:
    """Give the misfit of points (...), under the `weight` (..., N, N) of their ranges."""
    residual = residuals(geometry, x, ranges, z)[..., None]
    chi2: Floats = abs(residual.mT @ weight @ residual)[..., 0, 0]
    return chi2


def moved(geometry: Geometry, x: Points, step: Points) -> Points:
    """Give x + step to first order, but linear in 1/range far out, so a step can reach infinity."""
    shrinking = 1 - dot(x, step) / (geometry.aperture**2 + dot(x, x))
    heading = x * shrinking + step
    at_horizon = abs(heading) / geometry.far + TINY
    end: Points = heading / np.maximum(shrinking, at_horizon)
    return end


def refine(
    geometry: Geometry,
    start: Points,
    ranges: Floats,
    weight: Floats,
    z: Floats,
    *,
    roughly: bool = False,
) -> tuple[Points, Floats]:
    """Run Levenberg-Marquardt from points (n,), each in its plane z, and give the minima and χ²."""
    x = start.copy()
    chi2 = chi2_at(geometry, x, ranges, weight, z)
    problems = _Problems(ranges, weight, z)
    damping = np.full(len(x), FIRST_DAMPING)
    rows = np.flatnonzero(chi2 > SETTLED_CHI2)
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        own = problems[rows]
        trial, promised_gain = _step(geometry, x[rows], own, damping[rows])
        trial_chi2 = chi2_at(geometry, trial, own.ranges, own.weight, own.z)
        gain = chi2[rows] - trial_chi2
        is_better = gain > 0
        x[rows[is_better]] = trial[is_better]
        chi2[rows[is_better]] = trial_chi2[is_better]
        damping[rows] *= np.where(is_better, AFTER_GAIN, AFTER_LOSS)

        if roughly:
            # A step that gains just what the linear model promised has reached its minimum.
            left_to_gain = np.minimum(abs(gain - promised_gain), promised_gain)
            rows = rows[left_to_gain > ROUGHLY_SETTLED * (chi2[rows] + 1)]
        else:
            rows = rows[promised_gain > SETTLED_CHI2]
    return x, chi2


def _step(
    geometry: Geometry, x: Points, problems: _Problems, damping: Floats
) -> tuple[Points, Floats]:
    """Give the next points, and the gain in χ² that the linear model promises there.

    The step is taken outwards and sideways, in units that weigh the same near and far.
    """
    distance = abs(x + OFF_ZERO)
    outward = (x + OFF_ZERO) / distance
    outward_unit = 1 + (distance / geometry.aperture) ** 2
    sideways_unit = np.sqrt(outward_unit)

    gradients, _ = geometry.gradients(x, problems.z)
    jacobian = as_xy((gradients - gradients[:, :1]) * outward.conjugate()[:, None])
    jacobian[..., 0] *= outward_unit[:, None]
    jacobian[..., 1] *= sideways_unit[:, None]
    weighted = jacobian.mT @ problems.weight
    residual = residuals(geometry, x, problems.ranges, problems.z)
    descent = np.vecdot(weighted, residual[:, None])

    outwards, sideways = _damped_solution(weighted @ jacobian, descent, damping, geometry.is_far(x))
    step = (outwards * outward_unit + 1j * sideways * sideways_unit) * outward
    return moved(geometry, x, step), outwards * descent[:, 0] + sideways * descent[:, 1]


def _damped_solution(
    information: Floats, descent: Floats, damping: Floats, is_at_horizon: Floats
) -> tuple[Floats, Floats]:
    """Solve (information + damping) · step = descent, with no outward step from the horizon."""
    ridge = damping * (information[:, 0, 0] + information[:, 1, 1]) + TINY
    along = information[:, 0, 0] + ridge
    across = information[:, 1, 1] + ridge
    mixed = information[:, 0, 1]
    outwards = (across * descent[:, 0] - mixed * descent[:, 1]) / (along * across - mixed * mixed)
    outwards = np.where((outwards > 0) & is_at_horizon, 0, outwards)
    return outwards, (descent[:, 1] - mixed * outwards) / across

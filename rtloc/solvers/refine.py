"""Maximum likelihood where no closed form gives it."""

import numpy as np

from rtloc.arrays import TINY, Floats, Points, as_xy, dot
from rtloc.geometry.microphones import Geometry

MOST_STEPS = 40
"""A regular minimum takes three or four; one on a fold of the TDOA map takes dozens."""
SETTLED_CHI2 = 1e-4
"""A step that gains less than this moves the estimate by a hundredth of its uncertainty."""


def residuals(geometry: Geometry, x: Points, ranges: Floats) -> Floats:
    """Measured minus predicted ranges, (..., N), less a common offset."""
    residual: Floats = ranges - geometry.ranges(x)
    return residual - residual[..., :1]


def chi2_at(geometry: Geometry, x: Points, ranges: Floats, weight: Floats) -> Floats:
    residual = residuals(geometry, x, ranges)[..., None]
    chi2: Floats = abs(residual.mT @ weight @ residual)[..., 0, 0]
    return chi2


def moved(geometry: Geometry, x: Points, step: Points) -> Points:
    """x + step to first order, but linear in 1/range far out, so a step can reach infinity."""
    keep = 1 - dot(x, step) / (geometry.aperture**2 + dot(x, x))
    heading = x * keep + step
    end: Points = heading / np.maximum(keep, abs(heading) / geometry.far + TINY)
    return end


def refine(
    geometry: Geometry, start: Points, ranges: Floats, weight: Floats
) -> tuple[Points, Floats]:
    """Levenberg-Marquardt from points (n,), over the plane and its horizon: the minimum and χ²."""
    x, chi2 = start.copy(), chi2_at(geometry, start, ranges, weight)
    damping = np.full(len(x), 1e-6)
    (rows,) = (chi2 > SETTLED_CHI2).nonzero()
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        trial, promise = _step(geometry, x[rows], ranges[rows], weight[rows], damping[rows])
        trial_chi2 = chi2_at(geometry, trial, ranges[rows], weight[rows])
        better = trial_chi2 < chi2[rows]
        x[rows[better]], chi2[rows[better]] = trial[better], trial_chi2[better]
        damping[rows] *= np.where(better, 0.3, 10)
        rows = rows[promise > SETTLED_CHI2]
    return x, chi2


def _step(
    geometry: Geometry, x: Points, ranges: Floats, weight: Floats, damping: Floats
) -> tuple[Points, Floats]:
    """The next point, and the gain in χ² that the linear model promises there."""
    distance = abs(x + 1e-100)
    outward = (x + 1e-100) / distance
    # Radial and tangential units in which a step weighs the same near and far.
    stretch = 1 + (distance / geometry.aperture) ** 2
    units = as_xy(stretch + 1j * np.sqrt(stretch))
    gradients, _ = geometry.gradients(x)
    jacobian = as_xy((gradients - gradients[:, :1]) * outward.conjugate()[:, None]) * units[:, None]
    weighted = jacobian.mT @ weight
    (rr, rt), (_, tt) = (weighted @ jacobian).transpose(1, 2, 0)
    pull_r, pull_t = (weighted @ residuals(geometry, x, ranges)[:, :, None])[:, :, 0].T
    extra = damping * (rr + tt) + TINY
    rr, tt = rr + extra, tt + extra
    radial = (tt * pull_r - rt * pull_t) / (rr * tt - rt * rt)
    radial = np.where((radial > 0) & (distance > 0.999 * geometry.far), 0, radial)
    tangential = (pull_t - rt * radial) / tt
    step = (radial * units[:, 0] + 1j * tangential * units[:, 1]) * outward
    return moved(geometry, x, step), radial * pull_r + tangential * pull_t

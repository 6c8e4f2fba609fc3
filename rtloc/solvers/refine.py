"""Maximum likelihood where no closed form gives it."""

import numpy as np

from rtloc.arrays import TINY, Floats, Heights, Points, as_xy, dot
from rtloc.geometry.microphones import Geometry

MOST_STEPS = 40
"""A regular minimum takes three or four; one on a fold of the TDOA map takes dozens."""
SETTLED_CHI2 = 1e-4
"""A step that gains less than this moves the estimate by a hundredth of its uncertainty."""
ROUGHLY_SETTLED = 0.05
"""The same for a slice of a range of heights, as a share of its χ² plus one."""


def residuals(geometry: Geometry, x: Points, ranges: Floats, z: Heights) -> Floats:
    """Measured minus predicted ranges, (..., N), less a common offset."""
    residual: Floats = ranges - geometry.ranges(x, z)
    return residual - residual[..., :1]


def chi2_at(
    geometry: Geometry, x: Points, ranges: Floats, weight: Floats, z: Heights = 0.0
) -> Floats:
    residual = residuals(geometry, x, ranges, z)[..., None]
    chi2: Floats = abs(residual.mT @ weight @ residual)[..., 0, 0]
    return chi2


def moved(geometry: Geometry, x: Points, step: Points) -> Points:
    """x + step to first order, but linear in 1/range far out, so a step can reach infinity."""
    keep = 1 - dot(x, step) / (geometry.aperture**2 + dot(x, x))
    heading = x * keep + step
    end: Points = heading / np.maximum(keep, abs(heading) / geometry.far + TINY)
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
    """Levenberg-Marquardt from points (n,), each over its plane z and that plane's horizon.

    Returns the minimum and its χ².
    """

    def settled(chi2: Floats) -> Floats | float:
        return ROUGHLY_SETTLED * (chi2 + 1) if roughly else SETTLED_CHI2

    x, chi2 = start.copy(), chi2_at(geometry, start, ranges, weight, z)
    damping = np.full(len(x), 1e-6)
    (rows,) = (chi2 > SETTLED_CHI2).nonzero()
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        own = ranges[rows], weight[rows], z[rows]
        trial, promise = _step(geometry, x[rows], *own, damping[rows])
        trial_chi2 = chi2_at(geometry, trial, *own)
        better, expected = trial_chi2 < chi2[rows], chi2[rows] - promise
        x[rows[better]], chi2[rows[better]] = trial[better], trial_chi2[better]
        damping[rows] *= np.where(better, 0.3, 10)
        # A step that gains just what the linear model promised has reached that model's minimum.
        left = np.minimum(abs(trial_chi2 - expected), promise) if roughly else promise
        rows = rows[left > settled(chi2[rows])]
    return x, chi2


def _step(
    geometry: Geometry, x: Points, ranges: Floats, weight: Floats, z: Floats, damping: Floats
) -> tuple[Points, Floats]:
    """The next point, and the gain in χ² that the linear model promises there."""
    distance = abs(x + 1e-100)
    outward = (x + 1e-100) / distance
    # Radial and tangential units in which a step weighs the same near and far.
    stretch = 1 + (distance / geometry.aperture) ** 2
    units = as_xy(stretch + 1j * np.sqrt(stretch))
    gradients, _ = geometry.gradients(x, z)
    jacobian = as_xy((gradients - gradients[:, :1]) * outward.conjugate()[:, None]) * units[:, None]
    weighted = jacobian.mT @ weight
    (rr, rt), (_, tt) = (weighted @ jacobian).transpose(1, 2, 0)
    pull_r, pull_t = (weighted @ residuals(geometry, x, ranges, z)[:, :, None])[:, :, 0].T
    extra = damping * (rr + tt) + TINY
    rr, tt = rr + extra, tt + extra
    radial = (tt * pull_r - rt * pull_t) / (rr * tt - rt * rt)
    radial = np.where((radial > 0) & (distance > 0.999 * geometry.far), 0, radial)
    tangential = (pull_t - rt * radial) / tt
    step = (radial * units[:, 0] + 1j * tangential * units[:, 1]) * outward
    return moved(geometry, x, step), radial * pull_r + tangential * pull_t

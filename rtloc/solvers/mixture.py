"""Joins the solutions of many slices into one, by the law of total variance."""

import numpy as np

from rtloc.arrays import OFF_ZERO, TINY, Floats, Indices, as_xy, quadratic_form
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.slices import PLAUSIBLE, ROUGHNESS
from rtloc.solvers.solutions import NO_MODEL, UNIFORM_BEARING_VARIANCE, Solutions, has_range

WITH_HEIGHT = 4
"""The unknowns of a source of unknown height: x, y, z, and the moment at which it sounded."""
AT_END = 0.999999
"""A height from this share of the range on is at its end."""


def freedom_at(geometry: Geometry, microphones: Indices, z: Floats) -> Indices:
    """Count the degrees of freedom. A height that is held at an end of its range takes up none."""
    unknowns = np.where(abs(z) > AT_END * geometry.half_range, WITH_HEIGHT - 1, WITH_HEIGHT)
    freedom: Indices = np.maximum(microphones - unknowns, 0)
    return freedom


class _Posterior:
    """The probability of each slice, (n, K, slices)."""

    def __init__(self, chi2: Floats, prior: Floats) -> None:
        chi2 = np.where(prior > 0, chi2, np.inf)
        self.best = chi2.argmin(axis=-1, keepdims=True)
        least = chi2.min(axis=-1, keepdims=True)
        self.least_chi2 = least[..., 0]
        # An answer without any prior has inf - inf here. Its slices then all count alike.
        excess = np.fmax(chi2 - least, 0)
        is_plausible = excess < PLAUSIBLE + ROUGHNESS * least
        weight = np.where(is_plausible, (prior + TINY) * np.exp(-excess / 2), 0)
        self._probability = weight / weight.sum(axis=-1, keepdims=True)

    def mean(self, values: Floats) -> Floats:
        """Average (n, K, slices, ...) over the slices. Those that do not count may hold NaN."""
        weight = self._probability.reshape(self._probability.shape + (1,) * (values.ndim - 3))
        total: Floats = np.where(weight > 0, weight * values, 0).sum(axis=2)
        return total


def mixed(geometry: Geometry, slices: Solutions, prior: Floats, microphones: Indices) -> Solutions:
    """Reduce `slices` (n, K, slices), each with its `prior` mass, to K answers (n, K)."""
    posterior = _Posterior(slices.chi2, prior)
    mean = posterior.mean
    x, z = mean(slices.x), mean(slices.z)
    apart = as_xy(slices.x - x[..., None])
    between = mean(apart[..., None] * apart[..., None, :])
    within = mean(slices.cov)
    noise_within = mean(slices.noise_cov)
    z_variance = mean((slices.z - z[..., None]) ** 2)
    bearing_between = mean(np.angle(slices.x * x[..., None].conjugate()) ** 2)
    bearing_variance = mean(slices.bearing_variance) + bearing_between
    noisy = _noisy_share(geometry, within, noise_within, z_variance, microphones)

    best_z = np.take_along_axis(slices.z, posterior.best, axis=-1)[..., 0]
    finite = mean(~slices.finite) == 0
    elevation, elevation_variance = _elevation(geometry, slices, posterior)
    return Solutions(
        x=x,
        z=z,
        chi2=posterior.least_chi2,
        freedom=freedom_at(geometry, microphones[:, None], best_z),
        model=np.full(x.shape, NO_MODEL),
        finite=finite,
        # A flat distribution ends at √3 deviations, where a 95% ellipse reaches √6.
        ranged=finite & has_range(geometry, x, within + between / 2),
        cov=within + between,
        noise_cov=noise_within + noisy[..., None, None] * between,
        z_variance=z_variance,
        z_noise=noisy * z_variance,
        bias=mean(slices.bias),
        trusted=mean(slices.trusted) > 0.5,
        bearing_variance=np.fmin(bearing_variance, UNIFORM_BEARING_VARIANCE),
        bearing_noise=mean(slices.bearing_noise) + noisy * bearing_between,
        elevation=elevation,
        elevation_variance=elevation_variance,
    )


def _noisy_share(
    geometry: Geometry, cov: Floats, noise_cov: Floats, z_variance: Floats, microphones: Indices
) -> Floats:
    """Give the share of the spread between slices that differs from one measurement to the next.

    What the delays say of z is as noisy as they are. What the prior says is the same every time.
    """
    noisy_delays = np.linalg.trace(noise_cov) / np.linalg.trace(cov)
    prior_variance = geometry.half_range**2 / 3
    from_delays = np.maximum(1 - z_variance / prior_variance, 0)
    return np.where(microphones[:, None] >= WITH_HEIGHT, noisy_delays * from_delays, 0)


def _elevation(
    geometry: Geometry, slices: Solutions, posterior: _Posterior
) -> tuple[Floats, Floats]:
    """Give the mean and the variance of the angle above the array, in radians."""
    distance = abs(slices.x) + OFF_ZERO
    rise = slices.z - geometry.lifts.mean()
    angles = np.arctan2(rise, distance)
    gradient = slices.x / distance * rise / (distance**2 + rise**2)
    within = quadratic_form(slices.cov, gradient)
    mean = posterior.mean(angles)
    return mean, posterior.mean(within + (angles - mean[..., None]) ** 2)

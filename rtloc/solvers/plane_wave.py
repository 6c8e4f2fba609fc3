"""Arrays too small for range: the direction of a plane wave, whatever its elevation."""

from collections.abc import Callable

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, Points, as_points, as_xy, inverse, quadratic_form
from rtloc.geometry.measurement import weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.solutions import UNIFORM_BEARING_VARIANCE, Solutions

TYPICAL_RANGE = 1.0
"""Metres. The wavefront's curvature at this range counts as error, since the range is unknown."""
THIN = 0.05
"""An array narrower than this share of its length counts as a line."""
LINE_SHORTENING = 0.1
"""A line cannot tell elevation from bearing. Sources 25° off its plane shorten delays by this."""


class PlaneWave:
    """Range i is -u·m_i plus a constant, where u is the horizontal part of a unit vector.

    A source above the array shortens u and leaves its direction alone, so only |u| > 1 is a misfit.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        xy = as_xy(geometry.points)
        _, (length, width), axes = np.linalg.svd(xy, full_matrices=False)
        self._is_line = width < THIN * length
        self._axis = complex(*axes[0])
        self._design = -xy @ axes[:1].T if self._is_line else -xy
        unknown = [geometry.lifts - geometry.lifts.mean(), xy @ axes[1] * self._is_line]
        curvature = abs(geometry.points) ** 2 / (4 * TYPICAL_RANGE)
        self._slack = sum(np.outer(part, part) for part in unknown) + np.diag(curvature**2)

    def fit(
        self,
        ranges: Floats,
        cov: Floats,
        noise: Floats,
        heard: Mask,
        critical: Callable[[Indices], Floats],
    ) -> tuple[Solutions, Mask]:
        """One direction (n, 1), or a line's two (n, 2), and the microphones that they rest on."""
        used, cov = heard.copy(), cov + self._slack
        quorum = np.maximum((heard.sum(1) + 1) // 2, 4)
        while True:
            weight = weight_of(cov, used)
            weighted = weight @ self._design
            information = self._design.T @ weighted
            u_cov = 1 / information if self._is_line else inverse(information)
            back = u_cov @ weighted.mT
            u = back @ ranges[:, :, None]
            residual = ranges[:, :, None] - self._design @ u
            pull = weight @ residual
            chi2 = abs(residual.mT @ pull)[:, 0, 0]
            again = (chi2 >= critical(used.sum(1) - 3)) & (used.sum(1) > quorum)
            if not again.any():
                break
            blame = pull[:, :, 0] ** 2 / (weight - weighted @ back).diagonal(0, 1, 2)
            used[again, np.where(used, blame, -1)[again].argmax(1)] = False
        read = self._along_line if self._is_line else self._in_plane
        heading, excess, variance, own = read(u[:, :, 0], u_cov, back @ noise @ back.mT)
        return self._candidates(heading, chi2 + excess, variance, own), used

    def _in_plane(
        self, u: Floats, u_cov: Floats, u_noise: Floats
    ) -> tuple[Points, Floats, Floats, Floats]:
        vector = as_points(u) + 1e-100
        length = abs(vector)
        heading = vector / length
        excess = np.maximum(length - 1, 0) ** 2 / quadratic_form(u_cov, heading)
        across = 1j * heading / length
        variances = quadratic_form(u_cov, across), quadratic_form(u_noise, across)
        return heading[:, None], excess, *variances

    def _along_line(
        self, u: Floats, u_cov: Floats, u_noise: Floats
    ) -> tuple[Points, Floats, Floats, Floats]:
        excess = np.maximum(abs(u[:, 0]) - 1, 0) ** 2 / u_cov[:, 0, 0]
        cosine = np.clip(u[:, 0], -1, 1)
        sine = np.sqrt(1 - cosine**2)
        heading = (cosine[:, None] + sine[:, None] * np.array([1j, -1j])) * self._axis
        # The second term of each divisor keeps the angle's variance finite at the line's ends.
        total, own = u_cov[:, 0, 0] + (LINE_SHORTENING * cosine) ** 2, u_noise[:, 0, 0]
        return heading, excess, total / (sine**2 + total**0.5), own / (sine**2 + total**0.5)

    def _candidates(
        self, heading: Points, chi2: Floats, variance: Floats, own: Floats
    ) -> Solutions:
        never, each = np.zeros(heading.shape, bool), np.ones(heading.shape)
        no_cov = np.full((*heading.shape, 2, 2), np.nan)
        return Solutions(
            x=heading * self._geometry.far,
            chi2=chi2[:, None] * each,
            model=np.full(heading.shape, 0 if len(self._geometry) == 3 else -1),
            finite=never,
            ranged=never,
            cov=no_cov,
            noise_cov=no_cov,
            bias=0 * heading,
            trusted=never,
            bearing_variance=np.fmin(variance, UNIFORM_BEARING_VARIANCE)[:, None] * each,
            bearing_noise=np.fmin(own, UNIFORM_BEARING_VARIANCE)[:, None] * each,
        )

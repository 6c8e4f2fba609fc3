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
ELEVATIONS = np.radians(np.arange(-89.75, 90, 0.5))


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
        across, rise = xy @ axes[1], geometry.lifts - geometry.lifts.mean()
        self._design = -xy @ axes[:1].T if self._is_line else -xy
        # Heights that follow the plan, as on a tilted board, mimic a horizontal direction.
        upright = rise - self._design @ np.linalg.lstsq(self._design, rise)[0]
        self._is_level = bool(np.linalg.norm(upright) < THIN * length)
        self._is_upright = self._is_line and not self._is_level
        self._rise = rise
        if self._is_upright:
            self._design = np.column_stack([self._design, -rise])
        unknown = [rise * (not self._is_upright), across * self._is_line]
        curvature = abs(geometry.points) ** 2 / (4 * TYPICAL_RANGE)
        self._slack = sum(np.outer(part, part) for part in unknown) + np.diag(curvature**2)
        self._curvature = np.diag(curvature**2)

        low, high = np.array([-1, 1]) * geometry.half_range - geometry.lifts.mean()
        below = high < -1e-9 or (low < 0 and high < 1e-9 and geometry.half_range > 0)
        one_side = ELEVATIONS[ELEVATIONS < 0] if below else ELEVATIONS[ELEVATIONS > 0]
        self._elevations = angles = one_side if self._is_level else ELEVATIONS
        self._misfit = np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)])

    def fit(
        self,
        ranges: Floats,
        cov: Floats,
        noise: Floats,
        heard: Mask,
        critical: Callable[[Indices], Floats],
    ) -> tuple[Solutions, Mask]:
        """One direction (n, 1), or a line's two (n, 2), and the microphones that they rest on."""
        used, exact, cov = heard.copy(), cov + self._curvature, cov + self._slack
        quorum = np.maximum((heard.sum(1) + 1) // 2, 4)
        while True:
            weight = weight_of(cov, used)
            weighted = weight @ self._design
            information = self._design.T @ weighted
            u_cov = 1 / information if information.shape[-1] == 1 else inverse(information)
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
        elevation = self._elevation(heading[:, 0], ranges, exact, used)
        return self._solutions(heading, chi2 + excess, used, variance, own, *elevation), used

    def _elevation(
        self, heading: Points, ranges: Floats, cov: Floats, used: Mask
    ) -> tuple[Floats, Floats]:
        """The mean and variance of the elevation's likelihood along each bearing, (n,)."""
        if self._is_line and self._is_level:
            return np.full(len(ranges), np.nan), np.full(len(ranges), np.nan)
        turned = self._geometry.points * heading.conjugate()[:, None]
        # An error of the bearing moves the ranges sideways; it must not pass for elevation.
        weight = weight_of(cov + turned.imag[:, :, None] * turned.imag[:, None], used)
        terms = np.array([ranges, turned.real, self._rise + 0 * ranges]).swapaxes(0, 1)
        angles, misfit = self._elevations, self._misfit
        chi2 = ((terms @ weight @ terms.mT @ misfit) * misfit).sum(1)
        likelihood = np.exp((chi2.min(1, keepdims=True) - chi2) / 2) * misfit[1]
        likelihood /= likelihood.sum(1, keepdims=True)
        mean = likelihood @ angles
        return mean, abs(likelihood @ angles**2 - mean**2) + (angles[1] - angles[0]) ** 2 / 12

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
        if self._is_upright:
            length = np.linalg.norm(u, axis=1) + 1e-100
            excess = np.maximum(length - 1, 0) ** 2 / quadratic_form(u_cov, as_points(u) / length)
            level = np.sqrt(np.maximum(1 - u[:, 1] ** 2, u_cov[:, 1, 1]))
            cosine = np.clip(u[:, 0] / level, -1, 1)
            slope = (1 + 1j * cosine * u[:, 1] / level) / level
            total, own = quadratic_form(u_cov, slope), quadratic_form(u_noise, slope)
        else:
            excess = np.maximum(abs(u[:, 0]) - 1, 0) ** 2 / u_cov[:, 0, 0]
            cosine = np.clip(u[:, 0], -1, 1)
            total, own = u_cov[:, 0, 0] + (LINE_SHORTENING * cosine) ** 2, u_noise[:, 0, 0]
        sine = np.sqrt(1 - cosine**2)
        heading = (cosine[:, None] + sine[:, None] * np.array([1j, -1j])) * self._axis
        # The second term of each divisor keeps the angle's variance finite at the line's ends.
        return heading, excess, total / (sine**2 + total**0.5), own / (sine**2 + total**0.5)

    def _solutions(
        self,
        heading: Points,
        chi2: Floats,
        used: Mask,
        variance: Floats,
        own: Floats,
        elevation: Floats,
        elevation_variance: Floats,
    ) -> Solutions:
        never, each = np.zeros(heading.shape, bool), np.ones(heading.shape)
        no_cov = np.full((*heading.shape, 2, 2), np.nan)
        return Solutions(
            x=heading * self._geometry.far,
            z=0 * each,
            chi2=chi2[:, None] * each,
            freedom=np.full(heading.shape, used.sum(1, keepdims=True) - 3),
            model=np.full(heading.shape, -1),
            finite=never,
            ranged=never,
            cov=no_cov,
            noise_cov=no_cov,
            z_variance=0 * each,
            z_noise=0 * each,
            bias=0 * heading,
            trusted=never,
            bearing_variance=np.fmin(variance, UNIFORM_BEARING_VARIANCE)[:, None] * each,
            bearing_noise=np.fmin(own, UNIFORM_BEARING_VARIANCE)[:, None] * each,
            elevation=elevation[:, None] * each,
            elevation_variance=elevation_variance[:, None] * each,
        )

"""Gives the direction of a plane wave, whatever its elevation, for arrays too small for range.

Range i is -u·m_i plus a constant, where m_i is microphone i, and u is the part of the unit vector
towards the source that the array can see. A source off the array's plane shortens u and leaves its
direction alone, so only |u| > 1 is a misfit.
"""

from dataclasses import dataclass, replace

import numpy as np

from rtloc.arrays import OFF_ZERO, Floats, Mask, Points, as_points, as_xy, inverse, quadratic_form
from rtloc.geometry.measurement import Measurement, weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.consensus import IN_PLANE, Gate, quorum_of
from rtloc.solvers.solutions import NO_MODEL, UNIFORM_BEARING_VARIANCE, Solutions
from rtloc.solvers.tilted import THIN, TiltedPlane

TYPICAL_RANGE = 1.0
"""In metres. The wavefront's curvature at this range counts as error, as the range is unknown."""
LINE_SHORTENING = 0.1
"""A line cannot tell elevation from bearing. Sources 25° off its plane shorten delays by this."""
ELEVATION_STEP = np.radians(0.5)
ELEVATIONS = np.arange(-np.pi / 2 + ELEVATION_STEP / 2, np.pi / 2, ELEVATION_STEP)
SAME_HEIGHT = 1e-9
"""In metres."""


@dataclass(frozen=True)
class _Fit:
    """The least-squares u of n measurements."""

    u: Floats
    cov: Floats
    noise_cov: Floats
    chi2: Floats
    used: Mask


@dataclass(frozen=True)
class _Bearings:
    """What a fit says of the bearing."""

    headings: Points
    """Unit vectors, (n, 1); or (n, 2) for a line, which cannot tell its two sides apart."""
    excess_chi2: Floats
    """The misfit of a u that is longer than 1. This and the rest are (n,) or (n, 2)."""
    variance: Floats
    noise: Floats
    """The part of that variance which differs from one measurement to the next."""


class PlaneWave:
    """Fits directions for one array."""

    def __init__(self, geometry: Geometry, region: Region | None) -> None:
        self._geometry = geometry
        self._tilted = TiltedPlane.of(geometry, region)
        xy = as_xy(geometry.points)
        _, (length, width), (long_axis, short_axis) = np.linalg.svd(xy, full_matrices=False)
        self._is_line = bool(width < THIN * length)
        self._long_axis = complex(*long_axis)
        self._rise = geometry.lifts - geometry.lifts.mean()
        seen = xy @ long_axis[:, None] if self._is_line else xy

        # Heights that follow the plan, as on a sloping line, mimic a horizontal direction.
        tilt, *_ = np.linalg.lstsq(seen, self._rise)
        self._is_level = bool(np.linalg.norm(self._rise - seen @ tilt) < THIN * length)

        # The array's extent along the axes that u leaves out adds an error of unknown sign.
        unseen = [self._rise, xy @ short_axis] if self._is_line else [self._rise]
        if self._tilted:
            centred = np.column_stack([xy, self._rise])
            seen, unseen = centred @ self._tilted.axes.T, [centred @ self._tilted.normal]
        self._design = -seen
        self._curvature_cov = np.diag((abs(geometry.points) ** 2 / (4 * TYPICAL_RANGE)) ** 2)
        self._unseen_cov = sum(np.outer(extent, extent) for extent in unseen)
        self._elevations = self._possible_elevations()

    def fit(self, measured: Measurement, cov: Floats, gate: Gate) -> tuple[Solutions, Mask]:
        """Give one direction (n, 1), or two mirror images (n, 2), and the microphones used."""
        cov = cov + self._curvature_cov
        fit = self._fit_agreeing(measured, cov + self._unseen_cov, gate)
        if self._tilted:
            return self._tilted_solutions(self._tilted, fit), fit.used
        if self._is_line:
            bearings = _bearings_of_line(fit, self._long_axis)
        else:
            bearings = _bearings_of_plane(fit)
        elevation, variance = self._elevation(bearings.headings[:, 0], measured, cov, fit.used)
        return _solutions(fit, bearings, elevation, variance, self._geometry.far), fit.used

    def _tilted_solutions(self, plane: TiltedPlane, fit: _Fit) -> Solutions:
        sides = plane.sides(fit.u, fit.cov, fit.noise_cov)
        excess = _too_long_chi2(as_points(fit.u) + OFF_ZERO, fit.cov)
        bearings = _Bearings(sides.headings, excess, sides.variance, sides.noise)
        far = self._geometry.far
        found = _solutions(fit, bearings, sides.elevation, sides.elevation_variance, far)
        return replace(found, chi2=np.where(sides.is_ruled_out, np.inf, found.chi2))

    def _possible_elevations(self) -> Floats:
        """A level array cannot tell up from down. It looks up, unless the heights are below it."""
        if not self._is_level:
            return ELEVATIONS
        half_range = self._geometry.half_range
        top = half_range - self._geometry.lifts.mean()
        looks_down = top < SAME_HEIGHT if half_range else top < -SAME_HEIGHT
        side: Floats = ELEVATIONS[ELEVATIONS < 0] if looks_down else ELEVATIONS[ELEVATIONS > 0]
        return side

    def _fit_agreeing(self, measured: Measurement, cov: Floats, gate: Gate) -> _Fit:
        """Fit u, and leave out the worst microphone for as long as the gate fails."""
        design, used = self._design, measured.heard.copy()
        quorum = quorum_of(used, IN_PLANE)
        while True:
            weight = weight_of(cov, used)
            weighted = weight @ design
            information = design.T @ weighted
            u_cov = 1 / information if design.shape[1] == 1 else inverse(information)
            estimator = u_cov @ weighted.mT
            u = np.vecdot(estimator, measured.ranges[:, None])
            residual = measured.ranges - u @ design.T
            weighted_residual = np.vecdot(weight, residual[:, None])
            chi2 = abs(np.vecdot(residual, weighted_residual))

            count = used.sum(axis=1)
            goes_on = (chi2 >= gate(count - IN_PLANE)) & (count > quorum)
            if not goes_on.any():
                return _Fit(u, u_cov, estimator @ measured.noise @ estimator.mT, chi2, used)
            fall_without = weighted_residual**2 / np.linalg.diagonal(weight - weighted @ estimator)
            worst = np.where(used, fall_without, -1).argmax(axis=1)
            used[goes_on, worst[goes_on]] = False

    def _elevation(
        self, heading: Points, measured: Measurement, cov: Floats, used: Mask
    ) -> tuple[Floats, Floats]:
        """Give the mean and the variance of the elevation's likelihood along each heading, (n,)."""
        if self._is_line and self._is_level:
            unknown = np.full(len(heading), np.nan)
            return unknown, unknown
        turned = self._geometry.points * heading.conjugate()[:, None]
        ahead, aside = turned.real, turned.imag
        # An error of the bearing moves the ranges sideways, and must not pass for elevation.
        weight = weight_of(cov + aside[:, :, None] * aside[:, None], used)

        # The residual is ranges + ahead · cos + rise · sin, so χ² is quadratic in (1, cos, sin).
        angles = self._elevations
        terms = np.stack(np.broadcast_arrays(measured.ranges, ahead, self._rise), axis=1)
        factors = np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
        chi2 = (terms @ weight @ terms.mT @ factors * factors).sum(axis=1)
        # The cosine is the prior, as a sphere has more directions near its equator.
        likelihood = np.exp((chi2.min(axis=1, keepdims=True) - chi2) / 2) * np.cos(angles)
        likelihood /= likelihood.sum(axis=1, keepdims=True)
        mean = likelihood @ angles
        return mean, abs(likelihood @ angles**2 - mean**2) + ELEVATION_STEP**2 / 12


def _too_long_chi2(u: Points, cov: Floats) -> Floats:
    chi2: Floats = np.maximum(abs(u) - 1, 0) ** 2 / quadratic_form(cov, u / abs(u))
    return chi2


def _bearings_of_plane(fit: _Fit) -> _Bearings:
    u = as_points(fit.u) + OFF_ZERO
    gradient = 1j * u / abs(u) ** 2
    return _Bearings(
        headings=(u / abs(u))[:, None],
        excess_chi2=_too_long_chi2(u, fit.cov),
        variance=quadratic_form(fit.cov, gradient),
        noise=quadratic_form(fit.noise_cov, gradient),
    )


def _bearings_of_line(fit: _Fit, axis: complex) -> _Bearings:
    """Its u is the cosine of the angle from `axis`, to either side."""
    along, variance, noise = fit.u[:, 0], fit.cov[:, 0, 0], fit.noise_cov[:, 0, 0]
    excess = np.maximum(abs(along) - 1, 0) ** 2 / variance
    cosine = np.clip(along, -1, 1)
    sine = np.sqrt(1 - cosine**2)
    headings = axis * np.stack([cosine + 1j * sine, cosine - 1j * sine], axis=1)
    variance = variance + (LINE_SHORTENING * cosine) ** 2
    # The second term keeps the angle's variance finite at the line's ends.
    squared_slope = sine**2 + np.sqrt(variance)
    return _Bearings(headings, excess, variance / squared_slope, noise / squared_slope)


def _solutions(
    fit: _Fit, bearings: _Bearings, elevation: Floats, elevation_variance: Floats, far: float
) -> Solutions:
    shape = bearings.headings.shape

    def for_each_side(values: Floats) -> Floats:
        return values if values.ndim == 2 else values[:, None].repeat(shape[1], axis=1)

    never, zero = np.zeros(shape, bool), np.zeros(shape)
    no_cov = np.full((*shape, 2, 2), np.nan)
    return Solutions(
        x=bearings.headings * far,
        z=zero,
        chi2=for_each_side(fit.chi2 + bearings.excess_chi2),
        freedom=for_each_side(fit.used.sum(axis=1) - IN_PLANE),
        model=np.full(shape, NO_MODEL),
        finite=never,
        ranged=never,
        cov=no_cov,
        noise_cov=no_cov,
        z_variance=zero,
        z_noise=zero,
        bias=np.zeros(shape, complex),
        trusted=never,
        bearing_variance=for_each_side(np.fmin(bearings.variance, UNIFORM_BEARING_VARIANCE)),
        bearing_noise=for_each_side(np.fmin(bearings.noise, UNIFORM_BEARING_VARIANCE)),
        elevation=for_each_side(elevation),
        elevation_variance=for_each_side(elevation_variance),
    )

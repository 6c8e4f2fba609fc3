"""From measurements to the answers that a node publishes, for any array."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, as_points, as_xy
from rtloc.geometry.measurement import Measurement, to_tau, weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.paper.gate import critical_value
from rtloc.paper.mle import restricted_mles
from rtloc.paper.triangle import Triangle
from rtloc.solvers.admission import distinct, in_region, touches_region
from rtloc.solvers.batches import BATCH_ROWS
from rtloc.solvers.consensus import fit_by_consensus
from rtloc.solvers.heights import fit_over_heights
from rtloc.solvers.plane_wave import PlaneWave
from rtloc.solvers.solutions import Solutions, describe

OUTCOMES = ("position", "bearing", "vague", "region", "gate")
POSITION, BEARING, VAGUE, REGION, GATE = range(len(OUTCOMES))

SMALL_APERTURE = 0.5
"""Metres. A talker is commonly further than this from the plane of a smaller array, and that
shortens the delays just as coming closer would."""
CONFINED_APERTURES = 2.0
"""A region this tight, such as a touch surface, vouches for the source being in the plane."""
VAGUEST_BEARING = np.radians(45)
VAGUEST_ELEVATION = np.radians(20)
"""Nearly the deviation of an elevation that could be anything on one side of the array."""
NOISIEST_BEARING = np.radians(8)
"""Noise beyond this puts one bearing in twenty over 15° off."""
NOISIEST_HEARD_BEARING = np.radians(10)
"""For fixes from audio, whose stated noise covers heavy tails: most err by less."""


@dataclass(frozen=True)
class Fixes:
    """What became of n measurements."""

    outcome: Indices
    """(n,), into OUTCOMES."""
    solutions: Solutions
    """Best first."""
    counted: Mask
    """(n, K): the candidates that are admissible, distinct and in the region."""
    used: Mask
    """(n, N): the microphones that the fix rests on."""
    tau: Floats
    tau_cov: Floats

    def distrusting(self, microphones: Mask) -> "Fixes":
        """With the fixes that rest on any of these no longer `trusted`."""
        if not microphones.any():
            return self
        trusted = self.solutions.trusted & ~(self.used @ microphones)[:, None]
        return replace(self, solutions=replace(self.solutions, trusted=trusted))


@dataclass(frozen=True, eq=False)
class Solver:
    """Fits a measurement, gates it, and chooses among its solutions."""

    geometry: Geometry
    region: Region | None = None
    """Relative to the geometry's origin."""
    position_std: float = 0.0
    significance: float = 0.05
    speed_spread: float = 0.0
    """The standard deviation of the speed of sound, as a share of it."""
    wind_spread: float = 0.0
    """The same of the wind along each axis."""
    rotation_std: float = 0.0
    """Radians by which the whole array may be turned about `pivot`."""
    pivot: complex = 0j
    noisiest_bearing: float = NOISIEST_BEARING

    @cached_property
    def gives_range(self) -> bool:
        aperture = self.geometry.aperture
        if aperture >= SMALL_APERTURE or self.region is None:
            return aperture >= SMALL_APERTURE
        return bool(abs(self.region.corners).max() <= CONFINED_APERTURES * aperture)

    @property
    def batch_rows(self) -> int:
        """How many measurements to solve at once."""
        work = 1 if len(self.geometry) == 3 else len(self.geometry)
        work *= max(len(self.geometry) // 16, 1) * (8 if self.geometry.half_range else 1)
        return max(BATCH_ROWS // work, 1)

    @cached_property
    def triangle(self) -> Triangle | None:
        return Triangle(self.geometry) if self.geometry.is_triangle else None

    @cached_property
    def _plane_wave(self) -> PlaneWave:
        return PlaneWave(self.geometry)

    @cached_property
    def _critical_values(self) -> Floats:
        return critical_value(self.significance, np.arange(len(self.geometry)))

    @cached_property
    def _survey_cov(self) -> Floats:
        drift = self.wind_spread * as_xy(self.geometry.points)
        cov: Floats = self.position_std**2 * np.eye(len(drift)) + drift @ drift.T
        return cov

    def _critical(self, freedom: Indices) -> Floats:
        return self._critical_values[freedom]

    def total_cov(self, measured: Measurement) -> Floats:
        """The noise, plus what is the same every time: the survey, the speed and the wind."""
        stretch = self.speed_spread * measured.ranges
        total: Floats = measured.noise + self._survey_cov + stretch[:, :, None] * stretch[:, None]
        return total

    @np.errstate(all="ignore")
    def locate(self, measured: Measurement) -> Fixes:
        """Each measurement must have been heard by three microphones or more."""
        cov = self.total_cov(measured)
        tau, tau_cov = to_tau(measured.ranges, cov)
        if not self.gives_range:
            found, used = self._plane_wave.fit(
                measured.ranges, cov, measured.noise, measured.heard, self._critical
            )
        elif self.geometry.half_range:
            found, used = fit_over_heights(
                self.geometry, self.region, measured, cov, self._critical
            )
        else:
            found, used = self._in_the_plane(measured, cov, tau, tau_cov)
        if len(self.geometry) == 3 and not (self.gives_range and self.geometry.is_papers_case):
            models = self.triangle.model_of(found.x) if self.triangle and self.gives_range else 0
            found = replace(found, model=np.full(found.x.shape, models))
        admissible = found.chi2 < self._critical(found.freedom)
        inside = counted = admissible
        if self.region is not None:
            inside = counted = admissible & in_region(found, self.geometry, self.region)
        if found.x.shape[1] > 1:
            if self.region is not None:
                counted = inside | admissible & touches_region(found, self.geometry, self.region)
            order = np.lexsort((*self._preferences(found), ~inside, ~counted))
            found = found.reordered(order)
            counted = distinct(found, np.take_along_axis(counted, order, 1))

        sharp = found.bearing_variance[:, 0] < VAGUEST_BEARING**2
        sharp &= found.bearing_noise[:, 0] < self.noisiest_bearing**2
        outcome = np.where(found.ranged[:, 0], POSITION, np.where(sharp, BEARING, VAGUE))
        outcome = np.where(inside.any(1), outcome, np.where(admissible.any(1), REGION, GATE))
        found = self._turned(found) if self.rotation_std else found
        return Fixes(outcome, found, counted & (outcome <= BEARING)[:, None], used, tau, tau_cov)

    def _turned(self, found: Solutions) -> Solutions:
        """No delay shows a turn of the array, so it only widens the answers."""
        swing = self.rotation_std * as_xy(1j * (found.x - self.pivot))
        return replace(
            found,
            cov=found.cov + swing[..., None] * swing[..., None, :],
            bearing_variance=found.bearing_variance + self.rotation_std**2,
        )

    def _preferences(self, found: Solutions) -> tuple[Floats, ...]:
        """Sort keys, the weightiest last. Of twins, one with a range leads, then the nearer."""
        misfit = found.chi2.round(3)
        if self.geometry.half_range:
            # Slices sample χ² coarsely, so that even mirror images differ a little.
            misfit = np.where(misfit < misfit.min(1, keepdims=True) + 1, 0, misfit)
        nearness = np.round(abs(found.x) / self.geometry.aperture, 1)
        return nearness * (not self.geometry.is_papers_case), ~found.ranged, misfit

    def _in_the_plane(
        self, measured: Measurement, cov: Floats, tau: Floats, tau_cov: Floats
    ) -> tuple[Solutions, Mask]:
        if self.triangle and self.geometry.is_papers_case:
            within = self._critical_values[1]
            models = restricted_mles(self.triangle, as_points(tau), tau_cov, within=within)
            x, chi2, used = models.x, models.chi2, measured.heard
        else:
            x, chi2, used = fit_by_consensus(
                self.geometry, measured.ranges, cov, measured.heard, self._critical
            )
        # Most measurements have one admissible solution: describe no more than are needed.
        needed = (chi2 < self._critical(used.sum(1) - 3)[:, None]).sum(1).max(initial=1)
        model = chi2.argsort(1, kind="stable")[:, :needed]
        rows = np.arange(len(x))[:, None]
        x, chi2 = x[rows, model], chi2[rows, model]
        found = describe(self.geometry, x, chi2, weight_of(cov, used), measured.noise)
        return replace(found, model=model) if self.geometry.is_papers_case else found, used

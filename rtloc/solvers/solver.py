"""From measurements to the answers that a node publishes, for any array."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtloc.arrays import Floats, Indices, Mask, as_points, as_xy
from rtloc.geometry.batches import BATCH_ROWS
from rtloc.geometry.measurement import Measurement, to_tau, weight_of
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.paper.gate import critical_value
from rtloc.paper.mle import restricted_mles
from rtloc.paper.triangle import MODELS, Triangle
from rtloc.solvers.admission import distinct, in_region, touches_region
from rtloc.solvers.consensus import IN_PLANE, fit_by_consensus
from rtloc.solvers.heights import fit_over_heights
from rtloc.solvers.plane_wave import PlaneWave
from rtloc.solvers.solutions import Solutions, describe

OUTCOMES = ("position", "bearing", "vague", "region", "gate")
POSITION, BEARING, VAGUE, REGION, GATE = range(len(OUTCOMES))

SMALL_APERTURE = 0.5
"""In metres. A talker is commonly further than this from the plane of a smaller array, and that
shortens the delays just as coming closer would."""
CONFINED_APERTURES = 2.0
"""A region this tight, such as a touch surface, vouches for the source being in the plane."""
VAGUEST_BEARING = np.radians(45)
NOISIEST_BEARING = np.radians(8)
"""Noise beyond this puts one bearing in twenty over 15° off."""
NOISIEST_HEARD_BEARING = np.radians(10)
"""The limit for fixes from audio. Their stated noise covers heavy tails, so most err by less."""
TIED_CHI2 = 3
"""Solutions fit alike if their χ² agree to this many decimals."""
TIED_OVER_HEIGHTS = 1.0
"""Slices sample χ² coarsely, so over a range of heights they need only be within this of the
best."""
LARGE_ARRAY = 16
"""From this many microphones on, the cost of a fit grows with their square."""
SLICING_COST = 8
"""A range of heights multiplies that cost by this."""


@dataclass(frozen=True)
class Outcomes:
    """What became of n measurements."""

    outcome: Indices
    """An index into OUTCOMES, (n,)."""
    solutions: Solutions
    """They are (n, K), with the best first."""
    counted: Mask
    """The solutions that pass the gate, differ, and lie in the region, (n, K)."""
    used: Mask
    """The microphones that the fix rests on, (n, N)."""
    tau: Floats
    tau_cov: Floats

    def distrusting(self, microphones: Mask) -> "Outcomes":
        """Make a copy in which the fixes that rest on any of these are no longer `trusted`."""
        if not microphones.any():
            return self
        rests_on_them = (self.used & microphones).any(axis=1, keepdims=True)
        trusted = self.solutions.trusted & ~rests_on_them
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
    """The standard deviation of the wind along each axis, as a share of that speed."""
    rotation_std: float = 0.0
    """Radians by which the whole array may be turned about `pivot`."""
    pivot: complex = 0j
    origin_std: float = 0.0
    """Metres by which the whole array may be shifted along each axis."""
    noisiest_bearing: float = NOISIEST_BEARING
    ignored: tuple[Region, ...] = ()
    """Places whose sounds a node searches for and solves, but does not publish."""

    @cached_property
    def gives_range(self) -> bool:
        """Whether the array can give positions at all, and not only bearings."""
        aperture = self.geometry.aperture
        if aperture >= SMALL_APERTURE:
            return True
        if self.region is None:
            return False
        return bool(abs(self.region.corners).max() <= CONFINED_APERTURES * aperture)

    @property
    def batch_rows(self) -> int:
        """How many measurements to solve at once."""
        mics = len(self.geometry)
        cost = 1 if mics == 3 else mics * max(mics // LARGE_ARRAY, 1)
        if self.geometry.half_range:
            cost *= SLICING_COST
        return max(BATCH_ROWS // cost, 1)

    @cached_property
    def triangle(self) -> Triangle | None:
        return Triangle(self.geometry) if self.geometry.is_triangle else None

    @cached_property
    def _plane_wave(self) -> PlaneWave:
        return PlaneWave(self.geometry, self.region)

    @cached_property
    def _critical_values(self) -> Floats:
        return critical_value(self.significance, np.arange(len(self.geometry)))

    @cached_property
    def _survey_cov(self) -> Floats:
        drift = self.wind_spread * as_xy(self.geometry.points)
        cov: Floats = self.position_std**2 * np.eye(len(drift)) + drift @ drift.T
        return cov

    def _gate(self, freedom: Indices) -> Floats:
        return self._critical_values[freedom]

    def total_cov(self, measured: Measurement) -> Floats:
        """Add to the noise what is the same every time: the survey, the speed and the wind."""
        stretch = self.speed_spread * measured.ranges
        total: Floats = measured.noise + self._survey_cov + stretch[:, :, None] * stretch[:, None]
        return total

    @np.errstate(all="ignore")
    def locate(self, measured: Measurement) -> Outcomes:
        """Solve measurements, each of which was heard by three microphones or more."""
        cov = self.total_cov(measured)
        tau, tau_cov = to_tau(measured.ranges, cov)
        found, used = self._fit(measured, cov, tau, tau_cov)
        found = self._with_models(found)

        passes = found.chi2 < self._gate(found.freedom)
        inside = passes
        if self.region is not None:
            inside = passes & in_region(found, self.geometry, self.region)
        found, counted = self._best_first(found, passes, inside)

        outcome = self._outcome(found, passes, inside)
        counted = counted & (outcome <= BEARING)[:, None]
        return Outcomes(outcome, self._with_axes(found), counted, used, tau, tau_cov)

    def _fit(
        self, measured: Measurement, cov: Floats, tau: Floats, tau_cov: Floats
    ) -> tuple[Solutions, Mask]:
        """Find the solutions by the method that suits the array, and the microphones they use."""
        geometry = self.geometry
        if not self.gives_range:
            return self._plane_wave.fit(measured, cov, self._gate)
        if geometry.half_range:
            return fit_over_heights(geometry, self.region, measured, cov, self._gate)
        if self.triangle and geometry.is_papers_case:
            within = self._critical_values[1]
            models = restricted_mles(self.triangle, as_points(tau), tau_cov, within=within)
            x, chi2, used = models.x, models.chi2, measured.heard
        else:
            x, chi2, used = fit_by_consensus(
                geometry, measured.ranges, cov, measured.heard, self._gate
            )

        # Most measurements have one solution that passes, so describe no more than are needed.
        passes = chi2 < self._gate(used.sum(axis=1) - IN_PLANE)[:, None]
        best = chi2.argsort(axis=1, kind="stable")[:, : passes.sum(axis=1).max(initial=1)]
        rows = np.arange(len(x))[:, None]
        weight = weight_of(cov, used)
        found = describe(geometry, x[rows, best], chi2[rows, best], weight, measured.noise)
        if geometry.is_papers_case:
            found = replace(found, model=best)
        return found, used

    def _with_models(self, found: Solutions) -> Solutions:
        """Name the paper's model for three microphones, where its own estimator did not."""
        if len(self.geometry) > 3 or (self.gives_range and self.geometry.is_papers_case):
            return found
        if self.triangle and self.gives_range:
            return replace(found, model=self.triangle.model_of(found.x))
        return replace(found, model=np.full(found.x.shape, MODELS.index("M")))

    def _best_first(self, found: Solutions, passes: Mask, inside: Mask) -> tuple[Solutions, Mask]:
        """Sort each measurement's solutions, and mark those that count as its answers."""
        if found.x.shape[1] == 1:
            return found, inside
        counted = inside
        if self.region is not None:
            counted = inside | (passes & touches_region(found, self.geometry, self.region))
        weightiest_first = [~counted, ~inside, self._misfit(found), ~found.ranged]
        if not self.geometry.is_papers_case:
            # Of twins, the nearer leads. In the paper's case, the order of its models does.
            weightiest_first.append(np.round(abs(found.x) / self.geometry.aperture, 1))
        order = (np.arange(len(found))[:, None], np.lexsort(weightiest_first[::-1]))
        found = found[order]
        return found, distinct(found, counted[order])

    def _misfit(self, found: Solutions) -> Floats:
        """Give χ², with the differences that mean nothing taken out."""
        misfit = found.chi2.round(TIED_CHI2)
        if not self.geometry.half_range:
            return misfit
        is_tied = misfit < misfit.min(axis=1, keepdims=True) + TIED_OVER_HEIGHTS
        return np.where(is_tied, 0, misfit)

    def _outcome(self, found: Solutions, passes: Mask, inside: Mask) -> Indices:
        """Give each measurement its outcome. Each line overrules those before it."""
        is_sharp = found.bearing_variance[:, 0] < VAGUEST_BEARING**2
        is_quiet = found.bearing_noise[:, 0] < self.noisiest_bearing**2
        outcome = np.full(len(found), VAGUE)
        outcome[is_sharp & is_quiet] = BEARING
        outcome[found.ranged[:, 0]] = POSITION
        outcome[~inside.any(axis=1)] = REGION
        outcome[~passes.any(axis=1)] = GATE
        return outcome

    def _with_axes(self, found: Solutions) -> Solutions:
        """Widen the answers by how far the array may be turned or shifted, which no delay shows."""
        if not (self.rotation_std or self.origin_std):
            return found
        swing = self.rotation_std * as_xy(1j * (found.x - self.pivot))
        of_axes = swing[..., None] * swing[..., None, :] + self.origin_std**2 * np.eye(2)
        return replace(
            found,
            cov=found.cov + of_axes,
            bearing_variance=found.bearing_variance + self.rotation_std**2,
        )

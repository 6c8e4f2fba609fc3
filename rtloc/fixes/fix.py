"""A `Fix` and its parts. Each checks itself as it is made, and raises a ValueError if it is absurd.

Lengths are in metres in the user's axes, angles in degrees, and times in seconds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import hypot
from typing import TypeAlias

from rtloc.arrays import Floats

VAGUEST_ELEVATION = 20.0
"""An elevation that could be anything on one side of the array has nearly this deviation."""
LARGEST = 1e12
"""No coordinate or deviation is larger, so that products of a few cannot overflow."""
SMALLEST_VARIANCE = 1e-24
"""A place that claims to be known more exactly than this is a mistake."""


def require_numbers(*values: float | None) -> None:
    """Raise a ValueError unless each value is unknown, or a number of a sane size."""
    for value in values:
        if value is not None and not -LARGEST < value < LARGEST:
            raise ValueError(f"{value} is no usable number")


def _require_deviations(*values: float | None) -> None:
    for value in values:
        if value is not None and not 0 <= value < LARGEST:
            raise ValueError(f"{value} is no standard deviation")


def is_covariance(cov: Floats) -> bool:
    """Tell whether a matrix is 2 × 2, positive definite, and of a sane size."""
    if cov.shape != (2, 2):
        return False
    (xx, xy), (yx, yy) = cov.tolist()
    has_sane_size = SMALLEST_VARIANCE < xx < LARGEST**2 and SMALLEST_VARIANCE < yy < LARGEST**2
    return bool(has_sane_size and max(xy * xy, yx * yx) < xx * yy)


@dataclass(frozen=True, slots=True)
class Direction:
    """The way to a source, from the middle of the array."""

    bearing: float
    bearing_std: float
    elevation: float | None = None
    elevation_std: float | None = None
    noise_std: float | None = None
    """The part of `bearing_std` that differs from one fix to the next, if that is known."""

    def __post_init__(self) -> None:
        require_numbers(self.bearing, self.elevation)
        _require_deviations(self.bearing_std, self.elevation_std, self.noise_std)

    @property
    def has_elevation(self) -> bool:
        """Whether the elevation is sharp enough to be told."""
        return self.elevation is not None and (self.elevation_std or 0) < VAGUEST_ELEVATION


@dataclass(frozen=True, slots=True, eq=False)
class Place:
    """A point, with its ellipse over the floor."""

    x: float
    y: float
    cov: Floats
    z: float | None = None
    z_std: float | None = None
    noise_cov: Floats | None = None
    """The part of `cov` that differs from one fix to the next, if that is known."""
    z_noise_variance: float = 0.0
    """The part of the variance of z that does."""

    def __post_init__(self) -> None:
        require_numbers(self.x, self.y, self.z)
        _require_deviations(self.z_std)
        if not is_covariance(self.cov):
            raise ValueError(f"{self.cov.tolist()} is no covariance")

    @property
    def variance(self) -> float:
        """The mean squared error over the floor."""
        return float(self.cov[0, 0] + self.cov[1, 1])

    def distance_to(self, other: Place) -> float:
        return hypot(self.x - other.x, self.y - other.y)


@dataclass(frozen=True, slots=True)
class Solution:
    """One answer that fits a measurement."""

    direction: Direction
    place: Place | None = None
    """It has none at infinity."""
    has_range: bool = False
    """Whether the place's ellipse is short enough for its range to mean something."""
    chi2: float | None = None
    model: str | None = None

    def __post_init__(self) -> None:
        if self.has_range and self.place is None:
            raise ValueError("a solution with a range has no place")


@dataclass(frozen=True, slots=True, eq=False)
class Delays:
    """The measurement that a fix rests on. It has NaN where a microphone heard nothing."""

    tau: Floats
    """Each microphone's range less that of the first, (mics - 1,)."""
    cov: Floats | None
    used: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Span:
    """A stretch of sound without a pause."""

    unbroken_since: float
    start: float
    """It is later than `unbroken_since` if the sound's beginning is out of sight."""
    end: float
    level: float | None

    def earlier_by(self, seconds: float) -> Span:
        return Span(
            self.unbroken_since - seconds, self.start - seconds, self.end - seconds, self.level
        )


@dataclass(frozen=True, slots=True)
class Segment:
    """The stretch of audio in which a fix was found."""

    start: float
    end: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Fix:
    """One accepted estimate, with or without a range."""

    t: float
    solutions: tuple[Solution, ...]
    """The best comes first, and any others fit as well."""
    origin: complex = 0j
    """The point of the floor that directions count from."""
    confidence: float = 1.0
    is_trusted: bool = True
    bias: complex | None = None
    delays: Delays | None = None
    """A fuser's fix has none."""
    nodes: tuple[str, ...] = ()
    """A fuser's fix rests on these."""
    spans: tuple[Span, ...] = ()
    """They say when its sound was heard."""
    segment: Segment | None = None
    """A fuser's fix has none."""
    travel: float = 0.0
    """The seconds that its sound took to be heard, or 0 without a range."""
    is_background: bool = False
    is_steady: bool = False
    source: int | None = None
    """The id of the source that it has been given to."""
    speech: float | None = None
    """The probability that it is of talk, where that is known."""

    def __post_init__(self) -> None:
        require_numbers(self.t, self.origin.real, self.origin.imag)
        if not self.solutions:
            raise ValueError("a fix has no solution")
        for probability in (self.confidence, self.speech or 0):
            if not 0 <= probability <= 1:
                raise ValueError(f"{probability} is no probability")

    @property
    def best(self) -> Solution:
        return self.solutions[0]

    @property
    def has_range(self) -> bool:
        return self.best.has_range

    @property
    def is_ambiguous(self) -> bool:
        return len(self.solutions) > 1

    @property
    def direction(self) -> Direction:
        return self.best.direction

    @property
    def place(self) -> Place | None:
        """The best place, if its range means something."""
        return self.best.place if self.has_range else None

    @property
    def places(self) -> list[Place]:
        """A position's place and those of its twins. A bearing has none."""
        if not self.has_range:
            return []
        return [solution.place for solution in self.solutions if solution.place]

    def shifted(self, shift: complex) -> Fix:
        """Give it in axes in which its own origin lies at `shift`."""
        if not shift:
            return self
        solutions = []
        for solution in self.solutions:
            if place := solution.place:
                place = replace(place, x=place.x + shift.real, y=place.y + shift.imag)
            solutions.append(replace(solution, place=place))
        return replace(self, solutions=tuple(solutions), origin=self.origin + shift)


@dataclass(frozen=True, slots=True, eq=False)
class Rejection:
    """A sound that gave no fix, and why."""

    t: float
    reason: str
    chi2: float | None = None
    tau: Floats | None = None
    confidence: float | None = None
    solution: Solution | None = None
    """These two are of the best hypothesis that was withheld, if there was one."""


Estimate: TypeAlias = Fix | Rejection

"""What the search saw in one segment, and what became of it."""

from dataclasses import dataclass

from rtloc.arrays import Floats
from rtloc.fixes.fix import Solution

PUBLISHED = ("position", "bearing")


@dataclass(frozen=True)
class Weighed:
    """One hypothesis."""

    confidence: float
    solution: Solution | None
    outcome: str
    """It is `position`, `bearing`, or the `reason` of a rejection."""
    differences: Floats
    """Its range difference in each pair, in metres."""
    obstacle: str | None = None
    """What stands against it besides its confidence: a solver's reason, `ignored` or `repeat`."""

    @property
    def is_published(self) -> bool:
        return self.outcome in PUBLISHED


@dataclass(frozen=True)
class Correlations:
    """The curves of one segment, in the smoothing that suits its best hypothesis."""

    pairs: list[tuple[int, int]]
    """The two channels of each."""
    differences: Floats
    """The second one's range less the first one's, in metres, (lags,)."""
    z: Floats
    """It is (pairs, lags)."""


@dataclass(frozen=True)
class Moment:
    """One segment of the foreground or of the background."""

    t: float
    is_background: bool
    hypotheses: list[Weighed]
    """The surest comes first."""
    rejection: str | None
    """The reason that the node gave for the segment's sound, if it gave one."""
    correlations: Correlations | None
    """There are none if too few channels were in use."""


@dataclass(frozen=True)
class Explanation:
    """The audible segments around the moment that was asked for, in order of time."""

    at: float
    limit: float
    """The least confidence that is published."""
    moments: list[Moment]

    @property
    def nearest(self) -> Moment | None:
        """The one to show. A sound that comes and goes is likelier to be meant than a fan is."""

        def remoteness(moment: Moment) -> tuple[bool, bool, float]:
            is_empty = not (moment.hypotheses or moment.rejection)
            return is_empty, moment.is_background, abs(moment.t - self.at)

        return min(self.moments, key=remoteness, default=None)

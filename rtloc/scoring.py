"""Sets fixes beside the truth. These are the measures of docs/accuracy.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import degrees, floor, inf, nan

import numpy as np

from rtloc.arrays import turn_between
from rtloc.fixes.fix import Fix, Solution

WINDOW = 0.25
"""Each stretch of sound of this many seconds is to get a right answer."""
FAR_METRES = 0.25
FAR_DEGREES = 15.0
EARLY = 0.1
"""A fix may be of a sound that begins this many seconds after it."""
LATE = 0.5
"""It may be of one that ended this many seconds before it."""
CHI2_95 = {1: 3.841, 2: 5.991}
"""A 95% region ends at this χ², by the degrees of freedom: one for a bearing, two for a place."""
CHI2_999 = {1: 10.83, 2: 13.82}
"""A 99.9% region ends at this χ²."""


@dataclass(frozen=True)
class TrueSound:
    """When and where something sounded."""

    start: float
    end: float
    place: complex
    is_wanted: bool = True
    """An answer at a fan is right, but the fan need not be found."""

    @property
    def windows(self) -> int:
        return max(round((self.end - self.start) / WINDOW), 1) if self.is_wanted else 0


@dataclass(frozen=True)
class Judged:
    """One fix beside the truth."""

    confidence: float
    metres: float | None
    """The plain error of its first answer. A bearing has none."""
    is_covered: bool
    """Whether its 95% region, or that of one of its alternatives, holds the truth."""
    is_wrong: bool
    """Whether it is far off, and the truth is also outside all its 99.9% regions."""
    window: tuple[int, int] | None
    """The number of the sound that it finds, and that of the stretch within it."""
    degrees: float | None = None
    """The plain error of a bearing's first answer."""


@dataclass(frozen=True)
class JudgedTake:
    """The fixes of one recording."""

    fixes: list[Judged]
    windows: int
    """The number of stretches of sound that were to be found."""

    @classmethod
    def of(cls, fixes: Sequence[Fix], sounds: Sequence[TrueSound]) -> JudgedTake:
        begins = np.array([sound.start - EARLY for sound in sounds])
        ends = np.array([sound.end + LATE for sound in sounds])
        judged = []
        for fix in fixes:
            sounding = np.flatnonzero((begins < fix.t) & (fix.t < ends)).tolist()
            judged.append(_judged(fix, sounds, sounding))
        return cls(judged, sum(sound.windows for sound in sounds))


@dataclass(frozen=True)
class Figures:
    """Errors are in metres, and shares are of 1. What has no fix to go by is NaN."""

    fixes: int
    median: float
    p95: float
    far: float
    """The share of the positions that are over FAR_METRES off, whatever their ellipses say."""
    found: float
    covered: float
    wrong: float
    stated: float
    """The share of wrong fixes that their own confidence states."""
    bearings: int
    """This many of the fixes have no range. Their errors are in degrees."""
    bearing_median: float
    bearing_p95: float
    in_silence: int
    """This many came while nothing sounded. They are wrong, and their error is infinite."""

    @classmethod
    def of(cls, takes: Sequence[JudgedTake], least_confidence: float = 0.0) -> Figures:
        kept = [[fix for fix in take.fixes if fix.confidence >= least_confidence] for take in takes]
        fixes = [fix for take in kept for fix in take]
        metres = [fix.metres for fix in fixes if fix.metres is not None]
        turns = [fix.degrees for fix in fixes if fix.degrees is not None]
        found = sum(len({fix.window for fix in take} - {None}) for take in kept)
        windows = sum(take.windows for take in takes)
        return cls(
            fixes=len(fixes),
            median=_quantile(metres, 0.5),
            p95=_quantile(metres, 0.95),
            far=_mean([error > FAR_METRES for error in metres]),
            found=found / windows if windows else nan,
            covered=_mean([fix.is_covered for fix in fixes]),
            wrong=_mean([fix.is_wrong for fix in fixes]),
            stated=_mean([1 - fix.confidence for fix in fixes]),
            bearings=len(turns),
            bearing_median=_quantile(turns, 0.5),
            bearing_p95=_quantile(turns, 0.95),
            in_silence=(metres + turns).count(inf),
        )


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else nan


def _quantile(values: Sequence[float], share: float) -> float:
    # Interpolating would turn the infinite error of a fix in silence into NaN.
    return float(np.quantile(values, share, method="nearest")) if values else nan


@dataclass(frozen=True, order=True)
class _Miss:
    """How one solution lies to one true sound."""

    chi2: float
    is_far: bool
    sound: int


def _judged(fix: Fix, sounds: Sequence[TrueSound], sounding: list[int]) -> Judged:
    """Judge a fix by whichever of the sources then `sounding` suits it best."""
    misses = [
        _miss(fix, solution, sounds[n].place, n) for n in sounding for solution in fix.solutions
    ]
    best = min(misses, default=_Miss(inf, is_far=True, sound=-1))
    freedom = 2 if fix.has_range else 1
    is_wrong = best.is_far and best.chi2 > CHI2_999[freedom]

    metres = turn = None
    places = [sounds[number].place for number in sounding]
    if place := fix.place:
        metres = min((abs(complex(place.x, place.y) - true) for true in places), default=inf)
    else:
        turn = min((_turn(fix, fix.best, true) for true in places), default=inf)
    window = None
    if not is_wrong and (sound := sounds[best.sound]).is_wanted:
        stretch = floor((fix.t - sound.start) / WINDOW)
        window = (best.sound, stretch) if 0 <= stretch < sound.windows else None
    return Judged(fix.confidence, metres, best.chi2 < CHI2_95[freedom], is_wrong, window, turn)


def _turn(fix: Fix, solution: Solution, truth: complex) -> float:
    return abs(turn_between(solution.direction.bearing, degrees(np.angle(truth - fix.origin))))


def _miss(fix: Fix, solution: Solution, truth: complex, sound: int) -> _Miss:
    if not fix.has_range:
        turn = _turn(fix, solution, truth)
        std = solution.direction.bearing_std
        return _Miss((turn / std) ** 2 if std else inf, turn > FAR_DEGREES, sound)
    if solution.place is None:
        return _Miss(inf, is_far=True, sound=sound)
    gap = np.array([solution.place.x - truth.real, solution.place.y - truth.imag])
    chi2 = gap @ np.linalg.solve(solution.place.cov, gap)
    return _Miss(float(chi2), bool(np.hypot(*gap) > FAR_METRES), sound)

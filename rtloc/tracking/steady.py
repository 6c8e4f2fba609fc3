"""Tells which sources are *steady*: a fan or a leak, and not a person.

A steady source is found in the background for seconds on end, and hardly ever in the foreground. A
voice can leak into the background too, but then it is in the foreground far more often.
"""

from dataclasses import dataclass, replace
from math import inf

from rtloc.fixes.combining import is_same_place
from rtloc.fixes.fix import Fix

STEADY_AFTER = 4.0
"""A source is steady once it has this many seconds of credit, and until it has none left."""
FULL_CREDIT = 8.0
"""It can have no more than this many seconds of credit."""
LONGEST_GAP = 1.0
"""A background fix earns the seconds since the last one, up to this many."""
FOREGROUND_DEBIT = 0.2
"""A fix in the foreground costs this many seconds of credit."""
NEW_FOR = 30.0
"""A source is of interest several times a second until it has been steady for this many seconds."""
PRESENT_FOR = 2.0
"""After this many seconds without a fix, a source is silent or drowned out."""
REMEMBERED = 60.0
"""After this many seconds without a fix, it is gone."""
REPEATS_WITHIN = 0.2
"""A background fix only repeats one that the foreground gave within this many seconds."""
MOST_SOURCES = 16


@dataclass(eq=False)
class _Source:
    """Something that was found in the background. Its times are in seconds."""

    fix: Fix
    last_heard: float
    credit: float = 0.0
    steady_since: float = inf


class Steadiness:
    """Judges fixes, which must come in order of time."""

    def __init__(self) -> None:
        self._sources: list[_Source] = []
        self._foreground: list[tuple[float, Fix]] = []

    def judged(self, fix: Fix) -> Fix | None:
        """Give the fix with its steadiness, or None if it tells nothing new."""
        t = fix.t
        if fix.is_background:
            if self._is_repeat(t, fix):
                return None
            return replace(fix, is_steady=self._note_background(t, fix))
        self._note_foreground(t, fix)
        return fix

    def _note_foreground(self, t: float, fix: Fix) -> None:
        recent = [(at, old) for at, old in self._foreground if t - at < REPEATS_WITHIN]
        self._foreground = [*recent, (t, fix)]
        source = self._source_at(t, fix)
        if source is not None:
            source.credit = max(source.credit - FOREGROUND_DEBIT, 0)
            if not source.credit:
                source.steady_since = inf

    def _is_repeat(self, t: float, fix: Fix) -> bool:
        """Tell whether a background fix is of a source that the foreground has just given."""
        return any(
            t - at < REPEATS_WITHIN and is_same_place(old, fix, seconds=REPEATS_WITHIN)
            for at, old in self._foreground
        )

    def _note_background(self, t: float, fix: Fix) -> bool:
        """Note a fix from the background, and tell whether its source is steady."""
        self._sources = [source for source in self._sources if t - source.last_heard < REMEMBERED]
        source = self._source_at(t, fix)
        if source is None:
            source = _Source(fix, last_heard=t)
            self._sources.sort(key=lambda known: -known.credit)
            self._sources[MOST_SOURCES - 1 :] = [source]
        earned = min(t - source.last_heard, LONGEST_GAP)
        source.credit = min(source.credit + earned, FULL_CREDIT)
        source.fix = fix
        source.last_heard = t
        if source.credit >= STEADY_AFTER:
            source.steady_since = min(source.steady_since, t)
        return source.steady_since <= t

    def has_new_source(self, t: float) -> bool:
        """Tell whether the background holds a source that has not been steady for long."""
        return any(
            t - source.last_heard < PRESENT_FOR and t - source.steady_since < NEW_FOR
            for source in self._sources
        )

    def _source_at(self, t: float, fix: Fix) -> _Source | None:
        for source in self._sources:
            # What has not been heard for a while is taken to have stayed where it was.
            silence = t - source.last_heard
            if is_same_place(source.fix, fix, seconds=silence if silence < LONGEST_GAP else 0):
                return source
        return None

"""The one answer to "is this the same source?"."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

from rtloc.fixes.fix import Fix, Solution
from rtloc.sources.nearness import SAME_SEAT, misfit
from rtloc.sources.source import FAMILIAR, KnownSource

MOST_SOURCES = 32
"""With more, the one that matters least is forgotten."""
REMEMBERED = 1800.0
"""A source is forgotten after this many seconds of silence."""
SETTLED = 10
"""A source has settled in a seat once it has had this many fixes there."""
VACANT_AFTER = 3.0
"""Whoever settles in a seat that has been silent for this many seconds takes it over."""
REPEATS_WITHIN = 0.2
"""A background fix only repeats one that the foreground gave within this many seconds."""
NEW_FOR = 30.0
"""A source in the background is new until it has been steady for this many seconds."""
PRESENT_FOR = 2.0
"""It is in the background until it has had no fix there for this many seconds."""


@dataclass(frozen=True)
class Assigned:
    """A fix, and the source that it has been given to."""

    fix: Fix
    source: KnownSource
    solution: Solution
    """The one among the fix's that is the source's."""


class Sources:
    """Takes fixes in order of time."""

    def __init__(self, ids: Iterator[int] | None = None) -> None:
        self._ids = ids or count(1)
        self._known: list[KnownSource] = []

    def assign(self, fix: Fix) -> Assigned | None:
        """Give a fix to its source, or to a new one. It gives None for a mere repeat."""
        self._known = [source for source in self._known if fix.t - source.last_heard < REMEMBERED]
        matches = [(source, source.match(fix)) for source in self._eligible(fix)]
        fitting = [(source, match) for source, match in matches if match]
        if not fitting:
            return _assigned(fix, self._begin(fix), fix.best)

        # A talker who stands in line with a fan must not take the fan's fixes.
        source, match = min(fitting, key=lambda pair: (not pair[0].is_steady(fix.t), pair[1].cost))
        if fix.is_background and fix.t - source.last_in_foreground < REPEATS_WITHIN:
            return None
        source.take(fix, match)
        if source.seat.fixes == SETTLED:
            self._take_seat_over(source, fix.t)
        return _assigned(fix, source, match.solution)

    def at(self, solution: Solution) -> KnownSource | None:
        """Find the source that is sitting at a place, without giving it anything."""
        seated = [source for source in self._known if _is_seat_of(source, solution)]
        return max(seated, key=lambda source: source.last_heard, default=None)

    def has_new_background(self, t: float) -> bool:
        """Tell whether the background holds a source that has not been steady for long."""
        return any(
            t - source.last_in_background < PRESENT_FOR and source.steady_for(t) < NEW_FOR
            for source in self._known
        )

    def _eligible(self, fix: Fix) -> list[KnownSource]:
        """What comes and goes is never a steady source's, and what is called steady always is."""
        if fix.is_background and not fix.is_steady:
            return self._known
        return [source for source in self._known if source.is_steady(fix.t) == fix.is_steady]

    def _begin(self, fix: Fix) -> KnownSource:
        if len(self._known) >= MOST_SOURCES:
            self._known.remove(min(self._known, key=lambda source: _worth(source, fix.t)))
        self._known.append(KnownSource(next(self._ids), fix))
        return self._known[-1]

    def _take_seat_over(self, settled: KnownSource, t: float) -> None:
        def is_displaced(other: KnownSource) -> bool:
            is_alike = other.is_steady(t) == settled.is_steady(t)
            is_vacant = t - other.last_heard > VACANT_AFTER
            return is_alike and is_vacant and _is_seat_of(other, settled.seat.solution)

        self._known = [source for source in self._known if not is_displaced(source)]


def _assigned(fix: Fix, source: KnownSource, solution: Solution) -> Assigned:
    return Assigned(
        replace(fix, source=source.id, is_steady=source.is_steady(fix.t)), source, solution
    )


def _is_seat_of(source: KnownSource, solution: Solution) -> bool:
    return misfit(solution, source.seat.solution) < SAME_SEAT


def _worth(source: KnownSource, t: float) -> float:
    """A stray fix goes before a talker, unless the talker has been silent for far longer."""
    return min(source.fixes, FAMILIAR) ** 2 / (t - source.last_heard + 1)

"""Makes one event of each separate sound of a source."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf, nextafter
from statistics import fmean

from rtloc.fixes.combining import Whereabouts, combined
from rtloc.fixes.fix import Fix, Span
from rtloc.fixes.marks import Mark
from rtloc.sources.association import Assigned

LONGEST = 10.0
"""A sound that goes on is cut after this many seconds."""
OVER_AFTER = 0.6
"""A sound is over after this many seconds without a fix."""
STEADY_OVER_AFTER = 3.0
"""A steady sound has fewer fixes, and is over after this many seconds without one."""
REMEMBERED = 2.0
"""For this many seconds, an event that was sent keeps a late fix from telling its sound again."""
SEAM = 0.02
"""Two stretches of one sound may miss each other by this many seconds, from two segments."""
TAIL = 15.0
"""What follows a sound's peak at this many decibels below it is only its echo."""


@dataclass(frozen=True)
class EventReport:
    """One separate sound, which was known to be over at the moment `t`."""

    t: float
    start: float
    duration: float
    level: float | None = None
    fixes: tuple[Fix, ...] = ()
    whereabouts: Whereabouts | None = None
    """Only a mark that could not be placed has none."""
    is_steady: bool = False
    mark: Mark | None = None
    source: int | None = None
    zone: str | None = None

    @property
    def speech(self) -> float | None:
        known = [fix.speech for fix in self.fixes if fix.speech is not None]
        return fmean(known) if known else None


@dataclass(eq=False)
class _Event:
    """A sound, timed as it left its source."""

    source: int | None
    start: float
    end: float
    level: float | None
    travel: float
    """The seconds that it took to be heard."""
    due: float = inf
    zone: str | None = None
    fixes: list[Fix] = field(default_factory=list)
    is_stray: bool = False
    """Whether it began within another place's sound, and has had no second fix."""
    is_sent: bool = False

    @property
    def is_steady(self) -> bool:
        return self.fixes[-1].is_steady

    @property
    def span(self) -> Span:
        return Span(self.start, self.start, self.end, self.level)

    def touches(self, span: Span) -> bool:
        # A steady source is known to have sounded, also while something else drowned it out.
        is_unbroken = self.is_steady or span.unbroken_since < self.end + SEAM
        return is_unbroken and self.start < span.end

    def extend(self, span: Span) -> None:
        self.is_stray = False
        if span.level is None or self.level is None:
            self.end = max(self.end, span.end)
        elif span.level > self.level - TAIL:
            self.end = max(self.end, span.end)
            self.level = max(self.level, span.level)

    def report(self) -> EventReport:
        whereabouts = combined(self.fixes)
        # Without a range, all that is known is when it arrived.
        start = self.start if whereabouts.solution.has_range else self.start + self.travel
        return EventReport(
            t=self.due,
            start=start,
            duration=self.end - self.start,
            level=self.level,
            fixes=tuple(self.fixes),
            whereabouts=whereabouts,
            is_steady=self.is_steady,
            source=self.source,
            zone=self.zone,
        )


class Events:
    """Gathers fixes into events. Time must not run backwards between calls."""

    def __init__(self) -> None:
        self._events: list[_Event] = []

    def add(self, assigned: Assigned, span: Span, zone: str | None, lateness: float) -> Span:
        """Take one span of a fix, and give its sound so far.

        The source's next fix may come `lateness` seconds later than usual.
        """
        fix, span = assigned.fix, span.earlier_by(assigned.fix.travel)
        touching = [event for event in self._events if event.touches(span)]
        own = [event for event in touching if event.source == fix.source]
        if not own:
            others = [event for event in touching if not (event.is_steady or fix.is_steady)]
            event = self._begin(_without_others(span, fix, others), fix)
            _mark_strays(event, fix, others)
        elif (event := own[-1]).is_sent or span.end - event.start > LONGEST:
            # What sounds after the end of this event is the next one.
            if not event.is_sent:
                event.due = min(event.due, fix.t)
            if span.end <= event.end + SEAM:
                return event.span
            event = self._begin(replace(span, start=max(span.start, event.end)), fix)
        else:
            event.extend(span)
        event.fixes.append(fix)
        event.zone = zone
        event.due = fix.t + lateness + (STEADY_OVER_AFTER if fix.is_steady else OVER_AFTER)
        return event.span

    def advance(self, t: float) -> list[EventReport]:
        """Give the events that are over before `t`."""
        over = [event for event in self._events if event.due < t and not event.is_sent]
        for event in over:
            event.is_sent = True
        self._events = [event for event in self._events if _still_matters(event, t)]
        return [event.report() for event in over if not event.is_stray]

    def end_all(self, t: float) -> list[EventReport]:
        """They are remembered, so that a sound is not told twice if the audio only stalled."""
        for event in self._events:
            event.due = min(event.due, nextafter(t, -inf))
        return [replace(report, t=t) for report in self.advance(t)]

    def _begin(self, span: Span, fix: Fix) -> _Event:
        self._events.append(_Event(fix.source, span.start, span.end, span.level, fix.travel))
        return self._events[-1]


def _without_others(span: Span, fix: Fix, others: list[_Event]) -> Span:
    """The level cannot tell a talker from the one whom it interrupts, so the fix must."""
    if fix.segment is None or not any(other.end + SEAM > span.start for other in others):
        return span
    found_from = fix.segment.start - fix.travel
    others_end = max(other.end for other in others)
    return replace(span, start=min(max(span.start, min(found_from, others_end)), span.end))


def _mark_strays(new: _Event, fix: Fix, others: list[_Event]) -> None:
    """Of two places that claim one sound with a fix each, keep the surer as the first guess."""
    new.is_stray = bool(others)
    for other in others:
        if len(other.fixes) == 1 and other.fixes[0].confidence < fix.confidence:
            other.is_stray = True
            new.is_stray = len(others) > 1


def _still_matters(event: _Event, t: float) -> bool:
    if not event.is_sent:
        return True
    return not event.is_stray and event.due + REMEMBERED >= t

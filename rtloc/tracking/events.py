"""Makes one event of each separate sound, from its fixes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf

from rtloc.messages.types import Fields
from rtloc.tracking.combining import combined, confidence_of, is_same_place

LONGEST = 10.0
"""A sound that goes on is cut after so many seconds."""
OVER_AFTER, STEADY_OVER_AFTER = 0.6, 3.0
"""A sound is over after so many seconds without a fix. A steady one has fewer fixes."""
REMEMBERED = 2.0
"""For so many seconds, an event that was sent keeps a late fix from telling its sound again."""
SEAM = 0.02
"""Two stretches of one sound may miss each other by so many seconds, as two segments time them."""
TAIL = 15.0
"""What follows a sound's peak at so many decibels below it is only its echo."""


@dataclass(frozen=True)
class Span:
    """A stretch of sound without a pause, in seconds."""

    unbroken_since: float
    start: float
    """It is later than `unbroken_since` if the sound's beginning is out of sight."""
    end: float
    level: float | None

    def earlier_by(self, seconds: float) -> Span:
        return Span(
            self.unbroken_since - seconds, self.start - seconds, self.end - seconds, self.level
        )


@dataclass(eq=False)
class _Event:
    """A sound, timed as it left its source."""

    start: float
    end: float
    level: float | None
    travel: float
    """The seconds that it took to be heard."""
    due: float = inf
    fixes: list[Fields] = field(default_factory=list)
    is_stray: bool = False
    """Whether it began within another place's sound, and has had no second fix."""
    is_sent: bool = False

    @property
    def is_steady(self) -> bool:
        return bool(self.fixes[-1].get("steady"))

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

    def fields(self) -> Fields:
        place = combined(self.fixes)
        # Without a range, all that is known is when it arrived.
        start = self.start if place["x"] is not None else self.start + self.travel
        duration = self.end - self.start
        sound = {"start": start, "duration": duration, "level": self.level}
        return sound | {"fixes": len(self.fixes), "steady": self.is_steady} | place


class Events:
    """Gathers fixes into events. Time must not run backwards between calls."""

    def __init__(self, lateness: float = 0.0) -> None:
        """`lateness` is how many seconds more than usual may pass between a source's fixes."""
        self._lateness = lateness
        self._events: list[_Event] = []

    def add(self, t: float, fix: Fields, span: Span, travel: float) -> None:
        """Take a position or a bearing, whose sound took `travel` seconds to be heard."""
        span = span.earlier_by(travel)
        touching = [event for event in self._events if event.touches(span)]
        passing = [event for event in touching if not event.is_steady]
        is_steady = bool(fix.get("steady"))
        # The sound of a source that has just become steady goes on in the same event.
        event = _latest_at_place(touching if is_steady else passing, fix, span)
        if event is None:
            event = self._begin(span, travel)
            if not is_steady:
                _mark_strays(event, fix, passing)
        elif event.is_sent or span.end - event.start > LONGEST:
            # What sounds after the end of this event is the next one.
            if not event.is_sent:
                event.due = min(event.due, t)
            if span.end <= event.end + SEAM:
                return
            event = self._begin(replace(span, start=max(span.start, event.end)), travel)
        else:
            event.extend(span)
        event.fixes.append(fix)
        event.due = t + self._lateness + (STEADY_OVER_AFTER if is_steady else OVER_AFTER)

    def advance(self, t: float) -> list[tuple[float, Fields]]:
        """Give the events that are over before `t`, each with the moment when that was known."""
        over = [event for event in self._events if event.due < t and not event.is_sent]
        for event in over:
            event.is_sent = True
        self._events = [event for event in self._events if _still_matters(event, t)]
        return [(event.due, event.fields()) for event in over if not event.is_stray]

    def _begin(self, span: Span, travel: float) -> _Event:
        self._events.append(_Event(span.start, span.end, span.level, travel))
        return self._events[-1]


def _latest_at_place(events: list[_Event], fix: Fields, span: Span) -> _Event | None:
    """Find the event that a fix continues. A steady one goes first, and stays where it is."""
    latest_first = events[::-1]
    for event in sorted(latest_first, key=lambda event: not event.is_steady):
        seconds = 0 if event.is_steady else span.end - event.end
        if is_same_place(event.fixes[-1], fix, seconds):
            return event
    return None


def _mark_strays(new: _Event, fix: Fields, others: list[_Event]) -> None:
    """Of two places that claim one sound with a fix each, keep the surer as the first guess."""
    new.is_stray = bool(others)
    for other in others:
        if len(other.fixes) == 1 and confidence_of(other.fixes[0]) < confidence_of(fix):
            other.is_stray = True
            new.is_stray = len(others) > 1


def _still_matters(event: _Event, t: float) -> bool:
    if not event.is_sent:
        return True
    return not event.is_stray and event.due + REMEMBERED >= t

"""Gives each fix of one room to its source, and reports all that follows from that."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TypeAlias

from rtloc.fixes.fix import Fix
from rtloc.sources.association import Assigned, Sources
from rtloc.sources.events import EventReport, Events
from rtloc.sources.leading import Leadership, TurnReport
from rtloc.sources.presence import FloorPlan, Presences, SourceReport
from rtloc.sources.source import KnownSource
from rtloc.sources.tracks import TrackReport, Tracks

Followed: TypeAlias = Fix | SourceReport | TrackReport | EventReport | TurnReport
JudgeOfSpeech: TypeAlias = Callable[[Assigned], float | None]
"""It gives the probability that a fix is of talk."""


@dataclass(frozen=True)
class Ids:
    """The rooms of one fuser share these, so that no id comes twice."""

    sources: Iterator[int] = field(default_factory=lambda: count(1))
    tracks: Iterator[int] = field(default_factory=lambda: count(1))


class Follower:
    """A fix that comes late counts as being of the present."""

    def __init__(
        self,
        ids: Ids,
        *,
        makes_tracks: bool = True,
        makes_events: bool = True,
        speech: JudgeOfSpeech | None = None,
    ) -> None:
        """Without a judge of `speech`, fixes keep the probability that they come with."""
        self._makes_tracks = makes_tracks
        self._makes_events = makes_events
        self._speech = speech
        self.sources = Sources(ids.sources)
        self._presences = Presences()
        self._tracks = Tracks(ids.tracks)
        self._events = Events()
        self._leadership = Leadership()
        self._now = 0.0

    @property
    def leader(self) -> KnownSource | None:
        return self._leadership.leader

    def add(self, fix: Fix, plan: FloorPlan, lateness: float = 0.0) -> list[Followed]:
        """Give what fell due before the fix, the fix itself, and what follows from it.

        `lateness` is how many seconds more than usual may pass before its source's next fix.
        """
        reports = self.advance(fix.t)
        now = self._now
        assigned = self.sources.assign(replace(fix, t=now))
        if assigned is None:
            return reports
        if self._speech:
            assigned = replace(assigned, fix=replace(assigned.fix, speech=self._speech(assigned)))
        source, fix = assigned.source, assigned.fix
        reports.append(fix)

        zone = self._presences.note(now, assigned, plan)
        sounds = [self._events.add(assigned, span, zone, lateness) for span in fix.spans]
        if self._makes_tracks:
            reports += self._tracks.add(now, assigned, zone)

        leader = self.leader
        if fix.is_steady and source is leader:
            reports += self._leadership.end(now)
        elif sounds and not (fix.is_background or fix.is_steady):
            turns = self._leadership.add(now, source, fix, sounds[-1], zone)
            reports += self._deposed(now, leader, turns)
        is_leading = source is self.leader
        return [*reports, self._presences.report(now, source, is_leading=is_leading)]

    def _deposed(
        self, t: float, leader: KnownSource | None, turns: list[TurnReport]
    ) -> list[Followed]:
        """Say that a leader's turn is over, if it is, before anyone else is said to lead."""
        if leader is None or not turns:
            return []
        return [self._presences.report(t, leader, is_leading=False), *turns]

    def advance(self, t: float) -> list[Followed]:
        """Give what falls due, now that no fix will come for a moment before `t`."""
        self._now = max(self._now, t)
        due: list[Followed] = []
        if (lapse := self._leadership.lapses_at) < t:
            due += self._deposed(lapse, self.leader, self._leadership.end(lapse))
        due += self._presences.advance(t, self.leader)
        due += self._tracks.advance(t)
        due += self._told(self._events.advance(t))
        return sorted(due, key=lambda report: report.t)

    def end_all(self, t: float) -> list[Followed]:
        """End everything, since there is no more audio for now. The sources keep their ids."""
        return [
            *self.advance(t),
            *self._told(self._events.end_all(t)),
            *self._tracks.end_all(t),
            *self._presences.end_all(t),
            *self._leadership.end(t),
        ]

    def _told(self, events: list[EventReport]) -> list[EventReport]:
        return events if self._makes_events else []

    def with_source(self, event: EventReport, plan: FloorPlan) -> EventReport:
        """Name the source and the zone of an event that was placed by other means."""
        if event.whereabouts is None:
            return event
        solution = event.whereabouts.solution
        source = self.sources.at(solution)
        return replace(event, source=source.id if source else None, zone=plan.zones.of(solution))

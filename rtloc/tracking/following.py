"""Follows the fixes of one room, and reports the tracks and the events that they make."""

from collections.abc import Iterator

from rtloc.fixes.fix import Fix
from rtloc.tracking.events import EventReport, Events
from rtloc.tracking.spaces import CIRCLE, PLANE, answers_of
from rtloc.tracking.tracker import Tracker, TrackReport


class Follower:
    """A fix that comes late counts as being of the present."""

    def __init__(self, ids: Iterator[int], *, makes_tracks: bool, makes_events: bool) -> None:
        self._makes_tracks = makes_tracks
        self._makes_events = makes_events
        self._place_tracker = Tracker(PLANE, ids)
        self._bearing_tracker = Tracker(CIRCLE, ids)
        self._events = Events()
        self._now = 0.0

    def add(self, fix: Fix, lateness: float = 0.0) -> list[Fix | TrackReport | EventReport]:
        """Give what fell due before the fix, the fix itself, and what follows from it.

        `lateness` is how many seconds more than usual may pass before its source's next fix.
        """
        reports: list[Fix | TrackReport | EventReport] = [*self.advance(fix.t), fix]
        if self._makes_events:
            for span in fix.spans:
                self._events.add(self._now, fix, span, lateness)
        if self._makes_tracks:
            tracker = self._place_tracker if fix.has_range else self._bearing_tracker
            reports += tracker.add(self._now, answers_of(fix), steady=fix.is_steady)
        return reports

    def advance(self, t: float) -> list[TrackReport | EventReport]:
        """Give what falls due, now that no fix will come for a moment before `t`."""
        self._now = max(self._now, t)
        due: list[TrackReport | EventReport] = [
            *self._place_tracker.advance(t),
            *self._bearing_tracker.advance(t),
            *self._events.advance(t),
        ]
        return sorted(due, key=lambda report: report.t)

    def end_all(self, t: float) -> list[TrackReport | EventReport]:
        """End everything, since there is no more audio for now."""
        return [
            *self.advance(t),
            *self._events.end_all(t),
            *self._place_tracker.end_all(t),
            *self._bearing_tracker.end_all(t),
        ]

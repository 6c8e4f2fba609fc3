"""Estimates to numbered, stamped messages, with the tracks that they feed."""

from collections import Counter
from itertools import count

from rtloc.geometry.microphones import Geometry
from rtloc.messages.fields import Estimate, bearing_track_fields, track_fields
from rtloc.messages.types import VERSION, Fields
from rtloc.tracking.tracker import CIRCLE, PLANE, Report, Tracker

TRACKS = {"position": ("track", track_fields), "bearing": ("bearing_track", bearing_track_fields)}


class Outbox:
    """Collects messages until they are taken. Neither of their times runs backwards."""

    def __init__(self, name: str, geometry: Geometry, *, tracking: bool) -> None:
        self._name, self._geometry = name, geometry
        ids = count(1)
        trackers = {"position": Tracker(PLANE, ids), "bearing": Tracker(CIRCLE, ids)}
        self._trackers = trackers if tracking else {}
        self._messages: list[Fields] = []
        self._timestamp = 0.0
        self.t = 0.0
        self.epoch = 0.0
        """The Unix time of t = 0, as the latest block has it."""
        self.sent: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()

    def take(self) -> list[Fields]:
        messages, self._messages = self._messages, []
        return messages

    def post(self, kind: str, t: float, fields: Fields, timestamp: float | None = None) -> None:
        self.t = t = max(t, self.t)
        self._timestamp = max(timestamp or self.epoch + t, self._timestamp)
        self._messages.append(
            {
                "v": VERSION,
                "type": kind,
                "node": self._name,
                "seq": self.sent[kind],
                "t": t,
                "timestamp": self._timestamp,
                **fields,
            }
        )
        self.sent[kind] += 1

    def add(self, t: float, estimate: Estimate) -> None:
        self.advance(t)
        self.post(estimate.kind, t, estimate.fields)
        if estimate.kind == "rejected":
            self.reasons[estimate.fields["reason"]] += 1
        elif tracker := self._trackers.get(estimate.kind):
            for report in tracker.add(self.t, estimate.answers):
                self._post_track(estimate.kind, report)

    def advance(self, t: float) -> None:
        """No estimate will come for a moment before `t`."""
        due = [(kind, r) for kind, tracker in self._trackers.items() for r in tracker.advance(t)]
        for kind, report in sorted(due, key=lambda item: item[1].t):
            self._post_track(kind, report)

    def end_tracks(self, t: float) -> None:
        self.advance(t)
        for kind, tracker in self._trackers.items():
            for report in tracker.end_all(t):
                self._post_track(kind, report)

    def _post_track(self, kind: str, report: Report) -> None:
        topic, fields_of = TRACKS[kind]
        self.post(topic, report.t, fields_of(report, self._geometry))

"""Estimates to numbered, stamped messages, with the tracks and events that they feed."""

from collections import Counter
from itertools import count
from math import inf

from rtloc.geometry.earth import Earth
from rtloc.messages.fields import Estimate, bearing_track_fields, track_fields
from rtloc.messages.types import VERSION, Fields
from rtloc.tracking.events import Events
from rtloc.tracking.spaces import CIRCLE, PLANE
from rtloc.tracking.tracker import Report, Tracker

TRACKS = {"position": ("track", track_fields), "bearing": ("bearing_track", bearing_track_fields)}


class Outbox:
    """Collects messages until they are taken. Neither of their times runs backwards."""

    def __init__(self, name: str, earth: Earth | None = None, *, tracking: bool = True) -> None:
        self._name, self.earth, self._tracking = name, earth, tracking
        self._ids = count(1)
        self._trackers: dict[tuple[str, object], Tracker] = {}
        self._events: dict[object, Events] = {}
        self._messages: list[Fields] = []
        self._timestamp = -inf
        self.t = 0.0
        self.epoch = 0.0
        """The Unix time of t = 0, as the latest block has it."""
        self.lateness = 0.0
        """For `Events`."""
        self.makes_events = True
        self.sent: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()

    @property
    def accepted(self) -> int:
        return self.sent["position"] + self.sent["bearing"]

    def set_back(self, epoch: float) -> None:
        """The one case in which `timestamp` runs backwards."""
        self.epoch, self._timestamp = epoch, -inf

    def take(self) -> list[Fields]:
        messages, self._messages = self._messages, []
        return messages

    def post(self, kind: str, t: float, fields: Fields, timestamp: float | None = None) -> None:
        self.t = t = max(t, self.t)
        self._timestamp = max(timestamp or self.epoch + t, self._timestamp)
        message = {
            "v": VERSION,
            "type": kind,
            "node": self._name,
            "seq": self.sent[kind],
            "t": t,
            "timestamp": self._timestamp,
            **fields,
        }
        if self.earth and fields.get("x") is not None:
            message |= self.earth.to_degrees(fields["x"], fields["y"])
        self._messages.append(message)
        self.sent[kind] += 1

    def post_event(self, t: float, fields: Fields) -> None:
        self.post("event", t, self._stamped(fields))

    def _stamped(self, event: Fields) -> Fields:
        return event | {"start_timestamp": self.epoch + event["start"], "label": event.get("label")}

    def add(self, t: float, estimate: Estimate, room: object = None) -> None:
        """Each `room` has tracks and events of its own."""
        self.advance(t)
        self.post(kind := estimate.kind, t, estimate.fields)
        if kind == "rejected":
            self.reasons[estimate.fields["reason"]] += 1
            return
        if room not in self._events:
            self._events[room] = Events(self.lateness)
        for span in estimate.spans if self.makes_events else ():
            self._events[room].add(self.t, estimate.fields, span, estimate.travel)
        if self._tracking:
            if (kind, room) not in self._trackers:
                self._trackers[kind, room] = Tracker(
                    PLANE if kind == "position" else CIRCLE, self._ids
                )
            tracker = self._trackers[kind, room]
            for report in tracker.add(self.t, estimate.answers, steady=estimate.is_steady):
                self.post(*_told(kind, report))

    def advance(self, t: float) -> None:
        """No estimate will come for a moment before `t`."""
        due = [
            _told(kind, report)
            for (kind, _), tracker in self._trackers.items()
            for report in tracker.advance(t)
        ]
        for message in sorted(due + self._over(t), key=lambda message: message[1]):
            self.post(*message)

    def end_all(self, t: float) -> None:
        """There is no more audio, for now or for good."""
        self.advance(t)
        for kind, _, fields in self._over(inf):
            self.post(kind, t, fields)
        for (kind, _), tracker in self._trackers.items():
            for report in tracker.end_all(t):
                self.post(*_told(kind, report))

    def _over(self, t: float) -> list[tuple[str, float, Fields]]:
        return [
            ("event", due, self._stamped(fields))
            for events in self._events.values()
            for due, fields in events.advance(t)
        ]


def _told(kind: str, report: Report) -> tuple[str, float, Fields]:
    topic, fields_of = TRACKS[kind]
    return topic, report.t, fields_of(report)

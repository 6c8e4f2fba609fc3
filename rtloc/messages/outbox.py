"""Numbers and stamps what the stages report, and gives it the form of the wire."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import TypeAlias

from rtloc.fixes.fix import Fix, Rejection
from rtloc.geometry.earth import Earth
from rtloc.messages.fields import (
    event_fields,
    fix_fields,
    rejection_fields,
    source_fields,
    track_fields,
    turn_fields,
    type_of,
)
from rtloc.messages.status import StatusReport, status_fields
from rtloc.messages.types import VERSION, Fields
from rtloc.sources.events import EventReport
from rtloc.sources.following import Followed
from rtloc.sources.leading import TurnReport
from rtloc.sources.presence import SourceReport
from rtloc.sources.tracks import TrackReport

Report: TypeAlias = Followed | Rejection | StatusReport


@dataclass(frozen=True)
class Posted:
    """A message, and for the stages behind the node, the value that it was made of."""

    message: Fields
    report: Report | None


def messages_of(posted: Iterable[Posted]) -> list[Fields]:
    return [one.message for one in posted]


class Outbox:
    """Collects messages until they are taken. Neither of their times runs backwards."""

    def __init__(self, name: str, earth: Earth | None = None) -> None:
        self._name = name
        self._posted: list[Posted] = []
        self._sent: Counter[str] = Counter()
        self._t = 0.0
        self._timestamp = -inf
        self.earth = earth
        self.epoch = 0.0
        """The Unix time of t = 0, as the latest block has it."""
        self.reasons: Counter[str] = Counter()

    def set_back(self, epoch: float) -> None:
        """Follow a clock that was set back. Only then does `timestamp` run backwards."""
        self.epoch = epoch
        self._timestamp = -inf

    def take(self) -> list[Posted]:
        posted, self._posted = self._posted, []
        return posted

    def post(self, reports: Iterable[Report], timestamp: float | None = None) -> None:
        """A `timestamp` stands in for the audio's own time, while there is no audio."""
        for report in reports:
            kind, fields = self._content_of(report)
            self._posted.append(Posted(self._message(kind, report.t, fields, timestamp), report))

    def post_status(self, t: float, fields: Fields) -> None:
        """Post the status of something other than a node."""
        self._posted.append(Posted(self._message("status", t, fields | self._counts()), None))

    def _content_of(self, report: Report) -> tuple[str, Fields]:
        match report:
            case Fix():
                return type_of(report), fix_fields(report)
            case Rejection():
                self.reasons[report.reason] += 1
                return "rejected", rejection_fields(report)
            case TrackReport():
                return "track" if report.has_range else "bearing_track", track_fields(report)
            case EventReport():
                return "event", event_fields(report, self.epoch)
            case SourceReport():
                return "source", source_fields(report)
            case TurnReport():
                return "turn", turn_fields(report, self.epoch)
            case StatusReport():
                return "status", status_fields(report) | self._counts()

    def _counts(self) -> Fields:
        return {
            "accepted": self._sent["position"] + self._sent["bearing"],
            "rejected": self.reasons.total(),
            "reasons": dict(self.reasons),
        }

    def _message(
        self, kind: str, t: float, fields: Fields, timestamp: float | None = None
    ) -> Fields:
        self._t = max(t, self._t)
        self._timestamp = max(timestamp or self.epoch + self._t, self._timestamp)
        message = {
            "v": VERSION,
            "type": kind,
            "node": self._name,
            "seq": self._sent[kind],
            "t": self._t,
            "timestamp": self._timestamp,
            **fields,
        }
        if self.earth and fields.get("x") is not None:
            message |= self.earth.to_degrees(fields["x"], fields["y"])
        self._sent[kind] += 1
        return message

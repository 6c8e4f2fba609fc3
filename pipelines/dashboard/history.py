"""What has happened: an index of seconds, events and turns, and the chapters with all the rest."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

from pydantic import BaseModel, ValidationError

from pipelines.dashboard.chapters import Bounded, Chapter, Heading, Placed, messages_in, parsed
from pipelines.dashboard.clock import MOST_NODES, SLACK, Clock
from rtloc.messages.types import Fields

INDEXED = ("status", "event", "turn")


class _Level(BaseModel):
    """Of one channel."""

    level: Bounded | None


class _Counts(BaseModel):
    """What the timeline needs of a status."""

    channels: list[_Level] | None = None
    accepted: Bounded | None = None
    rejected: Bounded | None = None


@dataclass(frozen=True, slots=True)
class Second:
    """What one node did up to the moment `at`, since its last status."""

    at: float
    level: float | None
    """That of its loudest channel, in dBFS."""
    accepted: float
    rejected: float


@dataclass(frozen=True, slots=True)
class Stretch:
    """An event or a turn, which was told at the moment `at`."""

    at: float
    number: int
    """Events are numbered from 1, through all nodes and runs."""
    message: Fields

    @property
    def start(self) -> float:
        return float(self.at - self.message["t"] + self.message["start"])

    @property
    def end(self) -> float:
        return self.start + max(float(self.message["duration"]), 0)


@dataclass
class Past:
    """All lists are in the order in which their messages came."""

    start: float = 0.0
    end: float = 0.0
    is_cut: bool = False
    """Whether something has been forgotten."""
    chapters: list[Chapter] = field(default_factory=list)
    seconds: list[Second] = field(default_factory=list)
    events: list[Stretch] = field(default_factory=list)
    turns: list[Stretch] = field(default_factory=list)
    status_lines: dict[str, bytes] = field(default_factory=dict)
    """Each node's latest."""

    def copy(self) -> Past:
        return replace(
            self,
            chapters=self.chapters.copy(),
            seconds=self.seconds.copy(),
            events=self.events.copy(),
            turns=self.turns.copy(),
            status_lines=self.status_lines.copy(),
        )

    @property
    def statuses(self) -> list[Fields]:
        return [status for line in self.status_lines.values() for status in parsed(line)]

    def chapters_between(self, start: float, end: float) -> list[Chapter]:
        """A message may lie before its chapter's start, by the clock's slack."""
        first = bisect_left(self.chapters, start, key=lambda chapter: chapter.end)
        return [chapter for chapter in self.chapters[first:] if chapter.start - SLACK <= end]

    def messages_between(self, start: float, end: float) -> list[Placed]:
        chapters = self.chapters_between(start, end)
        return [one for part in chapters for one in messages_in(part) if start < one.at <= end]

    def events_between(self, start: float, end: float) -> list[Stretch]:
        if (start, end) == (-inf, inf):
            return self.events
        return [event for event in self.events if event.end >= start and event.start <= end]


class History:
    """Builds a `past` from lines of JSON. It needs those that are INDEXED, and may get all."""

    def __init__(self) -> None:
        self.past = Past()
        self.clock = Clock()
        self.events_so_far = 0
        self._at_chapter_start = Clock()
        self._counts: dict[str, _Counts] = {}

    def note(self, line: bytes) -> None:
        """What is no message is passed over."""
        try:
            heading = Heading.model_validate_json(line)
            counts = _Counts.model_validate_json(line) if heading.type == "status" else None
        except ValidationError:
            return
        is_first = not self.clock.runs
        at = self.clock.place(heading.node, heading.t)
        self.past.end = self.clock.end
        if is_first:
            self.past.start = max(at // 1 - 1, 0)
        if counts:
            self._note_second(at, heading.node, counts, line)
        elif heading.type in INDEXED:
            for message in parsed(line):
                self._note_stretch(at, message)

    def _note_second(self, at: float, node: str, counts: _Counts, line: bytes) -> None:
        before = self._counts.pop(node, counts if at > SLACK else _Counts())
        self._counts[node], self.past.status_lines[node] = counts, line
        if len(self._counts) > MOST_NODES:
            longest_silent = next(iter(self._counts))
            del self._counts[longest_silent], self.past.status_lines[longest_silent]
        levels = [channel.level for channel in counts.channels or [] if channel.level is not None]
        accepted = _increase(before.accepted, counts.accepted)
        rejected = _increase(before.rejected, counts.rejected)
        self.past.seconds.append(Second(at, max(levels, default=None), accepted, rejected))

    def _note_stretch(self, at: float, message: Fields) -> None:
        if message["type"] == "event":
            self.events_so_far += 1
            self.past.events.append(Stretch(at, self.events_so_far, message))
        else:
            self.past.turns.append(Stretch(at, 0, message))

    def chapter_so_far(self, read: Callable[[], bytes]) -> Chapter:
        """Make one of the lines since the last chapter, which `read` gives."""
        before = self._at_chapter_start
        return Chapter(before.end, self.clock.end, before, read)

    def end_chapter(self, read: Callable[[], bytes]) -> None:
        self.past.chapters.append(self.chapter_so_far(read))
        self._at_chapter_start = self.clock.copy()

    def forget_first_chapter(self) -> None:
        past = self.past
        past.start, past.is_cut = past.chapters.pop(0).end, True
        past.seconds = [second for second in past.seconds if second.at > past.start]
        past.events = [event for event in past.events if event.at > past.start]
        past.turns = [turn for turn in past.turns if turn.at > past.start]


def _increase(before: float | None, now: float | None) -> float:
    """A count that has fallen is that of a new run."""
    before, now = before or 0, now or 0
    return now - before if now >= before else now

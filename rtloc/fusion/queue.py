"""Puts live messages into the order of their timestamps, as if they came from logs."""

from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from statistics import median_high

from rtloc.config.tables import LONGEST_LATENCY
from rtloc.fusion.notices import Notice, Standing

HOLD = 0.17
"""A message waits this many seconds for those of other nodes, for their lateness and their
clocks."""
LATE = 0.3
"""A node is late if its timestamps, as they arrive, are this many seconds behind the others'."""
FAR_OFF = 2.0
"""It is far off if they are this many seconds behind."""
SILENT = 3.0
"""After this many seconds without a message, a node is no longer waited for."""
GATHERING = 1.2
"""At the start, the queue waits up to this many seconds until every endpoint has spoken."""
GATHERING_REPLAYS = 10.0
"""For replays, it waits up to this many seconds."""
RACING_PACE = 1.5
"""A replay gives audio at over this many times the clock's pace."""
RACING_LEAD = 0.6
"""It must also be this many seconds further ahead, which a backlog is not."""


@dataclass(frozen=True)
class _Arrival:
    """A message's timestamp, and the time here when it came."""

    timestamp: float
    now: float


@dataclass
class _Stream:
    """One node's messages, against the clock here."""

    first: _Arrival
    latest: _Arrival
    offsets: dict[int, float] = field(default_factory=dict)
    """The most by which a timestamp was ahead of its arrival, in this second and the last."""
    has_stopped: bool = False
    latency: float = 0.0
    """The seconds by which it says that it is late by design."""

    def note(self, arrival: _Arrival) -> None:
        second = int(arrival.now)
        if second not in self.offsets:
            self.offsets = {second - 1: self.offsets.get(second - 1, -inf), second: -inf}
        self.offsets[second] = max(self.offsets[second], arrival.timestamp - arrival.now)
        self.latest = arrival

    @property
    def offset(self) -> float:
        return max(self.offsets.values())

    @property
    def is_racing(self) -> bool:
        """Whether it comes faster than real time, as a replay does."""
        audio = self.latest.timestamp - self.first.timestamp
        waited = self.latest.now - self.first.now
        return audio > RACING_PACE * waited + RACING_LEAD


@dataclass(frozen=True, order=True)
class _Entry:
    """A waiting message. Of those with one timestamp, the first to come is the first to go."""

    timestamp: float
    number: int
    notice: Notice = field(compare=False)
    source: object = field(compare=False)


class Queue:
    """Holds messages back for those of other nodes. The caller says what the Unix time is."""

    def __init__(self, endpoints: int) -> None:
        self._endpoints = endpoints
        self._sources: set[object] = set()
        self._streams: dict[str, _Stream] = {}
        self._heap: list[_Entry] = []
        self._numbers = count()
        self._began = inf
        self._offset = 0.0
        """How far the timestamps of most nodes are ahead of the clock here, as they arrive."""
        self.troubles: dict[str, str] = {}
        """It says "late" or "far off", under the name of each node that is."""

    def add(self, notice: Notice, source: object, now: float) -> None:
        self._sources.add(source)
        self._began = min(self._began, now)
        name, arrival = notice.node, _Arrival(notice.timestamp, now)
        known = self._streams.get(name)
        if known is None or arrival.timestamp < known.latest.timestamp - LATE:
            self._streams[name] = _Stream(first=arrival, latest=arrival)
        stream = self._streams[name]
        stream.note(arrival)
        stream.has_stopped = False
        if isinstance(standing := notice.content, Standing):
            stream.has_stopped = standing.state == "stopped"
            stream.latency = min(max(standing.latency, 0), LONGEST_LATENCY)
        heappush(self._heap, _Entry(arrival.timestamp, next(self._numbers), notice, source))

    def take(self, now: float) -> tuple[list[tuple[Notice, object]], float]:
        """Give the messages that are due, with their sources, and the timestamp that all are at."""
        horizon = self._horizon(now)
        due = self._take_far_off()
        while self._heap and self._heap[0].timestamp <= horizon:
            due.append(heappop(self._heap))
        return _in_order(due), horizon

    def drain(self) -> list[tuple[Notice, object]]:
        entries, self._heap = self._heap, []
        return _in_order(entries)

    def _take_far_off(self) -> list[_Entry]:
        """Take out the messages whose timestamps mean nothing here, and which need not wait."""
        names = {name for name, trouble in self.troubles.items() if trouble == "far off"}
        if not names:
            return []
        taken = [entry for entry in self._heap if entry.notice.node in names]
        self._heap = [entry for entry in self._heap if entry.notice.node not in names]
        heapify(self._heap)
        return taken

    def _horizon(self, now: float) -> float:
        """Give the timestamp before which no more messages are expected."""
        streams = self._streams.values()
        are_replays = 2 * sum(stream.is_racing for stream in streams) > len(streams)
        patience = GATHERING_REPLAYS if are_replays else GATHERING
        is_gathering = now - self._began < patience and len(self._sources) < self._endpoints
        if not streams or is_gathering:
            return -inf

        active = {
            name: stream
            for name, stream in self._streams.items()
            if now - stream.latest.now < SILENT and not stream.has_stopped
        }
        self.troubles.clear()
        if are_replays:
            last_of_all = max(stream.latest.timestamp for stream in streams)
            return min((stream.latest.timestamp for stream in active.values()), default=last_of_all)
        by_design = max((stream.latency for stream in active.values()), default=0.0)
        if active:
            offsets = [stream.offset for stream in active.values()]
            self._offset = _common_offset(offsets, LATE + by_design)
        for name, stream in active.items():
            ahead = stream.offset - self._offset
            if abs(ahead) > LATE + by_design:
                self.troubles[name] = "late" if -FAR_OFF < ahead < 0 else "far off"
        return now + self._offset - HOLD - by_design


def _common_offset(offsets: list[float], within: float) -> float:
    """Take the most nodes to be right; and of as many, those nearest to the clock here."""
    camps = [[other for other in offsets if abs(other - one) <= within] for one in offsets]
    largest = max(camps, key=lambda camp: (len(camp), -abs(median_high(camp))))
    return median_high(largest)


def _in_order(entries: list[_Entry]) -> list[tuple[Notice, object]]:
    return [(entry.notice, entry.source) for entry in sorted(entries)]

"""Puts live messages into the order of their timestamps, as if they came from logs."""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf
from statistics import median_high

from rtloc.messages.types import Fields

HOLD = 0.17
"""Seconds that a message waits for those of other nodes: their lateness, and their clocks."""
LATE, FAR_OFF = 0.3, 2.0
"""Seconds by which a node's timestamps differ from the others' as they arrive."""
SILENT = 3.0
"""Seconds after which a node is no longer waited for."""
GATHERING, GATHERING_REPLAYS = 1.2, 10.0
"""The most seconds to wait at the start until every endpoint has spoken."""


@dataclass
class _Stream:
    """One node's messages against the clock here."""

    began: tuple[float, float]
    latest: tuple[float, float]
    """Both are a timestamp, and when it arrived."""
    offsets: dict[int, float]
    """The highest timestamp less arrival, in each of the last seconds."""
    has_stopped: bool = False

    @property
    def offset(self) -> float:
        return max(self.offsets.values())

    @property
    def is_racing(self) -> bool:
        """As a replay does, which is not held to the clock."""
        audio, waited = (new - old for new, old in zip(self.latest, self.began, strict=True))
        return audio > 1.5 * waited + 0.6


class Queue:
    """It has no clock: the caller says what time it is, in Unix time."""

    def __init__(self, endpoints: int) -> None:
        self._endpoints, self._sources = endpoints, set[object]()
        self._streams: dict[str, _Stream] = {}
        self._heap: list[tuple[float, int, Fields, object]] = []
        self._order, self._first, self._offset = count(), inf, 0.0
        self.troubles: dict[str, str] = {}
        """"late" or "far off", by the node's name."""

    def add(self, message: Fields, source: object, now: float) -> None:
        self._sources.add(source)
        self._first, stamp = min(self._first, now), (message["timestamp"], now)
        stream = self._streams.get(message["node"])
        if stream is None or stamp[0] < stream.latest[0] - LATE:
            stream = self._streams[message["node"]] = _Stream(stamp, stamp, {})
        second = int(now)
        if second not in stream.offsets:
            stream.offsets = {at: o for at, o in stream.offsets.items() if at >= second - 1}
        stream.offsets[second] = max(stream.offsets.get(second, -inf), stamp[0] - now)
        stream.latest = stamp
        stream.has_stopped = message["type"] == "status" and message["state"] == "stopped"
        heappush(self._heap, (stamp[0], next(self._order), message, source))

    def take(self, now: float) -> tuple[list[tuple[Fields, object]], float]:
        """The messages that are due, with their sources, and the timestamp that all are at."""
        horizon, due = self._horizon(now), []
        if "far off" in self.troubles.values():
            due = [
                entry for entry in self._heap if self.troubles.get(entry[2]["node"]) == "far off"
            ]
            self._heap = sorted(
                e for e in self._heap if self.troubles.get(e[2]["node"]) != "far off"
            )
        while self._heap and self._heap[0][0] <= horizon:
            due.append(heappop(self._heap))
        return [(message, source) for _, _, message, source in sorted(due)], horizon

    def drain(self) -> list[tuple[Fields, object]]:
        entries, self._heap = sorted(self._heap), []
        return [(message, source) for _, _, message, source in entries]

    def _horizon(self, now: float) -> float:
        streams = self._streams
        racing = 2 * sum(stream.is_racing for stream in streams.values()) > len(streams)
        waited = now - self._first < (GATHERING_REPLAYS if racing else GATHERING)
        if not streams or (waited and len(self._sources) < self._endpoints):
            return -inf
        heard = {
            n: s for n, s in streams.items() if now - s.latest[1] < SILENT and not s.has_stopped
        }
        self.troubles.clear()
        if racing:
            ends = [stream.latest[0] for stream in heard.values()]
            return min(ends, default=max(stream.latest[0] for stream in streams.values()))
        if offsets := [stream.offset for stream in heard.values()]:
            # The most nodes are right; and of as many, those nearest to the clock here.
            camps = [[other for other in offsets if abs(other - one) < FAR_OFF] for one in offsets]
            largest = max(camps, key=lambda camp: (len(camp), -abs(camp[0])))
            self._offset = median_high(largest)
        for name, stream in heard.items():
            if abs(ahead := stream.offset - self._offset) > LATE:
                self.troubles[name] = "late" if -FAR_OFF < ahead < 0 else "far off"
        return now + self._offset - HOLD

"""Places a sound card's packets in time: counts samples, and checks the count against the clock."""

from typing import NamedTuple

from pipelines.sources.device import Packet

LEAK = 1e-3
"""Seconds a second by which the anchor may creep later: ten times a poor card's drift. Packets can
be late but never early, so the anchor follows the earliest."""
LATE = 0.1
"""Seconds. A packet this late means a stall, or a loss that no flag tells of."""
PATIENCE = 0.25
"""Seconds in which a stalled device catches up, if it has lost nothing."""


class Placed(NamedTuple):
    start: int
    """The first frame, with lost ones counted."""
    time: float
    """Of that frame, on the monotonic clock."""
    data: bytes


class Timeline:
    def __init__(self, rate: float, frame_bytes: int) -> None:
        self._rate, self._frame_bytes = rate, frame_bytes
        self._anchor: float | None = None
        """When frame 0 was heard."""
        self._shift = self._end = 0
        self._held: list[Packet] = []
        self._broken = False

    def reopen(self) -> None:
        """The device counts from 0 again."""
        self._held, self._shift, self._broken = [], self._end + 1, self._anchor is not None

    def add(self, packet: Packet) -> list[Placed]:
        """Packets are held back for as long as it is unclear whether audio was lost before them."""
        if packet.overflow:
            self._held, self._broken = [], True
            return []
        if self._anchor is None:
            self._anchor, self._shift = 0.0, -packet.start
            self._anchor = self._lateness(packet)
        self._held.append(packet)
        if self._broken or self._lateness(packet) > LATE:
            if packet.arrival - self._held[0].arrival < PATIENCE:
                return []
            # While a backlog still drains, each packet is much less late than those before.
            earlier = min(map(self._lateness, self._held[: -len(self._held) // 2]), default=0)
            if self._lateness(packet) < earlier - LATE:
                return []
            self._shift += max(round(min(map(self._lateness, self._held)) * self._rate), 0)
            self._broken = False
        seconds = len(packet.data) / self._frame_bytes / self._rate
        self._anchor += min(self._lateness(packet), LEAK * seconds * len(self._held))

        starts = [held.start + self._shift for held in self._held]
        placed = [
            Placed(start, self._anchor + start / self._rate, held.data)
            for start, held in zip(starts, self._held, strict=True)
        ]
        self._held, self._end = [], starts[-1] + len(packet.data) // self._frame_bytes
        return placed

    def _lateness(self, packet: Packet) -> float:
        end = packet.start + self._shift + len(packet.data) // self._frame_bytes
        return packet.arrival - (self._anchor or 0.0) - end / self._rate

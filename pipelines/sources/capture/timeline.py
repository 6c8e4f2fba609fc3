"""Places a sound card's packets in time: counts samples, and checks the count against the clock."""

from typing import NamedTuple

from pipelines.sources.capture.device import Packet

LEAK = 1e-3
"""The anchor may creep later by this many seconds a second, ten times a poor card's drift. Packets
can be late but never early, so the anchor follows the earliest."""
LATE = 0.1
"""A packet that is this many seconds late means a stall, or a loss that no flag tells of."""
LONGEST_HOLD = 1.0
"""A backlog that still drains after this many seconds is handed on, late as it is."""


class Patience(NamedTuple):
    """How a backlog is told from a loss."""

    seconds: float
    """Late packets are watched for this long."""
    least_gain: float
    """They are a backlog if they come this many seconds less late in the second half of that."""


OF_CARD = Patience(seconds=0.25, least_gain=0.1)
"""A stalled card catches up at once, if it has lost nothing."""
OF_PIPE = Patience(seconds=1.0, least_gain=0.008)
"""A slow link may deliver its backlog at little more than real time."""


class Placed(NamedTuple):
    """A packet in the stream. One without data tells only how far the stream has come."""

    start: int
    """The first frame, with lost ones counted."""
    time: float
    """The moment of that frame, on the monotonic clock."""
    data: bytes


class Timeline:
    """Numbers frames so that lost ones leave a hole of their own length."""

    def __init__(self, rate: float, frame_bytes: int, patience: Patience = OF_CARD) -> None:
        self._rate, self._frame_bytes = rate, frame_bytes
        self._patience = patience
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
        if self._anchor is None:
            self._anchor, self._shift = 0.0, -packet.start
            self._anchor = self._lateness(packet)
        if packet.overflow:
            # The next flag may come sooner than the wait ends, so what is held must go now.
            placed = self._release(after_loss=True) if self._held else []
            self._held, self._broken = [packet._replace(data=b"")], True
            # The packet is late by the loss, or only by a backlog. Trust no more than is certain.
            self._shift += max(
                self._frames_late([packet]) - round(self._patience.seconds * self._rate), 0
            )
            return placed + self._release(after_loss=False)
        self._held.append(packet)
        in_doubt = self._broken or self._lateness(packet) > LATE
        if in_doubt:
            waited = packet.arrival - self._held[0].arrival
            if waited < self._patience.seconds:
                return []
            if self._is_draining():
                return [] if waited < LONGEST_HOLD else self._release(after_loss=False)
        self._broken = False
        return self._release(after_loss=in_doubt)

    def _is_draining(self) -> bool:
        latenesses = [self._lateness(packet) for packet in self._held]
        half = len(latenesses) // 2
        gain = min(latenesses[:half], default=0) - min(latenesses[half:])
        return gain > self._patience.least_gain

    def flush(self) -> list[Placed]:
        """At the end of the audio, give what is still held back."""
        return self._release(after_loss=False) if self._held else []

    def _frames_late(self, packets: list[Packet]) -> int:
        return max(round(min(map(self._lateness, packets)) * self._rate), 0)

    def _release(self, *, after_loss: bool) -> list[Placed]:
        assert self._anchor is not None
        held, self._held = self._held, []
        if after_loss:
            self._shift += self._frames_late(held)
        frames = len(held[-1].data) // self._frame_bytes
        self._anchor += min(self._lateness(held[-1]), LEAK * frames / self._rate * len(held))
        starts = [packet.start + self._shift for packet in held]
        self._end = starts[-1] + frames
        return [
            Placed(start, self._anchor + start / self._rate, packet.data)
            for start, packet in zip(starts, held, strict=True)
        ]

    def _lateness(self, packet: Packet) -> float:
        end = packet.start + self._shift + len(packet.data) // self._frame_bytes
        return packet.arrival - (self._anchor or 0.0) - end / self._rate

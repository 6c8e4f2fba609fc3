"""The fuser: the messages of several nodes in, and those of one node out.

Like the node, it has no thread, clock or socket. Its time is that of the messages.
"""

import logging
from math import floor, inf

import numpy as np

from rtloc.errors import InputError
from rtloc.fusion.clues import REMEMBERED, Clue, with_clue
from rtloc.fusion.members import GONE_AFTER, Member, Room, rooms_of, shift_of
from rtloc.fusion.positions import positions_in
from rtloc.geometry.earth import Earth
from rtloc.messages.outbox import Outbox
from rtloc.messages.types import Fields
from rtloc.tracking.events import Span

log = logging.getLogger(__name__)

TICKS = 10
"""A second. The fixes of one tick are joined, so clocks may differ by half of one."""
STALE = 1.0
"""Seconds after which a late fix is of no use."""
PAUSE = 0.22
"""Seconds without a fix that part two sounds. A node sends about ten a second."""
JUMP = 10.0
"""Seconds by which time must leap for the fuser to begin afresh."""
PLACING = ("mics", "region", "height", "lat_lon")
"""The fields of a status that say where a node is."""


class Fuser:
    """`push` the messages, about in order of their timestamps, and `advance` behind them."""

    def __init__(self, name: str) -> None:
        self._outbox = Outbox(name)
        self._members: dict[str, Member] = {}
        self._rooms: list[Room] | None = []
        self._waiting: list[Fields] = []
        self._tick: int | None = None
        """The number of the next one to end, in Unix time."""
        self.troubles: dict[str, str] = {}
        """What the caller knows of nodes' timing: "late" or "far off", by name."""

    def push(self, message: Fields, source: object = None) -> None:
        """`source` is the endpoint or log that it came from: a name must come from only one."""
        name, timestamp = message["node"], message["timestamp"]
        if self._tick is None and self.troubles.get(name) != "far off":
            self._tick = floor(timestamp * TICKS) + 1
            self._outbox.epoch = (self._tick - 1) / TICKS
        if name not in self._members:
            self._members[name] = Member(name, timestamp)
        if self.troubles.get(name) == "far off":
            self._members[name].note(message, source, self._now)
        else:
            self._members[name].note(message, source, timestamp)
            if message["type"] in ("position", "bearing", "status"):
                self._waiting.append(message)

    def advance(self, timestamp: float) -> list[Fields]:
        """No more messages will come for a moment before this one."""
        if self._tick is not None and timestamp < self._now - JUMP:
            self._leap(timestamp)
        while self._tick is not None and self._now <= timestamp:
            self._end_tick()
            following = min((m["timestamp"] for m in self._waiting), default=timestamp)
            quiet = self._now - max(member.heard for member in self._members.values())
            if following > self._now + JUMP and not 0 <= quiet <= GONE_AFTER + 1:
                self._outbox.advance(self._now + JUMP - self._outbox.epoch)
                self._tick = floor(min(following, timestamp) * TICKS)
            self._tick += 1
        return self._outbox.take()

    def finish(self) -> list[Fields]:
        """Join what is waiting, end the tracks and events, and say goodbye."""
        last = max((message["timestamp"] for message in self._waiting), default=-inf)
        messages = self.advance(last + 1 / TICKS) if self._waiting else []
        t = max(self._now - 1 / TICKS - self._outbox.epoch, 0)
        self._outbox.end_all(t)
        self._post_status(t, "stopped")
        return messages + self._outbox.take()

    @property
    def _now(self) -> float:
        return (self._tick or 0) / TICKS

    def _leap(self, timestamp: float) -> None:
        """The clocks have been set back. `t` goes on."""
        t = self._now - self._outbox.epoch
        self._outbox.end_all(t)
        self._tick = floor(timestamp * TICKS)
        self._outbox.set_back(self._now - t)
        self._waiting = [m for m in self._waiting if m["timestamp"] < timestamp + JUMP]
        for member in self._members.values():
            member.clues, member.heard = [], min(member.heard, timestamp)

    def _end_tick(self) -> None:
        now, outbox = self._now, self._outbox
        due = [message for message in self._waiting if message["timestamp"] < now]
        self._waiting = [message for message in self._waiting if message["timestamp"] >= now]
        for message in sorted(due, key=lambda message: (message["timestamp"], message["node"])):
            self._take(message, now)
        if self._rooms is None:
            self._rooms = rooms_of([member for _, member in sorted(self._members.items())])

        found, arrived = [], {id(message) for message in due}
        for room in self._rooms:
            for member in room.members:
                member.clues = [c for c in member.clues if now - c.timestamp < REMEMBERED]
            if fresh := [c for m in room.members for c in m.clues if id(c.message) in arrived]:
                found += [(*fix, room.members[0].name) for fix in positions_in(room, fresh, now)]
        for timestamp, estimate, key in sorted(found, key=lambda fix: fix[0]):
            t = timestamp - outbox.epoch
            estimate.spans = [Span(t - PAUSE, t, t + 1 / TICKS / 2, None)]
            outbox.add(t, estimate, key)
        outbox.advance(now - outbox.epoch)
        if (self._tick or 0) % TICKS == 0:
            self._post_status(now - outbox.epoch, "running")

    def _take(self, message: Fields, now: float) -> None:
        member = self._members[message["node"]]
        try:
            if message["type"] == "status":
                self._take_status(member, message)
            elif now - message["timestamp"] < STALE:
                if not (member.clues or member.status):
                    self._rooms = None
                member.clues = with_clue(member.clues, Clue.of(message, member.shift))
        except (InputError, ValueError, TypeError, LookupError):
            self._outbox.reasons["input"] += 1

    def _take_status(self, member: Member, status: Fields) -> None:
        if any(status.get(key) != member.status.get(key) for key in PLACING):
            if status.get("lat_lon") and not self._outbox.earth:
                self._outbox.earth = Earth(*status["lat_lon"])
            # Made on a copy first, which raises if the status makes no sense.
            rooms_of([Member(member.name, 0, status=status)])
            member.shift, self._rooms = shift_of(status, self._outbox.earth), None
        member.status = status

    def _post_status(self, t: float, state: str) -> None:
        outbox, rooms = self._outbox, self._rooms or []
        for name, member in self._members.items():
            member.judge(t + outbox.epoch, self.troubles.get(name))
        states = {name: member.state for name, member in sorted(self._members.items())}
        if state == "running" and set(states.values()) - {"running", "stopped"}:
            state = "degraded"
        corners = np.reshape([room.box for room in rooms if room.regions], (-1, 2))
        heights = [end for room in rooms for end in room.height or ()]
        fields = {
            "state": state,
            "mics": [middle.tolist() for room in rooms for middle in room.middles.values()],
            "region": [corners.min(0).tolist(), corners.max(0).tolist()] if len(corners) else None,
            "height": [min(heights), max(heights)] if heights else None,
            "lat_lon": outbox.earth and list(outbox.earth),
            "speed": rooms[0].speed if rooms else None,
            "sample_rate": None,
            "channels": [],
            "accepted": outbox.accepted,
            "rejected": outbox.reasons.total(),
            "reasons": dict(outbox.reasons),
            "dropped_samples": 0,
            "load": None,
            "latency": None,
            "nodes": states,
        }
        outbox.post("status", t, fields)

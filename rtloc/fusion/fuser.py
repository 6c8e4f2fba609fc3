"""The fuser takes the messages of several nodes, and gives those of one.

Like the node, it has no thread, clock or socket. It cuts the messages' own time into *ticks*.
"""

from math import degrees, floor, inf

import numpy as np

from rtloc.errors import InputError
from rtloc.fusion.alignment import Alignment
from rtloc.fusion.members import GONE_AFTER, Member, shift_of
from rtloc.fusion.observations import REMEMBERED, Observation, with_observation
from rtloc.fusion.positions import positions_in
from rtloc.fusion.rooms import Room, rooms_of
from rtloc.geometry.earth import Earth
from rtloc.messages.outbox import Outbox
from rtloc.messages.types import Fields
from rtloc.tracking.events import Span

TICKS = 10
"""In a second. The fixes of one tick are joined, so clocks may differ by half of one."""
TICK = 1 / TICKS
STALE = 1.0
"""A fix that comes so many seconds late is of no use."""
PAUSE = 0.22
"""So many seconds without a fix part two sounds. A node sends about ten fixes a second."""
JUMP = 10.0
"""When time leaps by so many seconds, the fuser begins afresh."""
PLACING = ("mics", "region", "height", "lat_lon")
"""The fields of a status that say where a node is."""


class Fuser:
    """`push` the messages, about in order of their timestamps, and `advance` behind them."""

    def __init__(self, name: str) -> None:
        self._outbox = Outbox(name)
        self._members: dict[str, Member] = {}
        self._rooms: list[Room] = []
        self._rooms_are_stale = False
        self._alignment = Alignment([])
        self._waiting: list[Fields] = []
        self._has_begun = False
        self._tick = 0
        """The number of the next tick to end, counted from the Unix epoch."""
        self.troubles: dict[str, str] = {}
        """What the caller knows of the nodes' timing: "late" or "far off", by name."""

    def push(self, message: Fields, source: object = None) -> None:
        """Take a message from the endpoint or log `source`. A name must come from only one."""
        name, timestamp = message["node"], message["timestamp"]
        if name not in self._members:
            self._members[name] = Member(name, timestamp)
        if self.troubles.get(name) == "far off":
            self._members[name].note(message, source, self._now)
            return
        if not self._has_begun:
            self._has_begun = True
            self._tick = floor(timestamp * TICKS) + 1
            self._outbox.epoch = (self._tick - 1) / TICKS
        self._members[name].note(message, source, timestamp)
        if message["type"] in ("position", "bearing", "status"):
            self._waiting.append(message)

    def advance(self, timestamp: float) -> list[Fields]:
        """Give the messages that are due, now that none will come for a moment before this one."""
        if not self._has_begun:
            return []
        if timestamp < self._now - JUMP:
            self._set_back(timestamp)
        while self._now <= timestamp:
            self._end_tick()
            self._skip_emptiness(timestamp)
            self._tick += 1
        return self._outbox.take()

    def finish(self) -> list[Fields]:
        """Join what is waiting, end the tracks and events, and say goodbye."""
        last = max((message["timestamp"] for message in self._waiting), default=-inf)
        messages = self.advance(last + TICK) if self._waiting else []
        t = max(self._now - TICK - self._outbox.epoch, 0)
        self._outbox.end_all(t)
        self._post_status(t, "stopped")
        return messages + self._outbox.take()

    @property
    def _now(self) -> float:
        return self._tick / TICKS

    def _set_back(self, timestamp: float) -> None:
        """Follow clocks that have been set back. Our own `t` goes on."""
        t = self._now - self._outbox.epoch
        self._outbox.end_all(t)
        self._tick = floor(timestamp * TICKS)
        self._outbox.set_back(self._now - t)
        self._waiting = [m for m in self._waiting if m["timestamp"] < timestamp + JUMP]
        for member in self._members.values():
            member.observations = []
            member.last_heard = min(member.last_heard, timestamp)

    def _skip_emptiness(self, timestamp: float) -> None:
        """Leap over a long time without messages, once the nodes have been reported as gone."""
        following = min((message["timestamp"] for message in self._waiting), default=timestamp)
        if following <= self._now + JUMP:
            return
        silence = self._now - max(member.last_heard for member in self._members.values())
        # The next status, which is up to a second away, must still say that they are gone.
        if 0 <= silence <= GONE_AFTER + 1:
            return
        self._outbox.advance(self._now + JUMP - self._outbox.epoch)
        self._tick = floor(min(following, timestamp) * TICKS)

    def _end_tick(self) -> None:
        now = self._now
        due = [message for message in self._waiting if message["timestamp"] < now]
        self._waiting = [message for message in self._waiting if message["timestamp"] >= now]
        for message in sorted(due, key=lambda message: (message["timestamp"], message["node"])):
            self._take(message)
        if self._rooms_are_stale:
            self._rooms = rooms_of([self._members[name] for name in sorted(self._members)])
            self._rooms_are_stale = False
            self._alignment = Alignment(self._rooms)

        self._alignment.end_tick(now)
        self._post_positions(due)
        t = now - self._outbox.epoch
        self._outbox.advance(t)
        if self._tick % TICKS == 0:
            self._alignment.judge()
            self._post_status(t, "running")

    def _take(self, message: Fields) -> None:
        member = self._members[message["node"]]
        try:
            if message["type"] == "status":
                self._take_status(member, message)
            elif self._now - message["timestamp"] < STALE:
                self._take_fix(member, message)
        except (InputError, ValueError, TypeError, LookupError):
            self._outbox.reasons["input"] += 1

    def _take_fix(self, member: Member, fix: Fields) -> None:
        if not member.status:
            if not self._place_by(member, fix):
                return
            self._rooms_are_stale |= not member.observations
        observation = self._alignment.corrected(Observation.of(fix, member.shift))
        member.observations = with_observation(member.observations, observation)

    def _place_by(self, member: Member, fix: Fields) -> bool:
        """Before a node's first status, find its axes by a fix. Tell whether they are known."""
        if fix.get("lat") is None:
            return self._outbox.earth is None
        if self._outbox.earth is None:
            origin = Earth(fix["lat"], fix["lon"]).to_degrees(-fix["x"], -fix["y"])
            self._outbox.earth = Earth(origin["lat"], origin["lon"])
        east, north = self._outbox.earth.to_metres(fix["lat"], fix["lon"])
        member.shift = east - fix["x"], north - fix["y"]
        return True

    def _take_status(self, member: Member, status: Fields) -> None:
        if any(status.get(key) != member.status.get(key) for key in PLACING):
            if status.get("lat_lon") and not self._outbox.earth:
                self._outbox.earth = Earth(*status["lat_lon"])
            # This raises if the status makes no sense, before it can spoil the real rooms.
            rooms_of([Member(member.name, 0, status=status)])
            member.shift = shift_of(status, self._outbox.earth)
            self._rooms_are_stale = True
        member.status = status

    def _post_positions(self, due: list[Fields]) -> None:
        """Post a position for each source that one of this tick's messages is of."""
        now, arrived = self._now, {id(message) for message in due}
        found = []
        for room in self._rooms:
            fresh = []
            for member in room.members:
                kept = [seen for seen in member.observations if seen.age(now) < REMEMBERED]
                member.observations = kept
                fresh += [seen for seen in kept if id(seen.message) in arrived]
            if fresh:
                found += [(*position, room) for position in positions_in(room, fresh, now)]

        for timestamp, estimate, room in sorted(found, key=lambda position: position[0]):
            t = timestamp - self._outbox.epoch
            estimate.spans = [Span(unbroken_since=t - PAUSE, start=t, end=t + TICK / 2, level=None)]
            self._outbox.add(t, estimate, room=room.members[0].name)

    def _trouble_of(self, member: Member) -> str | None:
        """A board that has no neighbour gives nothing, though there are other nodes."""
        is_alone = any([*room.middles] == [member.name] for room in self._rooms)
        gives_bearings = "bearing" in member.last_seq and "position" not in member.last_seq
        is_running = member.status.get("state") == "running"
        return "alone" if is_alone and self._rooms[1:] and gives_bearings and is_running else None

    def _post_status(self, t: float, state: str) -> None:
        outbox, rooms = self._outbox, self._rooms
        for name, member in self._members.items():
            member.judge(t + outbox.epoch, self.troubles.get(name) or self._trouble_of(member))
        states = {name: self._members[name].state for name in sorted(self._members)}
        if state == "running" and set(states.values()) - {"running", "stopped"}:
            state = "degraded"

        corners = np.reshape([room.box for room in rooms if room.regions], (-1, 2))
        region = None
        if len(corners):
            region = [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()]
        heights = [end for room in rooms for end in room.height or ()]
        fields = {
            "state": state,
            "mics": [middle.tolist() for room in rooms for middle in room.middles.values()],
            "region": region,
            "ignore": [shape for member in self._members.values() for shape in member.ignored],
            "height": [min(heights), max(heights)] if heights else None,
            "lat_lon": list(outbox.earth) if outbox.earth else None,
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
            "turned": {name: degrees(turn.angle) for name, turn in self._alignment.turns.items()},
        }
        outbox.post("status", t, fields)

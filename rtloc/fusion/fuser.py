"""The fuser takes the messages of several nodes, and gives those of one.

Like the node, it has no thread, clock or socket. It cuts the messages' own time into *ticks*.
"""

import logging
from dataclasses import replace
from math import floor, inf

from rtloc.fixes.fix import Fix
from rtloc.fusion.alignment import Alignment
from rtloc.fusion.discord import Discord
from rtloc.fusion.members import GONE_AFTER, Member
from rtloc.fusion.notices import Notice, Standing
from rtloc.fusion.observations import REMEMBERED, Observation, with_observation
from rtloc.fusion.positions import positions_in
from rtloc.fusion.rooms import Room, rooms_of
from rtloc.fusion.status import status_fields
from rtloc.geometry.earth import Earth
from rtloc.messages.outbox import Outbox, messages_of
from rtloc.messages.types import Fields
from rtloc.sources.following import Follower, Ids

log = logging.getLogger(__name__)

TICKS = 10
"""A second has this many ticks. The fixes of one are joined, so clocks may differ by half of it."""
TICK = 1 / TICKS
STALE = 1.0
"""A fix that comes this many seconds late is of no use."""
DISCORD_SECONDS = 10
"""The nodes' agreement is judged after this many seconds."""
JUMP = 10.0
"""When time leaps by this many seconds, the fuser begins afresh."""


class Fuser:
    """`push` the messages, about in order of their timestamps, and `advance` behind them."""

    def __init__(self, name: str) -> None:
        self._outbox = Outbox(name)
        self._members: dict[str, Member] = {}
        self._rooms: list[Room] = []
        self._rooms_are_stale = False
        self._alignment = Alignment([])
        self._discord = Discord()
        self._ids = Ids()
        self._followers: dict[str, Follower] = {}
        self._waiting: list[Notice] = []
        self._has_begun = False
        self._is_between_rounds = False
        self._tick = 0
        """The number of the next tick to end, counted from the Unix epoch."""
        self.troubles: dict[str, str] = {}
        """What the caller knows of the nodes' timing: "late" or "far off", by name."""

    def push(self, notice: Notice, source: object = None) -> None:
        """Take a message from the endpoint or log `source`. A name must come from only one."""
        name, timestamp = notice.node, notice.timestamp
        if name not in self._members:
            self._members[name] = Member(name, timestamp)
        if self.troubles.get(name) == "far off":
            self._members[name].note(notice, source, self._now)
            return
        if not self._has_begun:
            self._has_begun = True
            self._tick = floor(timestamp * TICKS) + 1
            self._outbox.epoch = (self._tick - 1) / TICKS
        if self._is_between_rounds:
            self._is_between_rounds = False
            self._set_back(timestamp)
        self._members[name].note(notice, source, timestamp)
        self._discord.note(notice)
        if notice.fault:
            self._leave_out(notice)
        elif isinstance(notice.content, Fix | Standing):
            self._waiting.append(notice)

    def _leave_out(self, notice: Notice) -> None:
        if not self._outbox.reasons["input"]:
            log.warning(
                "a %s of node %r is left out, as are any like it: %s",
                *(notice.type, notice.node, notice.fault),
            )
        self._outbox.reasons["input"] += 1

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
        return messages_of(self._outbox.take())

    def end_round(self) -> list[Fields]:
        """Join what is waiting. Any further message may be of any time, even an earlier one."""
        last = max((notice.timestamp for notice in self._waiting), default=-inf)
        messages = self.advance(last + TICK) if self._waiting else []
        self._discord.judge(self._rooms, is_over=True)
        self._is_between_rounds = self._has_begun
        return messages

    def finish(self) -> list[Fields]:
        """Join what is waiting, end the tracks and events, and say goodbye."""
        messages = self.end_round()
        t = max(self._now - TICK - self._outbox.epoch, 0)
        self._end_followers(t)
        self._post_status(t, "stopped")
        return messages + messages_of(self._outbox.take())

    @property
    def _now(self) -> float:
        return self._tick / TICKS

    def _set_back(self, timestamp: float) -> None:
        """Follow clocks that have been set back. Our own `t` goes on."""
        t = self._now - self._outbox.epoch
        self._end_followers(t)
        self._discord = Discord()
        self._tick = floor(timestamp * TICKS)
        self._outbox.set_back(self._now - t)
        self._waiting = [one for one in self._waiting if one.timestamp < timestamp + JUMP]
        for member in self._members.values():
            member.observations = []
            member.last_heard = min(member.last_heard, timestamp)

    def _skip_emptiness(self, timestamp: float) -> None:
        """Leap over a long time without messages, once the nodes have been reported as gone."""
        following = min((notice.timestamp for notice in self._waiting), default=timestamp)
        if following <= self._now + JUMP:
            return
        silence = self._now - max(member.last_heard for member in self._members.values())
        # The next status, which is up to a second away, must still say that they are gone.
        if 0 <= silence <= GONE_AFTER + 1:
            return
        self._advance_followers(self._now + JUMP - self._outbox.epoch)
        self._tick = floor(min(following, timestamp) * TICKS)

    def _end_tick(self) -> None:
        now = self._now
        due = [notice for notice in self._waiting if notice.timestamp < now]
        self._waiting = [notice for notice in self._waiting if notice.timestamp >= now]
        due.sort(key=lambda notice: (notice.timestamp, notice.node))
        fresh = [observation for notice in due if (observation := self._take(notice))]
        if self._rooms_are_stale:
            self._rooms = rooms_of(self._members_by_name)
            self._rooms_are_stale = False
            self._alignment = Alignment(self._rooms)

        self._alignment.end_tick(now)
        self._post_positions(fresh)
        t = now - self._outbox.epoch
        self._advance_followers(t)
        if self._tick % TICKS == 0:
            self._alignment.judge()
            if self._tick % (DISCORD_SECONDS * TICKS) == 0:
                self._discord.judge(self._rooms)
            self._post_status(t, "running")

    @property
    def _members_by_name(self) -> list[Member]:
        return [self._members[name] for name in sorted(self._members)]

    def _take(self, notice: Notice) -> Observation | None:
        member = self._members[notice.node]
        if isinstance(notice.content, Standing):
            self._take_status(member, notice.content)
        elif isinstance(notice.content, Fix) and self._now - notice.timestamp < STALE:
            return self._take_fix(member, notice, notice.content)
        return None

    def _take_fix(self, member: Member, notice: Notice, fix: Fix) -> Observation | None:
        if not member.setting:
            if not self._place_by(member, fix, notice.earth):
                return None
            self._rooms_are_stale |= not member.observations
        # Its own `t` begins anew whenever the node restarts.
        in_our_terms = replace(fix.shifted(member.shift), t=notice.timestamp - self._outbox.epoch)
        assigned = member.sources.assign(in_our_terms)
        if assigned is None:
            return None
        as_given = Observation.of(notice.node, notice.timestamp, assigned.fix)
        observation = self._alignment.corrected(as_given)
        member.observations = with_observation(member.observations, observation)
        return member.observations[0]

    def _place_by(self, member: Member, fix: Fix, on_earth: Earth | None) -> bool:
        """Before a node's first status, find its axes by a fix. Tell whether they are known."""
        if on_earth is None or fix.place is None:
            return self._outbox.earth is None
        if self._outbox.earth is None:
            origin = on_earth.to_degrees(-fix.place.x, -fix.place.y)
            self._outbox.earth = Earth(origin["lat"], origin["lon"])
        in_our_axes = complex(*self._outbox.earth.to_metres(on_earth.lat, on_earth.lon))
        member.shift = in_our_axes - complex(fix.place.x, fix.place.y)
        return True

    def _take_status(self, member: Member, standing: Standing) -> None:
        member.stated = standing.state
        if standing.setting == member.setting:
            return
        member.setting = standing.setting
        member.shift = 0j
        if own := standing.setting.earth:
            # With GPS, a node's axes start at its first microphone.
            ours = self._outbox.earth = self._outbox.earth or own
            member.shift = complex(*ours.to_metres(own.lat, own.lon))
        self._rooms_are_stale = True

    def _post_positions(self, arrived: list[Observation]) -> None:
        """Post a position for each source that one of this tick's observations is of."""
        now, found = self._now, []
        for room in self._rooms:
            fresh = []
            for member in room.members:
                kept = [seen for seen in member.observations if seen.age(now) < REMEMBERED]
                member.observations = kept
                fresh += [seen for seen in kept if seen in arrived]
            if fresh:
                positions = positions_in(room, fresh, now, self._outbox.epoch)
                self._discord.note_tick(fresh, positions)
                found += [(fix, room) for fix in positions]

        for fix, room in sorted(found, key=lambda position: position[0].t):
            self._advance_followers(fix.t)
            self._outbox.post(self._follower_of(room).add(fix, room.plan))

    def _follower_of(self, room: Room) -> Follower:
        """Each room has sources, and a leader, of its own."""
        name = room.members[0].name
        if name not in self._followers:
            self._followers[name] = Follower(self._ids)
        return self._followers[name]

    def _advance_followers(self, t: float) -> None:
        due = [report for follower in self._followers.values() for report in follower.advance(t)]
        self._outbox.post(sorted(due, key=lambda report: report.t))

    def _end_followers(self, t: float) -> None:
        self._advance_followers(t)
        for follower in self._followers.values():
            self._outbox.post(follower.end_all(t))

    def _trouble_of(self, member: Member) -> str | None:
        """A board that has no neighbour gives nothing, though there are other nodes."""
        is_alone = any([*room.middles] == [member.name] for room in self._rooms)
        gives_bearings = "bearing" in member.last_seq and "position" not in member.last_seq
        is_running = member.setting is not None and member.stated == "running"
        return "alone" if is_alone and self._rooms[1:] and gives_bearings and is_running else None

    def _post_status(self, t: float, state: str) -> None:
        outbox = self._outbox
        for name, member in self._members.items():
            member.judge(t + outbox.epoch, self.troubles.get(name) or self._trouble_of(member))
        members, turns = self._members_by_name, self._alignment.turns
        outbox.post_status(t, status_fields(state, members, self._rooms, outbox.earth, turns))

"""The nodes that a fuser hears, and their states."""

import logging
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from rtloc.arrays import Floats
from rtloc.errors import InputError
from rtloc.fusion.notices import Notice, Setting
from rtloc.fusion.observations import Observation
from rtloc.geometry.region import Region
from rtloc.messages.types import Matrix
from rtloc.sources.association import Sources
from rtloc.sources.views import View

log = logging.getLogger(__name__)

GONE_AFTER = 3.0
"""A node sends its status once a second, and is gone after this many seconds without a message."""
RESTARTED_FOR = 5.0
"""A node that has restarted is called so for this many seconds."""
WARNINGS = {
    "gone": "has gone silent; check that it runs, and the network. The others go on",
    "restarted": "has restarted",
    "late": "is late, and counts for less; check its load, its network, and its clock (NTP)",
    "far off": "is far off in time, and cannot be joined with the others; set its clock by NTP",
    "alone": (
        "gives only bearings, and no other node hears where it does; give the nodes of one room "
        "the same source.region"
    ),
}


@dataclass
class Member:
    """One node. Its times are Unix times."""

    name: str
    last_heard: float
    origins: list[object] = field(default_factory=list)
    """The last two endpoints or logs that it came from."""
    setting: Setting | None = None
    """It has none before its first status."""
    stated: str = "running"
    """The state that it has last given itself."""
    observations: list[Observation] = field(default_factory=list)
    sources: Sources = field(default_factory=Sources)
    """What it has heard. Nodes of earlier releases do not say that themselves."""
    shift: complex = 0j
    """It leads from the node's axes to the fuser's."""
    last_t: float = 0
    last_seq: dict[str, int] = field(default_factory=dict)
    """The `t` of its latest message, and the `seq` of the latest of each type."""
    restarted: float = -inf
    state: str = "running"

    def note(self, notice: Notice, source: object, now: float) -> None:
        """Note that a message came from the endpoint or log `source`."""
        self._note_source(source, now)
        kind = notice.type
        if notice.t < self.last_t or notice.seq < self.last_seq.get(kind, 0):
            self.restarted = now
            self.last_seq = {}
            self.stated = "running"
        self.last_t = notice.t
        self.last_seq[kind] = notice.seq
        self.last_heard = now

    def _note_source(self, source: object, now: float) -> None:
        """A node may move to another endpoint. One that comes back at once is a second node."""
        if self.origins and source == self.origins[-1]:
            return
        if source in self.origins and now - self.last_heard < GONE_AFTER:
            raise InputError(
                f"two nodes are named {self.name!r}, at {source} and {self.origins[-1]}; give "
                "each its own `name` in its configuration"
            )
        self.origins = [*self.origins[-1:], source]

    def judge(self, now: float, trouble: str | None) -> None:
        """Set its state, and warn of a change. `trouble` is what others know of it."""
        state = trouble or self._own_state(now)
        if state != self.state and state in WARNINGS:
            log.warning("node %r %s", self.name, WARNINGS[state])
        self.state = state

    def _own_state(self, now: float) -> str:
        if self.stated == "stopped":
            return self.stated
        if now - self.last_heard > GONE_AFTER:
            return "gone"
        return "restarted" if now - self.restarted < RESTARTED_FOR else self.stated

    @property
    def mics(self) -> Floats | None:
        """Its microphones, (n, 3). Before its first status, any point that shows where it is."""
        if self.setting and self.setting.mics:
            return np.add(self.setting.mics, [self.shift.real, self.shift.imag, 0])
        points = [[ray.x, ray.y, 0] for seen in self.observations for ray in seen.rays]
        points += [[at.x, at.y, 0] for seen in self.observations for at in seen.places]
        return np.array(points[:1]) if points else None

    @property
    def region(self) -> Region | None:
        if self.setting and self.setting.region:
            return Region.of(self.setting.region, origin=-self.shift)
        return None

    @property
    def ignored(self) -> list[Matrix]:
        """The shapes whose sounds it does not publish, in the fuser's axes."""
        return [self._shifted(shape) for shape in self.setting.ignored] if self.setting else []

    @property
    def zones(self) -> dict[str, Matrix]:
        own = self.setting.zones if self.setting else {}
        return {name: self._shifted(shape) for name, shape in own.items()}

    @property
    def views(self) -> dict[str, View]:
        own = self.setting.views if self.setting else {}
        east, north = self.shift.real, self.shift.imag
        return {
            name: replace(view, x=view.x + east, y=view.y + north) for name, view in own.items()
        }

    def _shifted(self, shape: Matrix) -> Matrix:
        return [[x + self.shift.real, y + self.shift.imag] for x, y in shape]

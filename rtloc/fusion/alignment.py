"""Keeps the boards of every room in line: it corrects one that is turned, and says so."""

import logging
from math import degrees

from rtloc.fusion.observations import Observation, Ray
from rtloc.fusion.rooms import Room
from rtloc.fusion.turns import Turn, Turns

log = logging.getLogger(__name__)

TOGETHER = 0.25
"""Rays within this many seconds are taken to be of one sound."""


class Alignment:
    """It is made anew whenever a node's place changes."""

    def __init__(self, rooms: list[Room]) -> None:
        self._watched = [(room, Turns()) for room in rooms]
        self._latest: dict[str, tuple[float, Ray]] = {}
        self.turns: dict[str, Turn] = {}

    def corrected(self, observation: Observation) -> Observation:
        """Note an observation as its node gave it, and give it as it should have been."""
        if len(observation.rays) == 1 and not observation.fix.is_background:
            self._latest[observation.node] = observation.timestamp, observation.rays[0]
        turn = self.turns.get(observation.node)
        return observation.turned_back(turn.angle, turn.std) if turn else observation

    def end_tick(self, now: float) -> None:
        recent = {name: ray for name, (at, ray) in self._latest.items() if abs(now - at) < TOGETHER}
        for room, turns in self._watched:
            turns.note({name: recent[name] for name in room.middles if name in recent})

    def judge(self) -> None:
        found: dict[str, Turn] = {}
        for room, turns in self._watched:
            turns.judge(room)
            found |= turns.found
        for name, turn in found.items():
            if name not in self.turns:
                log.warning(
                    "node %r seems turned: its bearings are %+.0f° from where the others cross, "
                    "and are corrected for that. Add %+.0f to its array.rotation, or run "
                    "`rtloc survey` again",
                    *(name, degrees(turn.angle), -degrees(turn.angle)),
                )
        self.turns = found

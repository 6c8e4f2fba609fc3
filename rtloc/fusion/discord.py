"""Says when the nodes of one room both hear sounds, and yet never agree on them."""

import logging
from collections import Counter
from itertools import combinations

from rtloc.fixes.fix import Fix
from rtloc.fusion.notices import Notice
from rtloc.fusion.observations import Observation
from rtloc.fusion.rooms import Room
from rtloc.fusion.runs import Coincidence, Run

log = logging.getLogger(__name__)

FEWEST_SOUNDS = 10
"""Two nodes' times are judged once each has heard this many sounds."""
FEWEST_AT_THE_END = 2
"""When no more will come, this many are enough."""
UNRELATED = 0.2
"""Their sounds are unrelated under this `Coincidence.excess`."""
FEWEST_TICKS = 30
"""Their directions are judged once they have had fixes in the same tick this often."""
HARDLY_EVER = 0.02
"""They never agree if under this share of those ticks gave a position that rests on both."""


class Discord:
    """It warns once of each pair of nodes."""

    def __init__(self) -> None:
        self._heard: dict[str, Run] = {}
        """Each node's sounds on the fuser's clock, whatever its own runs."""
        self._together: Counter[tuple[str, str]] = Counter()
        self._joined: Counter[tuple[str, str]] = Counter()
        self._told: set[tuple[str, str]] = set()

    def note(self, notice: Notice) -> None:
        if notice.node not in self._heard:
            self._heard[notice.node] = Run.beginning_with(notice)
        self._heard[notice.node].note(notice)

    def note_tick(self, fresh: list[Observation], positions: list[Fix]) -> None:
        """Take a room's new observations, and the positions that they gave."""
        self._together.update(combinations(sorted({seen.node for seen in fresh}), 2))
        for position in positions:
            nodes = {seen.node for seen in fresh if set(seen.heard_by) & set(position.nodes)}
            self._joined.update(combinations(sorted(nodes), 2))

    def judge(self, rooms: list[Room], *, is_over: bool = False) -> None:
        for room in rooms:
            names = sorted(member.name for member in room.members if member.name in self._heard)
            for pair in combinations(names, 2):
                if pair not in self._told and (cause := self._cause(pair, is_over=is_over)):
                    self._told.add(pair)
                    log.warning("the nodes %r and %r %s", *pair, cause)

    def _cause(self, pair: tuple[str, str], *, is_over: bool) -> str:
        together = self._together[pair]
        if together and self._joined[pair] > together / 2 and not is_over:
            return ""
        sounds = Coincidence.of(*(self._heard[name] for name in pair))
        fewest = FEWEST_AT_THE_END if is_over else FEWEST_SOUNDS
        if sounds.sounds >= fewest and sounds.excess < UNRELATED:
            return (
                "both hear sounds, but never the same at the same time, so positions are lost or "
                "wrong; check that their clocks agree, by NTP"
            )
        if together >= FEWEST_TICKS and self._joined[pair] < HARDLY_EVER * together:
            return (
                "hear at once, but never agree on a place; check each array.origin and "
                "array.rotation, source.region, and their clocks"
            )
        return ""

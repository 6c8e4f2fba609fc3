"""Finds and corrects clocks that are off, by the onsets of the sounds that several nodes hear.

Nodes in one room hear an onset within a few hundredths of a second. So if one clock is off, the
differences between two nodes' onsets pile up at that offset, and not at zero.
"""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from rtloc.fusion.notices import Notice, Onset
from rtloc.geometry.offsets import vote_on_offset

log = logging.getLogger(__name__)

MOST_ONSETS = 200
SHORT = 0.3
"""The end of a sound that lasts less than this many seconds says no more than its onset."""
SAME_ONSET = 0.06
"""Differences within this many seconds of each other count for one offset."""
FEWEST_SHARED = 6
"""An offset needs the votes of this many onsets and ends."""
LEAST_SHARE = 0.2
"""It also needs the votes of this share of the quieter node's onsets."""
CLEAR_LEAD = 2.0
"""It also needs this many times as many as any other offset. A steady beat fits many."""
HARMLESS = 0.1
"""Clocks may differ by this many seconds."""
STEP = 0.3
"""A clock that leaps by this many seconds against its audio has been set, or its node restarted."""


@dataclass(eq=False)
class _Clock:
    """One node's clock, for as long as nobody sets it."""

    node: str
    onsets: deque[float] = field(default_factory=lambda: deque(maxlen=MOST_ONSETS))
    ends: deque[float] = field(default_factory=lambda: deque(maxlen=MOST_ONSETS))
    """Those of the same sounds. Talk has too few onsets to go by them alone."""
    ahead: float = 0.0

    def note(self, onset: Onset) -> None:
        self.onsets.append(onset.timestamp)
        if onset.duration > SHORT:
            self.ends.append(onset.timestamp + onset.duration)


class Clocks:
    """Live, `correct` each message and `judge` now and then. Logs are read again after that."""

    def __init__(self, *, remembers: bool = False) -> None:
        """If it `remembers`, it keeps a node's earlier clocks, as a second reading needs."""
        self._remembers = remembers
        self._clocks: dict[str, list[_Clock]] = {}
        self._current: dict[str, int] = {}
        self._epochs: dict[str, float] = {}
        """Each node's latest timestamp, less its `t`."""

    def correct(self, notice: Notice) -> Notice:
        """Note a message, and give it with its timestamp on the other nodes' clock."""
        clock = self._clock_of(notice)
        if isinstance(notice.content, Onset):
            clock.note(notice.content)
        return replace(notice, timestamp=notice.timestamp - clock.ahead) if clock.ahead else notice

    def rewind(self) -> None:
        self._current.clear()

    def judge(self, doubted: Iterable[str] = ()) -> None:
        """The most nodes are right. Of as many, it is the first that is not `doubted`."""
        clocks = [clock for own in self._clocks.values() for clock in own]
        doubted = set(doubted)
        unmatched = sorted(clocks, key=lambda clock: bool(clock.ahead) or clock.node in doubted)
        while unmatched:
            first = unmatched.pop(0)
            offsets = {first: 0.0}
            for other in unmatched:
                offset = _offset(first, other)
                if offset is not None and other.node != first.node:
                    offsets[other] = offset
            unmatched = [clock for clock in unmatched if clock not in offsets]
            if len(offsets) > 1:
                _settle(offsets)

    def _clock_of(self, notice: Notice) -> _Clock:
        node, epoch = notice.node, notice.timestamp - notice.t
        own = self._clocks.setdefault(node, [])
        if node not in self._current or abs(epoch - self._epochs[node]) > STEP:
            if not self._remembers:
                own.clear()
            self._current[node] = min(self._current.get(node, -1) + 1, len(own))
            if self._current[node] == len(own):
                own.append(_Clock(node))
        self._epochs[node] = epoch
        return own[self._current[node]]


def _settle(offsets: dict[_Clock, float]) -> None:
    """Correct the clocks that differ from the most."""

    def agreeing(clock: _Clock) -> int:
        return sum(abs(offset - offsets[clock]) < HARMLESS for offset in offsets.values())

    right = max(offsets, key=agreeing)
    for clock, offset in offsets.items():
        ahead = offset - offsets[right]
        if abs(ahead - clock.ahead) < HARMLESS:
            continue
        clock.ahead = ahead if abs(ahead) >= HARMLESS else 0.0
        if clock.ahead:
            log.warning(
                "the clock of node %r is %.2f s %s that of %r, by the sounds that both heard, and "
                "is corrected for; set their clocks by NTP",
                *(clock.node, abs(ahead), "ahead of" if ahead > 0 else "behind", right.node),
            )


def _offset(clock: _Clock, other: _Clock) -> float | None:
    """Give the seconds by which the `other` is ahead, if one offset stands out."""
    fewer = min(len(clock.onsets), len(other.onsets))
    if not fewer:
        return None
    pairs = ((other.onsets, clock.onsets), (other.ends, clock.ends))
    gaps = np.concatenate([np.subtract.outer(*pair).ravel() for pair in pairs])
    vote = vote_on_offset(gaps, tolerance=SAME_ONSET, distinct=HARMLESS)
    if vote.votes < max(FEWEST_SHARED, LEAST_SHARE * fewer, CLEAR_LEAD * vote.rival_votes):
        return None
    return vote.offset

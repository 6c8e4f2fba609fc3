"""Finds and corrects clocks that are off, by the onsets of the sounds that several nodes hear.

Nodes in one room hear an onset within a few hundredths of a second. So if one clock is off, the
differences between two nodes' onsets pile up at that offset, and not at zero.
"""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isfinite

import numpy as np

from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

MOST_ONSETS = 200
SHORT = 0.3
"""The end of a sound that lasts less than so many seconds says no more than its onset."""
SAME_ONSET = 0.06
"""Differences within so many seconds of each other count for one offset."""
FEWEST_SHARED, LEAST_SHARE = 6, 0.2
"""An offset needs so many onsets and ends, and this share of the quieter node's onsets."""
CLEAR_LEAD = 2.0
"""It also needs so many times as many as any other offset. A steady beat fits many."""
HARMLESS = 0.1
"""Clocks may differ by so many seconds."""
STEP = 0.3
"""A clock that leaps by so many seconds against its audio has been set, or its node restarted."""


@dataclass(eq=False)
class _Clock:
    """One node's clock, for as long as nobody sets it."""

    node: str
    onsets: deque[float] = field(default_factory=lambda: deque(maxlen=MOST_ONSETS))
    ends: deque[float] = field(default_factory=lambda: deque(maxlen=MOST_ONSETS))
    """Those of the same sounds. Talk has too few onsets to go by them alone."""
    ahead: float = 0.0

    def note(self, event: Fields) -> None:
        onset, duration = event.get("start_timestamp"), event.get("duration")
        if isinstance(onset, float) and isinstance(duration, float) and isfinite(onset + duration):
            self.onsets.append(onset)
            if duration > SHORT:
                self.ends.append(onset + duration)


class Clocks:
    """Live, `correct` each message and `judge` now and then. Logs are read again after that."""

    def __init__(self, *, remembers: bool = False) -> None:
        """If it `remembers`, it keeps a node's earlier clocks, as a second reading needs."""
        self._remembers = remembers
        self._clocks: dict[str, list[_Clock]] = {}
        self._current: dict[str, int] = {}
        self._epochs: dict[str, float] = {}
        """Each node's latest timestamp, less its `t`."""

    def correct(self, message: Fields) -> Fields:
        """Note a message, and give it with its timestamp on the other nodes' clock."""
        clock = self._clock_of(message)
        if message["type"] == "event" and not message.get("steady"):
            clock.note(message)
        return (
            message | {"timestamp": message["timestamp"] - clock.ahead} if clock.ahead else message
        )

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

    def _clock_of(self, message: Fields) -> _Clock:
        node, epoch = message["node"], message["timestamp"] - message["t"]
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
    gaps = np.sort(np.concatenate([np.subtract.outer(*pair).ravel() for pair in pairs]))
    counts = np.searchsorted(gaps, gaps + SAME_ONSET) - np.arange(len(gaps))
    best = int(counts.argmax())
    rival = counts[abs(gaps - gaps[best]) > HARMLESS].max(initial=0)
    if counts[best] < max(FEWEST_SHARED, LEAST_SHARE * fewer, CLEAR_LEAD * rival):
        return None
    return float(np.median(gaps[best : best + counts[best]]))

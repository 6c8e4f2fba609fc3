"""A *run* is the messages of one node for as long as it is not restarted, nor its clock set."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import dist

import numpy as np

from rtloc.arrays import Floats
from rtloc.fusion.notices import Notice, Onset, Setting, Standing
from rtloc.fusion.rooms import USUAL_SPEED

MOST_SOUNDS = 200
"""Only this many of a run's latest sounds are kept."""
SHORT = 0.3
"""The end of a sound that lasts less than this many seconds says no more than its onset."""
STEP = 0.3
"""A clock that leaps by this many seconds against its audio has been set, or its node restarted."""
LONGEST_SILENCE = 10.0
"""A node sends a status within this many seconds, even while its device hangs."""
LONGEST_LEAD = 1.0
"""A sound may have begun this many seconds before its run's first message."""
LEAST_ROOM = 0.1
"""Sounds that are so dense that chance leaves under this share of them unshared say little."""
HARMLESS = 0.1
"""Clocks may differ by this many seconds."""


@dataclass(eq=False)
class Run:
    """Its times are Unix times by its own clock."""

    node: str
    first: float
    last: float
    last_t: float
    epoch: float | None = None
    """Its latest timestamp, less that message's `t`. It has none before its first audio."""
    messages: int = 0
    setting: Setting | None = None
    onsets: deque[float] = field(default_factory=lambda: deque(maxlen=MOST_SOUNDS))
    ends: deque[float] = field(default_factory=lambda: deque(maxlen=MOST_SOUNDS))
    """Those of the same sounds. Talk has too few onsets to go by them alone."""
    ahead: float = 0.0
    """The seconds by which its clock has been found to be ahead."""

    @classmethod
    def beginning_with(cls, notice: Notice) -> Run:
        return cls(notice.node, notice.timestamp, notice.timestamp, notice.t)

    def goes_on_with(self, notice: Notice) -> bool:
        if notice.t < self.last_t - STEP:
            return False
        if self.epoch is None or not notice.has_audio:
            # Without audio, `t` stands still while the clock goes on.
            return abs(notice.timestamp - self.last) < LONGEST_SILENCE
        return abs(notice.timestamp - notice.t - self.epoch) <= STEP

    def note(self, notice: Notice) -> None:
        self.messages += 1
        self.last = max(self.last, notice.timestamp)
        self.last_t = notice.t
        if notice.has_audio:
            self.epoch = notice.timestamp - notice.t
        if isinstance(notice.content, Standing):
            self.setting = notice.content.setting
        elif isinstance(onset := notice.content, Onset):
            self.onsets.append(onset.timestamp)
            if onset.duration > SHORT:
                self.ends.append(onset.timestamp + onset.duration)

    def travel_to(self, other: Run) -> float:
        """Give the seconds by which a sound may reach one node before the other."""
        ours, theirs = self.setting, other.setting
        if not (ours and ours.mics and theirs and theirs.mics):
            return 0.0
        there = np.mean(theirs.mics, axis=0)
        if ours.earth and theirs.earth:
            there[:2] += ours.earth.to_metres(theirs.earth.lat, theirs.earth.lon)
        return dist(np.mean(ours.mics, axis=0), there) / (ours.speed or USUAL_SPEED)


@dataclass(frozen=True)
class Coincidence:
    """How two runs' sounds lie to each other, by their clocks as they are, while both ran."""

    sounds: int
    """The number that the quieter one heard."""
    share: float
    """That of its onsets and ends which the other has too."""
    by_chance: float
    """The share that unrelated sounds would have."""

    @classmethod
    def of(cls, one: Run, other: Run) -> Coincidence:
        first, last = max(_known_since(one), _known_since(other)), min(one.last, other.last)
        tolerance = HARMLESS + one.travel_to(other)
        quieter, louder = sorted(
            (one, other), key=lambda run: len(_within(run.onsets, first, last))
        )
        onsets, ends = _within(quieter.onsets, first, last), _within(quieter.ends, first, last)
        if not len(onsets):
            return cls(0, 0.0, 0.0)
        shared = _shared(onsets, louder.onsets, tolerance) + _shared(ends, louder.ends, tolerance)
        density = len(_within(louder.onsets, first, last)) / max(last - first, tolerance)
        by_chance = float(1 - np.exp(-2 * tolerance * density))
        return cls(len(onsets), shared / (len(onsets) + len(ends)), by_chance)

    @property
    def excess(self) -> float:
        """It is about 0 for unrelated sounds, and 1 if the two hear the same at the same time."""
        return (self.share - self.by_chance) / max(1 - self.by_chance, LEAST_ROOM)


def _known_since(run: Run) -> float:
    return run.onsets[0] if len(run.onsets) == MOST_SOUNDS else run.first - LONGEST_LEAD


def _within(moments: deque[float], first: float, last: float) -> Floats:
    return np.array([moment for moment in moments if first <= moment <= last])


def _shared(moments: Floats, others: deque[float], tolerance: float) -> int:
    gaps = abs(np.subtract.outer(moments, np.array(others)))
    return int((gaps <= tolerance).any(axis=1).sum())

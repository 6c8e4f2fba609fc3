"""Cuts out the sound of each event, with the beam aimed at its place."""

from collections import deque
from dataclasses import dataclass
from math import ceil

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.beam.aiming import Steering
from rtloc.beam.beam import wiring_of
from rtloc.beam.frames import FrameBeam
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.intake.block import Block
from rtloc.intake.recent import RecentAudio
from rtloc.messages.types import Fields
from rtloc.tracking.combining import confidence_of, is_same_place
from rtloc.tracking.events import LONGEST, STEADY_OVER_AFTER

BEFORE, AFTER = 0.1, 0.2
"""A clip has so many seconds more than its event."""
LEARNING = 2.0
"""The beam learns the background from so many seconds before the clip."""
KEPT_CROSSINGS = 8
"""A wide array sends an event later, by up to so many times what sound takes to cross it."""


@dataclass(frozen=True)
class Clip:
    """All that it takes to make one event's sound, which may be done on any thread."""

    beam: FrameBeam
    audio: Floats
    ranges: Floats | None
    usable: Mask
    wanted: slice

    def sound(self) -> Floats:
        hop, length = self.beam.hop, 2 * (self.beam.hop + self.beam.margin)
        starts = range(0, self.audio.shape[1] - length + 1, hop)
        hops = [
            self.beam(self.audio[:, at : at + length], self.ranges, self.usable) for at in starts
        ]
        return np.concatenate(hops)[self.wanted]


class Clipper:
    """Keeps as much audio as an event can reach back over, and no more."""

    def __init__(self, config: Config, rate: float, longest_event: float = LONGEST) -> None:
        self._config = config
        self._rate = rate
        self._steering = Steering(config)
        self._audio = RecentAudio(config)
        self._fixes: deque[Fields] = deque()
        self._usable: Mask = np.ones(len(config.mics), bool)
        self._signs = np.ones(len(config.mics), np.float32)
        self._crossing = Geometry.of(config.mics).aperture / config.speed
        self._kept = LEARNING + longest_event + 2 * STEADY_OVER_AFTER
        self._kept += KEPT_CROSSINGS * self._crossing

    def hear(self, block: Block) -> None:
        """Take the next block, before the messages that the node makes of it."""
        oldest = self._audio.end / self._rate - self._kept
        self._audio.forget_before(round(oldest * self._rate))
        while self._fixes and self._fixes[0]["t"] < oldest:
            self._fixes.popleft()
        self._audio.add(block)

    def note(self, message: Fields) -> None:
        if message["type"] in ("position", "bearing"):
            self._fixes.append(message)
        elif message["type"] == "status":
            self._usable, self._signs = wiring_of(message)

    def clip_of(self, event: Fields) -> Clip:
        # A steady source is itself the background, and must not be turned down.
        beam = FrameBeam(self._config, self._rate, cancels_background=not event.get("steady"))
        arrival = event["start"] + self._steering.travel(event) / self._config.speed
        first = max(round((arrival - BEFORE) * self._rate), 0)
        length = max(round((arrival + event["duration"] + AFTER) * self._rate) - first, 1)
        lead_in = beam.hop * ceil(LEARNING * self._rate / beam.hop)
        end = first + beam.hop * (ceil(length / beam.hop) + 1)
        audio = self._audio.between(first - lead_in - beam.margin, end + beam.margin)
        ranges = self._ranges(event, arrival)
        wanted = slice(lead_in, lead_in + length)
        return Clip(beam, self._signs[:, None] * audio, ranges, self._usable, wanted)

    def _ranges(self, event: Fields, arrival: float) -> Floats | None:
        """Aim by the surest of the event's fixes, or else by its place, if it has one."""
        if event["bearing"] is None:
            return None
        place = event | {"alternatives": []}
        since = arrival - self._crossing
        until = arrival + event["duration"] + self._crossing + AFTER
        during = [fix for fix in self._fixes if since <= fix["t"] <= until]
        own = [fix for fix in during if is_same_place(place, fix, seconds=0)]
        return self._steering.ranges_of(max(own, key=confidence_of, default=event))

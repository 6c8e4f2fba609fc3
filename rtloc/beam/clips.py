"""Cuts out the sound of each event, with the beam aimed at its place."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.beam.aiming import Steering
from rtloc.beam.beam import rewired
from rtloc.beam.frames import FrameBeam
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.health.channels import Wiring
from rtloc.intake.block import Block
from rtloc.intake.recent import RecentAudio
from rtloc.sources.events import LONGEST, STEADY_OVER_AFTER, EventReport

BEFORE = 0.1
"""A clip begins this many seconds before its event."""
AFTER = 0.2
"""It ends this many seconds after it."""
LEARNING = 2.0
"""The beam learns the background from this many seconds before the clip."""
KEPT_CROSSINGS = 8
"""A wide array sends an event later, by up to this many times what sound takes to cross it."""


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
        self._wiring = Wiring.sound(len(config.mics))
        crossing = Geometry.of(config.mics).aperture / config.speed
        self._kept = LEARNING + longest_event + 2 * STEADY_OVER_AFTER
        self._kept += KEPT_CROSSINGS * crossing

    def hear(self, block: Block) -> None:
        """Take the next block, before the messages that the node makes of it."""
        oldest = self._audio.end / self._rate - self._kept
        self._audio.forget_before(round(oldest * self._rate))
        self._audio.add(block)

    def rewire(self, wiring: Wiring) -> None:
        self._wiring = wiring

    def clip_of(self, event: EventReport) -> Clip:
        # A steady source is itself the background, and must not be turned down.
        beam = FrameBeam(self._config, self._rate, cancels_background=not event.is_steady)
        metres = self._steering.travel(event.whereabouts.solution) if event.whereabouts else 0
        arrival = event.start + metres / self._config.speed
        first = max(round((arrival - BEFORE) * self._rate), 0)
        length = max(round((arrival + event.duration + AFTER) * self._rate) - first, 1)
        lead_in = beam.hop * ceil(LEARNING * self._rate / beam.hop)
        end = first + beam.hop * (ceil(length / beam.hop) + 1)
        kept = self._audio.between(first - lead_in - beam.margin, end + beam.margin)
        audio, usable = rewired(kept, self._wiring)

        surest = max(event.fixes, key=lambda fix: fix.confidence, default=None)
        ranges = None if surest is None else self._steering.ranges_of(surest)
        return Clip(beam, audio, ranges, usable, wanted=slice(lead_in, lead_in + length))

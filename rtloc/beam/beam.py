"""The stage after the node: audio and the node's fixes go in, and one source's sound comes out.

Like the node, it has no thread or clock. A frame waits until the node has said all that it will of
the time up to that frame's end, so the same audio gives the same sound however it is cut.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import inf, isfinite
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats, Mask
from rtloc.beam.aiming import Aiming
from rtloc.beam.frames import FrameBeam
from rtloc.config.files import as_config
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.fixes.fix import Fix
from rtloc.health.channels import Wiring
from rtloc.intake.block import Block, blocks_of
from rtloc.intake.recent import RecentAudio
from rtloc.messages.outbox import Posted
from rtloc.messages.status import StatusReport
from rtloc.node import ConfigLike, Node
from rtloc.sources.presence import SourceReport

News: TypeAlias = Fix | SourceReport | StatusReport

LOOKAHEAD = 0.06
"""The beam turns this many seconds before a fix, since a talker has begun by then."""


class Beam:
    """Gives one channel on the input's own timeline, with silence where audio was lost."""

    def __init__(
        self, config: Config, rate: float, at: Sequence[float] | None = None, start: int = 0
    ) -> None:
        """From the sample `start`, it follows the leader, or is held `at` (x, y) or (x, y, z)."""
        self._start = start
        self._rate = rate
        self._aim = Aiming(config, at)
        self._frames = FrameBeam(config, rate)
        self._audio = RecentAudio(config)
        self._news: deque[News] = deque()
        self._wiring = Wiring.sound(len(config.mics))
        # The first frame begins before the audio, so that the first samples get both their halves.
        self._next = start - self._frames.hop

    def hear(self, block: Block) -> None:
        self._audio.add(block)

    def note(self, posted: list[Posted]) -> None:
        self._news += [one.report for one in posted if isinstance(one.report, News)]

    def sound(self, settled: float) -> Iterator[Floats]:
        """Give what is ready, a hop at a time, now that the node is done up to sample `settled`.

        With infinity, which is for the end of the audio, it gives all the rest.
        """
        hop, margin = self._frames.hop, self._frames.margin
        ahead = round(LOOKAHEAD * self._rate)
        known = min(settled - ahead, self._audio.end - margin) if isfinite(settled) else inf
        while self._next < self._audio.end and self._next + 2 * hop <= known:
            start, end = self._next, self._next + 2 * hop
            self._take_news(before=(end + ahead) / self._rate)
            audio, usable = rewired(self._audio.between(start - margin, end + margin), self._wiring)
            sound = self._frames(audio, self._aim.ranges, usable)
            self._next += hop
            self._audio.forget_before(self._next - margin)
            if start >= self._start:
                yield sound[: self._audio.end - start]

    def _take_news(self, before: float) -> None:
        while self._news and self._news[0].t < before:
            report = self._news.popleft()
            if isinstance(report, Fix):
                self._aim.note_fix(report)
            elif isinstance(report, SourceReport):
                self._aim.note_source(report)
            else:
                self._wiring = report.wiring


def rewired(audio: Floats, wiring: Wiring) -> tuple[Floats, Mask]:
    """Turn over what a node does in audio (mics, samples), and mark the channels to listen to."""
    signs = np.where(wiring.flipped, -1, 1).astype(np.float32)
    # Channels that all copy each other still hold the sound.
    usable = wiring.usable if wiring.usable.any() else ~wiring.usable
    return signs[:, None] * audio, usable


def beamform(
    samples: ArrayLike, sample_rate: float, config: ConfigLike, *, at: ArrayLike | None = None
) -> Floats:
    """The sound of the leading source in a recording (samples, channels), as (samples,).

    What always sounds is turned down. With `at`, which is (x, y) or (x, y, z) in metres, the beam
    is held on that place. The result has the input's rate and timeline, and full scale at 1.

    >>> noise = np.random.default_rng(0).normal(0, 0.1, (8000, 3))
    >>> beamform(noise, 16000, {"array": {"mics": [[0, 0], [2, 0], [2, 2]]}}, at=(1, 1)).shape
    (8000,)
    """
    settings = as_config(config)
    node = Node(settings, sample_rate)
    beam = Beam(settings, node.rate, None if at is None else _as_place(at))
    pieces = [np.zeros(0, np.float32)]
    for block in blocks_of(samples, settings, node.rate, start=0):
        beam.hear(block)
        beam.note(node.process(block))
        pieces += beam.sound(node.settled)
    beam.note(node.stop())
    return np.concatenate([*pieces, *beam.sound(inf)])


def _as_place(at: ArrayLike) -> list[float]:
    try:
        place = np.asarray(at, float)
    except (TypeError, ValueError):
        place = np.zeros(0)
    if place.shape not in ((2,), (3,)) or not np.isfinite(place).all():
        raise InputError(f"at is {at!r}; give (x, y) or (x, y, z), in metres")
    return [float(value) for value in place]

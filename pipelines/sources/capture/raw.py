"""Live audio as bare samples on standard input, from such as arecord, ffmpeg or ssh."""

import logging
import sys
import time
from collections.abc import Iterator
from threading import Event

from pipelines.sources.capture.device import Packet
from pipelines.sources.capture.framing import Framer
from pipelines.sources.capture.live import POLL_SECONDS, STALE_SECONDS
from pipelines.sources.capture.pace import PaceCheck
from pipelines.sources.capture.packets import SAMPLE_BYTES, Joiner, NoAudio
from pipelines.sources.capture.pipes import CHUNK, reader_of
from pipelines.sources.capture.samples import Decoder
from pipelines.sources.capture.timeline import OF_PIPE, Timeline
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.intake.block import Block

log = logging.getLogger(__name__)

LONGEST_PACKET = 0.1
"""A packet has at most this many seconds, so that a backlog never looks like a clock being set."""
STARTING_SECONDS = 5.0
"""A writer may take this many seconds to send its first sample, as over ssh."""
LOSS = (
    "the pipe falls behind the clock and does not catch up. Check that its writer keeps up, and "
    "capture.sample_rate, capture.device_channels and --raw"
)


class RawSource:
    """Gives blocks on this computer's clock, until the input ends."""

    def __init__(self, config: Config, sample_format: str, stop: Event) -> None:
        self._decoder = Decoder(sample_format)
        if config.capture.sample_rate is None:
            raise InputError("bare samples do not say their rate; set capture.sample_rate")
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError(
                "--device - reads standard input; pipe audio in, as from arecord -t raw"
            )
        self.rate: float = config.capture.sample_rate
        channels, sample_bytes = config.device_channels, self._decoder.format.size
        self._stop = stop
        self._frame_bytes = sample_bytes * channels
        self._framer = Framer(self._frame_bytes)
        self._pace = PaceCheck(self.rate, channels, sample_bytes)
        self._timeline = Timeline(self.rate, SAMPLE_BYTES * channels, OF_PIPE)
        self._joiner = Joiner(self.rate, channels, LOSS)
        self._frames = 0

    def __iter__(self) -> Iterator[Block | NoAudio]:
        read = reader_of(sys.stdin.fileno())
        state, last = "waiting", time.monotonic()
        while not self._stop.is_set() and (chunk := read(POLL_SECONDS)) != b"":
            now = time.monotonic()
            if chunk is not None:
                if state == "frozen":
                    log.warning("the audio on standard input is back")
                    self._framer.note_pause()
                state, last = "running", now
                yield from self._blocks(self._framer.push(chunk), now)
                if len(chunk) < CHUNK:
                    self._pace.note(now, self._frames)
            elif now - last > STALE_SECONDS:
                has_frozen = state == "running" or now - last > STARTING_SECONDS
                if has_frozen and state != "frozen":
                    state = "frozen"
                    log.warning("standard input sends no audio; check the program that writes it")
                yield NoAudio(state, may_be_late=self._frames > 0)
        yield from self._blocks(self._framer.flush(), time.monotonic())
        yield from self._joiner.blocks(self._timeline.flush())

    def _blocks(self, frames: bytes, now: float) -> Iterator[Block]:
        longest = self._frame_bytes * round(LONGEST_PACKET * self.rate)
        for first in range(0, len(frames), longest):
            piece = frames[first : first + longest]
            packet = Packet(self._frames, now, False, self._decoder.decode(piece).tobytes())
            self._frames += len(piece) // self._frame_bytes
            yield from self._joiner.blocks(self._timeline.add(packet))

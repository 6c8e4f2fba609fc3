"""Live audio as bare samples on standard input, from such as arecord, ffmpeg or ssh."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event

import numpy as np

from pipelines.sources.capture.device import Packet
from pipelines.sources.capture.live import POLL_SECONDS, STALE_SECONDS
from pipelines.sources.capture.packets import SAMPLE_BYTES, Joiner, NoAudio
from pipelines.sources.capture.pipes import reader_of
from pipelines.sources.capture.timeline import Timeline
from pipelines.sources.formats import HEADERS
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.intake.block import Block

log = logging.getLogger(__name__)

FORMATS = (
    "u8",
    "s8",
    "s16le",
    "s16be",
    "s24le",
    "s24be",
    "s32le",
    "s32be",
    "f32le",
    "f32be",
    "f64le",
    "f64be",
)
"""These are ffmpeg's names."""
ALSA_NAMES = {"s243le": "s24le", "s243be": "s24be", "floatle": "f32le", "float64le": "f64le"}
LONGEST_PACKET = 0.1
"""A packet has at most this many seconds, so that a backlog never looks like a clock being set."""
LOSS = "the pipe brings fewer samples than capture.sample_rate says. Check the rate, the channels "
LOSS += "and --raw against the program that writes them"


@dataclass(frozen=True)
class SampleFormat:
    """How one sample is written."""

    kind: str
    """It is "s" for signed integers, "u" for unsigned ones and "f" for floats."""
    size: int
    order: str

    @classmethod
    def named(cls, name: str) -> "SampleFormat":
        plain = name.lower().replace("_", "")
        if name.upper() in ("S24_LE", "S24_BE"):
            raise InputError(f"ALSA pads {name} to 4 bytes; record S24_3LE or S32_LE instead")
        plain = ALSA_NAMES.get(plain, plain)
        if plain not in FORMATS:
            raise InputError(f"--raw is {name!r}; give one of {', '.join(FORMATS)}")
        bits = int(re.sub(r"\D", "", plain))
        return cls(plain[0], bits // 8, ">" if plain.endswith("be") else "<")

    def decode(self, data: bytes) -> Floats:
        if self.kind == "f":
            return np.frombuffer(data, f"{self.order}f{self.size}").astype(np.float32)
        # Each integer becomes the top bytes of one with 32 bits, so all sizes have one scale.
        octets = np.frombuffer(data, np.uint8).reshape(-1, self.size)
        widened = np.zeros((len(octets), 4), np.uint8)
        widened[:, : self.size] = octets if self.order == ">" else octets[:, ::-1]
        if self.kind == "u":
            widened[:, 0] ^= 0x80
        scaled: Floats = np.multiply(widened.view(">i4")[:, 0], 2.0**-31, dtype=np.float32)
        return scaled


class RawSource:
    """Gives blocks on this computer's clock, until the input ends."""

    def __init__(self, config: Config, sample_format: str, stop: Event) -> None:
        self._format = SampleFormat.named(sample_format)
        if config.capture.sample_rate is None:
            raise InputError("bare samples do not say their rate; set capture.sample_rate")
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError(
                "--device - reads standard input; pipe audio in, as from arecord -t raw"
            )
        self.rate: float = config.capture.sample_rate
        self._stop = stop
        self._frame_bytes = self._format.size * config.device_channels
        self._timeline = Timeline(self.rate, SAMPLE_BYTES * config.device_channels)
        self._joiner = Joiner(self.rate, config.device_channels, LOSS)
        self._unread = b""
        self._frames = 0

    def __iter__(self) -> Iterator[Block | NoAudio]:
        read = reader_of(sys.stdin.fileno())
        state, last = "waiting", time.monotonic()
        while not self._stop.is_set() and (chunk := read(POLL_SECONDS)) != b"":
            now = time.monotonic()
            if chunk is not None:
                if state == "frozen":
                    log.warning("the audio on standard input is back")
                state, last = "running", now
                for packet in self._packets(chunk, now):
                    yield from self._joiner.blocks(self._timeline.add(packet))
            elif now - last > STALE_SECONDS:
                if state == "running":
                    state = "frozen"
                    log.warning("standard input sends no audio; check the program that writes it")
                yield NoAudio(state)
        yield from self._joiner.blocks(self._timeline.flush())

    def _packets(self, chunk: bytes, now: float) -> Iterator[Packet]:
        if not self._frames and chunk.startswith(HEADERS):
            raise InputError(
                "standard input has a file's header; send bare samples, as with -t raw"
            )
        data = self._unread + chunk
        whole = len(data) - len(data) % self._frame_bytes
        self._unread = data[whole:]
        longest = self._frame_bytes * round(LONGEST_PACKET * self.rate)
        for first in range(0, whole, longest):
            piece = data[first : min(first + longest, whole)]
            yield Packet(self._frames, now, False, self._format.decode(piece).tobytes())
            self._frames += len(piece) // self._frame_bytes

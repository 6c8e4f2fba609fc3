"""The formats of bare samples, and whether what they decode to can be audio."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats
from rtloc.errors import InputError
from rtloc.intake.block import LARGEST_SAMPLE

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
JUDGED_SAMPLES = 20_000
"""The format is judged by this many samples, after any digital silence at the start."""
MOST_ABSURD = 0.01
"""Integers that are read as floats give more than this share of NaN and huge values."""
LOUD = 0.25
MOSTLY_LOUD = 0.6
"""Other misread samples are as loud as can be. Of real audio, less than this share is over LOUD."""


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
            with np.errstate(all="ignore"):
                return np.frombuffer(data, f"{self.order}f{self.size}").astype(np.float32)
        # Each integer becomes the top bytes of one with 32 bits, so all sizes have one scale.
        octets = np.frombuffer(data, np.uint8).reshape(-1, self.size)
        widened = np.zeros((len(octets), 4), np.uint8)
        widened[:, : self.size] = octets if self.order == ">" else octets[:, ::-1]
        if self.kind == "u":
            widened[:, 0] ^= 0x80
        scaled: Floats = np.multiply(widened.view(">i4")[:, 0], 2.0**-31, dtype=np.float32)
        return scaled


class Decoder:
    """Decodes a stream, and says if its first samples show that the format is another."""

    def __init__(self, name: str) -> None:
        self.format = SampleFormat.named(name)
        self._name = name
        self._judged = self._absurd = self._loud = 0

    def decode(self, data: bytes) -> Floats:
        samples = self.format.decode(data)
        with np.errstate(invalid="ignore"):
            is_number = abs(samples) < LARGEST_SAMPLE
        samples = np.where(is_number, samples, 0)
        if self._judged < JUDGED_SAMPLES and any(data):
            self._judge(samples, absurd=int(np.count_nonzero(~is_number)))
        return samples

    def _judge(self, samples: Floats, absurd: int) -> None:
        self._judged += len(samples)
        self._absurd += absurd
        self._loud += int(np.count_nonzero(abs(samples) > LOUD))
        cure = "check --raw against the program that writes them"
        if self._absurd > MOST_ABSURD * JUDGED_SAMPLES:
            raise InputError(f"the samples on standard input are no {self._name}; {cure}")
        if self._judged >= JUDGED_SAMPLES and self._loud > MOSTLY_LOUD * self._judged:
            log.warning("read as %s, the samples are nearly all very loud; %s", self._name, cure)

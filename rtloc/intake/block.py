"""What every source gives and the node takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, isfinite
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.config.tables import MOST_SENSORS
from rtloc.errors import InputError

USUAL_CHANNELS = 32
"""Few devices have more."""
LARGEST_SAMPLE = 1e10
"""Above even 32-bit counts stored as floats; the square of more would overflow."""


@dataclass(frozen=True)
class Block:
    """Unbroken audio, and its place in the stream."""

    samples: Floats
    """(frames, channels), with full scale at 1."""
    rate: float
    start: int
    """The first frame's number. Frames that were lost leave a hole in the count."""
    timestamp: float
    """The first frame's Unix time."""

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


def as_rate(sample_rate: object) -> float:
    """Check a caller's sample rate, which may be any kind of number that numpy has."""
    values = np.asarray(sample_rate)
    rate = values.item() if values.size == 1 else None
    if not isinstance(rate, Real) or not isfinite(rate):
        raise InputError(f"the sample rate is {sample_rate!r}; give a number of hertz, like 48000")
    return rate if isinstance(rate, int) else float(rate)


def blocks_of(samples: ArrayLike, config: Config, rate: float, start: int) -> Iterator[Block]:
    """Check a caller's (samples, channels), and scale it by the second, to copy little."""
    audio = _checked(samples, config)
    for first in range(0, len(audio), ceil(rate)):
        second = full_scale_at_one(audio[first : first + ceil(rate)])
        yield Block(second, rate, start + first, (start + first) / rate)


def full_scale_at_one(audio: Floats) -> Floats:
    """Scale integers by the range of their type. Floats stay as they are."""
    if audio.dtype.kind == "f":
        return audio
    half = 2.0 ** (8 * audio.itemsize - 1)
    scaled: Floats = np.multiply(audio, 1 / half, dtype=np.float32)
    return scaled - 1 if audio.dtype.kind == "u" else scaled


def _checked(samples: ArrayLike, config: Config) -> Floats:
    try:
        audio = np.asarray(samples)
    except ValueError:
        raise InputError("the samples' rows differ in length; give (samples, channels)") from None
    if audio.dtype.kind not in "fiu":
        raise InputError(f"the samples are of type {audio.dtype}; give real numbers")
    _require_shape(audio.shape, config)
    if audio.dtype.kind == "f":
        if not -LARGEST_SAMPLE < audio.min(initial=0) <= audio.max(initial=0) < LARGEST_SAMPLE:
            raise InputError(
                "a sample is NaN, infinite or huge; replace it, as by numpy.nan_to_num"
            )
    elif audio.itemsize == np.dtype(np.int64).itemsize:
        return _as_recorded(audio)
    return audio


def _require_shape(shape: tuple[int, ...], config: Config) -> None:
    needed = max(config.channels) + 1
    if len(shape) == 2 and needed <= shape[1] <= MOST_SENSORS:
        rows, columns = shape
        # A short block of (channels, samples) would pass for a few samples of very many channels.
        is_turned = needed <= rows < columns and columns > max(
            config.device_channels, USUAL_CHANNELS
        )
        if not is_turned:
            return
    raise InputError(
        f"the samples have shape {shape}; give (samples, channels), with the {needed} channels "
        f"that {config.origin} needs. For many more channels, set capture.device_channels"
    )


def _as_recorded(audio: Floats) -> Floats:
    """Python's integers have no width, and no recorder has 64 bits. Most have 16."""
    limits = np.iinfo(np.int16)
    if not limits.min <= audio.min(initial=0) <= audio.max(initial=0) <= limits.max:
        raise InputError(
            "the samples are integers beyond 16 bits, of unknown full scale; divide them by it, "
            "or give them as numpy.int32"
        )
    return audio.astype(np.int16)

"""What every source gives and the node takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats
from rtloc.config.schema import MOST_SENSORS, Config
from rtloc.errors import InputError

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


def as_samples(samples: ArrayLike, config: Config) -> Floats:
    """A caller's array, checked, with its full scale at 1."""
    audio, needed = np.asarray(samples), max(config.channels) + 1
    if audio.dtype.kind not in "fiu":
        raise InputError(f"the samples are of type {audio.dtype}; give real numbers")
    if audio.ndim != 2 or not needed <= audio.shape[1] <= MOST_SENSORS:
        raise InputError(
            f"the samples have shape {audio.shape}; give (samples, channels), with the "
            f"{needed} channels that {config.origin} needs"
        )
    if audio.dtype.kind != "f":
        half = 2.0 ** (8 * audio.itemsize - 1)
        zero = half if audio.dtype.kind == "u" else 0
        scaled: Floats = (audio - zero) / half
        return scaled
    if not -LARGEST_SAMPLE < audio.min(initial=0) <= audio.max(initial=0) < LARGEST_SAMPLE:
        raise InputError("a sample is NaN, infinite or huge; replace it, as by numpy.nan_to_num")
    return audio

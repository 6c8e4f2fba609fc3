"""Each channel's level and health, for a running node and for `rtloc check` alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import log10

import numpy as np

from gcc_phat.correlation import Correlator, Layers
from gcc_phat.smoothing import SHORT
from rtloc.arrays import Floats, Mask
from rtloc.health.bursts import Bursts
from rtloc.health.correlation_faults import CorrelationFaults
from rtloc.search.doubts import CLEAR

FULL_SCALE = 0.999
CLIPPED_SAMPLES = 4
"""A clipping channel has this many samples a second at its peak. A normalised one has fewer."""
COPY = 1 - 1e-6
"""Two microphones' own noise keeps their squared correlation below this."""
SPARSE = 29
"""One sample in this many is enough to find an offset, or to rule out a copy."""
PIECES = 20
"""A second is cut into this many pieces, to see when each channel has a signal."""
GATE_MEMORY = 30
"""A channel that was shut while others sounded counts as gated for this many seconds."""
LEFT_OUT = ("dead", "duplicate", "noisy")

ADVICE = {
    "dead": "is dead, and is left out. Check its cable and power, and array.channels",
    "duplicate": "is a duplicate of another, and is left out. Check array.channels, and that the "
    "device gives raw microphones, not a mix",
    "inverted": "has inverted polarity, and is turned over. Swap its two signal wires, or give it "
    "-1 in array.polarity",
    "noisy": "has only noise where the others hear a sound, and is left out. Check its microphone "
    "and cable, and that all channels are in sync",
    "drifting": "is drifting in time against the others, so positions that rest on it are not "
    "trusted. Record all channels on one clock, or align the recorders with `rtloc sync`",
    "clipping": "is clipping. Turn its gain down",
}


@dataclass(frozen=True, eq=False)
class Wiring:
    """What is to be done with each microphone's channel. Each field is (mics,)."""

    usable: Mask
    flipped: Mask
    """These are turned over."""
    drifted: Mask
    """These are used, but not trusted."""

    @classmethod
    def sound(cls, mics: int) -> Wiring:
        """Make that of an array without a fault."""
        return cls(np.ones(mics, bool), np.zeros(mics, bool), np.zeros(mics, bool))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wiring) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> bytes:
        return self.usable.tobytes() + self.flipped.tobytes() + self.drifted.tobytes()


@dataclass(frozen=True)
class ChannelHealth:
    """One channel over one second. Its levels are in dBFS, and None where there is no signal."""

    channel: int
    level: float | None = None
    peak: float | None = None
    health: str = "unknown"

    @property
    def advice(self) -> str | None:
        """What to tell the user, if it has a fault."""
        return f"channel {self.channel} {ADVICE[self.health]}" if self.health in ADVICE else None


@dataclass(frozen=True)
class Examination:
    """What one second of audio showed."""

    audio: Floats
    """It is (mics, samples)."""
    channels: tuple[ChannelHealth, ...]
    arrivals: Floats | None
    """The seconds at which its sound reached each microphone, if the pairs showed it clearly."""
    bursts: int
    """The number of sounds that have come and gone since the start."""


class Health:
    """Judges which channels to use, and which to turn over."""

    def __init__(self, channels: list[int], *, has_one_clock: bool = True) -> None:
        self._channels = channels
        self._out_of_step = np.full(len(channels), not has_one_clock)
        self._correlation_faults = CorrelationFaults(len(channels))
        self._bursts = Bursts()
        self._had_sound = False
        self._seconds_since_shut = np.full(len(channels), GATE_MEMORY)
        self.wiring = replace(Wiring.sound(len(channels)), drifted=self._out_of_step)

    def hear(self, layers: Layers) -> None:
        self._bursts.hear(layers.foreground)
        for curves in filter(None, (layers.foreground, layers.background)):
            self._had_sound |= bool(curves.highest[:, SHORT].max() > CLEAR)

    def examine(self, audio: Floats, correlator: Correlator) -> Examination:
        """Judge about a second of audio, (mics, samples)."""
        levels = _Levels.of(audio)
        is_copy = _copies(audio, levels.offset)
        arrivals = self._arrivals(audio, correlator, alive=~levels.is_flat & ~is_copy)
        # A channel is named by the first of these that it has.
        faults = {
            "dead": levels.is_flat & self._has_open_channel(levels.varies),
            "silent": levels.is_flat,
            "duplicate": is_copy,
            **self._correlation_faults.faults,
            "clipping": _clipping(audio, levels.peak),
        }
        healths = np.select(list(faults.values()), list(faults), default="ok")
        self.wiring = Wiring(
            usable=~np.isin(healths, LEFT_OUT),
            flipped=self._correlation_faults.flipped,
            drifted=self._correlation_faults.drifted | self._out_of_step,
        )
        channels = tuple(
            ChannelHealth(
                channel=channel,
                level=_decibels(levels.power.item(mic)),
                peak=_decibels(levels.peak.item(mic) ** 2),
                health=healths.item(mic),
            )
            for mic, channel in enumerate(self._channels)
        )
        return Examination(audio, channels, arrivals, self._bursts.count)

    def _has_open_channel(self, varies: Mask) -> bool:
        """Tell whether some channel sounds without a break, and so shows that no gate is at work.

        A noise gate shuts each channel at its own moments, and a shut one is as flat as a dead one.
        """
        is_shut_alone = (~varies & varies.any(axis=0)).any(axis=1)
        self._seconds_since_shut = np.where(is_shut_alone, 0, self._seconds_since_shut + 1)
        return bool((varies.all(axis=1) & (self._seconds_since_shut > GATE_MEMORY)).any())

    def _arrivals(self, audio: Floats, correlator: Correlator, alive: Mask) -> Floats | None:
        had_sound, self._had_sound = self._had_sound, False
        if had_sound:
            return self._correlation_faults.observe(audio, correlator, alive)
        self._correlation_faults.pause()
        return None


@dataclass(frozen=True)
class _Levels:
    """The plain statistics of a second. Each field is (mics,)."""

    offset: Floats
    power: Floats
    peak: Floats
    is_flat: Mask
    varies: Mask
    """Whether each piece of the second has a signal, (mics, pieces)."""

    @classmethod
    def of(cls, audio: Floats) -> _Levels:
        length = audio.shape[1] // PIECES
        pieces = audio[:, : PIECES * length].reshape(len(audio), PIECES, length)
        highest, lowest = pieces.max(axis=2), pieces.min(axis=2)
        varies = highest > lowest
        is_flat = ~varies.any(axis=1)
        offset = audio[:, ::SPARSE].mean(axis=1, dtype=float)
        centred = audio - offset.astype(np.float32)[:, None]
        return cls(
            offset=offset,
            power=np.where(is_flat, 0, np.vecdot(centred, centred) / audio.shape[1]),
            peak=np.maximum(highest, -lowest).max(axis=1),
            is_flat=is_flat,
            varies=varies,
        )


def _decibels(power: float) -> float | None:
    return round(10 * log10(power), 1) if power > 0 else None


def _copies(audio: Floats, offset: Floats) -> Mask:
    """Mark the channels that are the same signal as another."""
    suspects = _are_proportional(audio[:, ::SPARSE] - offset[:, None])
    if not suspects.any():
        return suspects
    # Channels that are nearly silent can share the few samples that are not 0 by chance.
    return _are_proportional(audio - offset[:, None])


def _are_proportional(centred: Floats) -> Mask:
    products = centred @ centred.T
    energies = products.diagonal()
    is_same_signal = products**2 > COPY * energies * energies[:, None]
    has_another: Mask = is_same_signal.sum(axis=1) > 1
    return has_another


def _clipping(audio: Floats, peak: Floats) -> Mask:
    clipping = np.zeros(len(audio), bool)
    for channel in np.flatnonzero(peak >= FULL_SCALE):
        # Floating-point audio may pass full scale unharmed; clipping piles samples on the peak.
        at_peak = abs(audio[channel]) >= FULL_SCALE * peak[channel]
        clipping[channel] = at_peak.sum() >= CLIPPED_SAMPLES
    return clipping

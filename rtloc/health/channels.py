"""Each channel's level and health, for a running node and for `rtloc check` alike."""

from math import log10

import numpy as np

from gcc_phat.correlation import Correlator, Layers
from gcc_phat.smoothing import SHORT
from rtloc.arrays import Floats, Mask
from rtloc.health.bursts import Bursts
from rtloc.health.wiring import Wiring
from rtloc.messages.types import Fields
from rtloc.search.doubts import CLEAR

FULL_SCALE = 0.999
CLIPPED_SAMPLES = 4
"""In a second. A recording that was only normalised has one or two."""
COPY = 1 - 1e-6
"""Two microphones' own noise keeps their correlation below this."""
SPARSE = 29
"""Every so many samples are enough to rule out a copy."""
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
    "trusted. Record all channels on one clock",
    "clipping": "is clipping. Turn its gain down",
}


class Health:
    """Which channels to use and which to turn over, and what to tell the user of them."""

    def __init__(self, channels: list[int]) -> None:
        self._channels = channels
        self._wiring = Wiring(len(channels))
        self.usable: Mask = np.ones(len(channels), bool)
        self.forget()
        self._had_sound = False
        self.bursts = Bursts()
        self.arrivals: Floats | None = None
        """Of the last second's sound, in seconds, if every pair showed it clearly."""
        self.findings: dict[tuple[int, str], str] = {}
        """Every fault so far, by channel and kind, with what to do about it."""

    @property
    def flipped(self) -> Mask:
        return self._wiring.flipped

    @property
    def drifted(self) -> Mask:
        return self._wiring.drifted

    def hear(self, layers: Layers) -> None:
        self.bursts.hear(layers.foreground)
        for curves in filter(None, (layers.foreground, layers.background)):
            self._had_sound |= bool(curves.highest[:, SHORT].max() > CLEAR)

    def forget(self) -> None:
        """There is no audio."""
        self.report: list[Fields] = [
            {"channel": channel, "level": None, "peak": None, "health": "unknown"}
            for channel in self._channels
        ]

    def examine(self, audio: Floats, correlator: Correlator) -> list[str]:
        """Judge about a second of audio, (channels, samples). Returns what is found anew."""
        half = audio.shape[1] // 2
        halves = audio[:, : 2 * half].reshape(len(audio), 2, half)
        highest, lowest = halves.max(2), halves.min(2)
        peak = np.maximum(highest, -lowest).max(1)
        varies = highest > lowest
        sparse = audio[:, ::SPARSE].astype(float)
        offset = sparse.mean(1, keepdims=True)
        flat, copies = ~varies.any(1), _copies(sparse - offset)
        if copies.any():
            # Channels that are nearly silent can share the few samples that are not 0 by chance.
            copies = _copies(audio - offset)
        self.arrivals = None
        if self._had_sound:
            self.arrivals = self._wiring.observe(audio, correlator, ~flat & ~copies)
        else:
            self._wiring.pause()
        self._had_sound = False
        faults = {
            "dead": flat & varies.all(1).any(),
            "silent": flat,
            "duplicate": copies,
            **self._wiring.faults,
            "clipping": _clipping(audio, peak),
        }
        table = zip(*(mask.tolist() for mask in faults.values()), strict=True)
        kinds = [
            next((k for k, has in zip(faults, row, strict=True) if has), "ok") for row in table
        ]
        self.usable = np.array([kind not in LEFT_OUT for kind in kinds])

        centred = audio - offset.astype(np.float32)
        power = np.where(flat, 0, np.vecdot(centred, centred) / audio.shape[1])
        rows = zip(self._channels, power.tolist(), peak.tolist(), kinds, strict=True)
        self.report = [
            {"channel": c, "level": _decibels(p), "peak": _decibels(top**2), "health": kind}
            for c, p, top, kind in rows
        ]
        return self._news(kinds)

    def _news(self, kinds: list[str]) -> list[str]:
        found = {
            (channel, kind): f"channel {channel} {ADVICE[kind]}"
            for channel, kind in zip(self._channels, kinds, strict=True)
            if kind in ADVICE
        }
        news = [text for key, text in found.items() if key not in self.findings]
        self.findings |= found
        return news


def _decibels(power: float) -> float | None:
    return round(10 * log10(power), 1) if power > 0 else None


def _copies(centred: Floats) -> Mask:
    products = centred @ centred.T
    own = products.diagonal()
    copies: Mask = (products**2 > COPY * own * own[:, None]).sum(1) > 1
    return copies


def _clipping(audio: Floats, peak: Floats) -> Mask:
    clipping = np.zeros(len(audio), bool)
    for channel in np.flatnonzero(peak >= FULL_SCALE):
        # Floating-point audio may pass full scale unharmed; clipping piles samples on the peak.
        at_peak = abs(audio[channel]) >= FULL_SCALE * peak[channel]
        clipping[channel] = at_peak.sum() >= CLIPPED_SAMPLES
    return clipping

"""The tap test: the channel that hears a tap first is that of the microphone beside it."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.stream import Delays, DelayStream
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.intake.block import Block
from rtloc.paper.reduction import reduce_pairs

PAUSE, LONGEST_TAP = 0.3, 0.6
"""Seconds: the least between two taps, and the most that one with its echoes lasts."""
BESIDE = 0.5
"""A tap beside a microphone reaches the others later by their distances from it. A sound counts as
one if it shows this share of them, summed, for the microphone in the middle of the array."""


@dataclass
class _Sound:
    start: float
    end: float
    lead: Floats
    """Metres by which each channel heard it after the first one."""


class TapTest:
    def __init__(self, config: Config, rate: float) -> None:
        self._config, self._rate = config, rate
        self._geometry = geometry = Geometry.of(config.array.mics)
        # The order is in doubt, so any two channels may be the furthest apart.
        limit = (1.2 * geometry.aperture + 0.03) / config.speed + np.ptp(config.delays)
        self._stream = DelayStream(
            rate, np.full((len(geometry),) * 2, limit), config.detection.band
        )
        self._signs = np.array(config.array.polarity or [1] * len(geometry), np.float32)
        self._sounds: list[_Sound] = []

    def hear(self, block: Block) -> None:
        self._note(self._stream.push(block.samples[:, self._config.channels] * self._signs))

    def _note(self, found: Delays | None) -> None:
        if found is None or not len(found.delays):
            return
        speed = self._config.speed
        measured = reduce_pairs(
            found.delays * speed, found.cov * speed**2, found.pairs, found.heard
        )[0]
        times = [
            t / self._rate for t, why in zip(found.times, found.reasons, strict=True) if not why
        ]
        for t, ranges, heard in zip(times, measured.ranges, measured.heard, strict=True):
            arrival = np.where(heard, ranges - speed * np.array(self._config.delays), np.nan)
            if self._sounds and t - self._sounds[-1].end < PAUSE:
                self._sounds[-1].end = t
            else:
                self._sounds.append(_Sound(t, t, arrival - np.nanmin(arrival)))

    def verdict(self) -> tuple[str, bool]:
        """What to tell the user, and whether all is well or nothing is known."""
        self._note(self._stream.finish())
        mics, channels = len(self._signs), self._config.channels
        least = BESIDE * self._geometry.baselines.mean(1).min()
        order: list[int] = []
        for sound in self._sounds:
            if sound.end - sound.start < LONGEST_TAP and np.nanmean(sound.lead) > least:
                channel = channels[int(np.nanargmin(sound.lead))]
                order += [channel] * (order[-1:] != [channel])
        # Speech may follow the taps, and a tap may be repeated.
        order = order[:mics] if len(order) <= 2 * mics else []
        if order == channels:
            return "Tap test: the channels are in the right order.", True
        if sorted(order) == sorted(channels):
            return (
                "Tap test: the channels are in another order than the microphones, or the layout "
                f"is mirrored. If you tapped in the order of array.mics, write under [array]:\n"
                f"channels = {order}"
            ), False
        heard = f"taps reached channels {order} first" if order else "no round of taps was heard"
        return (
            f"Tap test: not done; {heard}. Tap once right beside each of the {mics} microphones, "
            "in the order of array.mics, a second or two apart."
        ), True

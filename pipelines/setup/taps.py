"""The tap test: the channel that hears a tap first is that of the microphone beside it."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.correlation import Correlator, Layers
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from rtloc.arrays import Floats
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.intake.block import Block
from rtloc.search.doubts import is_plain, loudest
from rtloc.search.layout import Layout

PAUSE, LONGEST_TAP = 0.3, 0.6
"""Seconds: the least between two taps, and the most that one with its echoes lasts."""
BESIDE = 0.5
"""A tap beside a microphone reaches the others later by their distances from it. A sound counts as
one if it shows this share of them, summed, for the microphone in the middle of the array."""


@dataclass
class _Sound:
    """A tap, or something longer."""

    start: float
    end: float
    lead: Floats
    """Metres by which each channel heard it after the first one."""


class TapTest:
    """Listens for a tap beside each microphone, and compares the channels' order."""

    def __init__(self, config: Config, rate: float) -> None:
        self._config, self._rate, solver = config, rate, solver_of(config)
        self._geometry = geometry = solver.geometry
        # The order is in doubt, so any two channels may be the furthest apart.
        limit = (1.2 * geometry.aperture + 0.03) / config.speed + np.ptp(config.delays)
        plan = Plan.of(rate, limit, config.detection.band)
        graph = PairGraph(np.full((len(geometry),) * 2, limit), np.ones(len(geometry), bool))
        offsets = np.array(config.offsets)
        self._layout = Layout(plan, graph, solver, config.speed, offsets)
        self._correlator = Correlator(plan, graph)
        self._signs = np.array(config.array.polarity or [1] * len(geometry), np.float32)
        self._sounds: list[_Sound] = []

    def hear(self, block: Block) -> None:
        audio, batch = (block.samples[:, self._config.channels] * self._signs).T, self._layout.batch
        for first in range(0, audio.shape[1], batch):
            self._note(self._correlator.push(audio[:, first : first + batch]))

    def _note(self, layers: Layers | None) -> None:
        if layers is None:
            return
        curves = layers.foreground[is_plain(layers.foreground)]
        closes, measured = loudest(curves, self._layout)
        if measured is None:
            return
        for t, arrival in zip(curves.times[closes] / self._rate, measured.ranges, strict=True):
            if self._sounds and t - self._sounds[-1].end < PAUSE:
                self._sounds[-1].end = t
            else:
                self._sounds.append(_Sound(t, t, arrival - arrival.min()))

    def verdict(self) -> tuple[str, bool | None]:
        """What to tell the user, and whether the order is right; None if that is not known."""
        self._note(self._correlator.finish())
        mics, channels = len(self._signs), self._config.channels
        least = BESIDE * self._geometry.baselines.mean(1).min()
        order: list[int] = []
        for sound in self._sounds:
            if sound.end - sound.start < LONGEST_TAP and sound.lead.mean() > least:
                channel = channels[int(sound.lead.argmin())]
                if order[-1:] != [channel]:
                    order.append(channel)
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
        ), None

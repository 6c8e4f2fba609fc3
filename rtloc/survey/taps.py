"""The tap test: the channel that hears a tap first is that of the microphone beside it."""

from dataclasses import dataclass

import numpy as np

from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.intake.block import Block
from rtloc.survey.impulses import Impulse, ImpulseFinder
from rtloc.survey.sounds import CLOSE, stand_off_of

BESIDE = 0.5
"""A tap beside a microphone reaches the others later by their distances from it. A sound counts as
one if it shows this share of them, summed, for the microphone in the middle of the array."""
STRETCH = 1.2
"""The array may be this many times as wide as it is said to be."""
SLACK = 0.03
"""It may be this many metres wider still."""


@dataclass(frozen=True)
class Verdict:
    """What to tell the user."""

    text: str
    is_right: bool | None
    """It is None if the order is unknown."""


class TapTest:
    """Listens for a tap beside each microphone, and compares the channels' order."""

    def __init__(self, config: Config, rate: float) -> None:
        self._config = config
        geometry = Geometry.of(config.mics)
        self._least_lead = BESIDE * geometry.baselines.mean(axis=1).min()
        # The order is in doubt, so any two channels may be the furthest apart.
        longest = (STRETCH * geometry.aperture + SLACK) / config.speed + np.ptp(config.delays)
        self._finder = ImpulseFinder(config, rate, longest)
        self._order: list[int] = []

    def hear(self, block: Block) -> None:
        for impulse in self._finder.push(block):
            self._note(impulse)

    def _note(self, impulse: Impulse) -> None:
        ranges = impulse.arrivals * self._config.speed - self._config.offsets
        channel = self._config.channels[int(np.nanargmin(ranges))]
        ranges -= np.nanmin(ranges)
        leads = np.nanmean(ranges) > self._least_lead
        # A word from the side leads too, but is nearly as loud at the other microphones.
        is_beside = leads and stand_off_of(impulse.prominence, ranges) < CLOSE
        # A tap may be repeated.
        if is_beside and self._order[-1:] != [channel]:
            self._order.append(channel)

    def verdict(self) -> Verdict:
        channels = self._config.channels
        # A few other sounds may follow the taps.
        order = self._order[: len(channels)] if len(self._order) <= 2 * len(channels) else []
        if order == channels:
            return Verdict("Tap test: the channels are in the right order.", is_right=True)
        if sorted(order) == sorted(channels):
            return Verdict(
                "Tap test: the channels are in another order than the microphones, or the layout "
                f"is mirrored. If you tapped in the order of array.mics, write under [array]:\n"
                f"channels = {order}",
                is_right=False,
            )
        heard = f"taps reached channels {order} first" if order else "no round of taps was heard"
        return Verdict(
            f"Tap test: not done; {heard}. Tap once right beside each of the {len(channels)} "
            "microphones, in the order of array.mics, a second or two apart.",
            is_right=None,
        )

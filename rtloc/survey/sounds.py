"""The sounds that a survey rests on, from a recording or from a table of arrival times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import TINY, Floats, Indices, Mask
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.survey.impulses import Impulse

NOWHERE = -1
CLOSE = 0.15
"""A *snap* is within this many metres of a microphone."""
CLOSE_SHARE = 0.25
"""It is also within this share of the way to the next one."""
MEANT_AS_SNAP = 0.6
"""A sound within this many metres was probably meant to be one."""
STAND_OFF_SPREAD = 0.3
"""Levels tell a snap's distance to within this share, as fingers and microphones have patterns."""
CLIPPED_SHARE = 0.7
"""A snap that clipped was louder than it seems, and is taken to be at this share of the
distance."""
CLIPPED_SPREAD = 0.5
"""Its distance is then known to within this share."""
USUAL_STAND_OFF = 0.04
"""A table has no levels, so its snaps count as being this many metres away."""
USUAL_SPREAD = 0.5
"""That distance is known to within this share."""
GUESS_STRETCH = 1.5
"""An array may be this many times as wide as its guess."""
GUESS_SLACK = 1.0
"""It may be this many metres wider still."""


@dataclass(frozen=True)
class Sounds(Rows):
    """Each field is (sounds, ...)."""

    ranges: Floats
    """The metres by which each microphone heard it after the first, or NaN, (sounds, mics)."""
    blurs: Floats
    """The deviation of each of those that its own wave shows, in metres."""
    times: Floats
    """In seconds. They matter only where clocks drift."""
    beside: Indices
    """The microphone that it was a snap beside, or NOWHERE."""
    anchor: Indices
    """The anchor that it was a snap at, or NOWHERE."""
    stand_off: Floats
    """The metres to the nearest microphone, or infinity if they are unknown."""
    stand_off_spread: Floats

    @property
    def heard(self) -> Mask:
        return np.isfinite(self.ranges)

    @property
    def is_snap(self) -> Mask:
        is_snap: Mask = self.beside != NOWHERE
        return is_snap

    @property
    def is_anchored(self) -> Mask:
        is_anchored: Mask = self.anchor != NOWHERE
        return is_anchored

    def without_snap(self) -> list[int]:
        """List the microphones that no snap was beside."""
        return [mic for mic in range(self.ranges.shape[1]) if mic not in self.beside]

    def snapped_too_far(self) -> dict[int, float]:
        """Give those of them that a sound came near to, each with the metres of the nearest."""
        nearest: dict[int, float] = {}
        for ranges, stand_off in zip(self.ranges, self.stand_off, strict=True):
            mic = int(np.nanargmin(ranges))
            if mic not in self.beside and stand_off < nearest.get(mic, MEANT_AS_SNAP):
                nearest[mic] = float(stand_off)
        return nearest


def longest_delay(guess: Config) -> float:
    """Give the seconds that sound may take between two microphones of a guessed array."""
    metres = GUESS_STRETCH * Geometry.of(guess.mics).aperture + GUESS_SLACK
    return metres / guess.speed + float(np.ptp(guess.delays))


def sounds_of(impulses: list[Impulse], config: Config) -> Sounds:
    mics = len(config.mics)
    ranges = _ranges(np.reshape([impulse.arrivals for impulse in impulses], (-1, mics)), config)
    gains = _gains(impulses) if impulses else np.ones(mics)
    beside = np.full(len(impulses), NOWHERE)
    stand_offs, spreads = np.zeros((2, len(impulses)))
    for index, impulse in enumerate(impulses):
        nearest = int(np.nanargmin(ranges[index]))
        stand_off = stand_off_of(impulse.direct / gains, ranges[index])
        spreads[index] = STAND_OFF_SPREAD
        if impulse.clipped[nearest]:
            stand_off *= CLIPPED_SHARE
            spreads[index] = CLIPPED_SPREAD
        to_next = np.sort(ranges[index])[1]
        if stand_off < min(CLOSE, CLOSE_SHARE * to_next):
            beside[index] = nearest
        stand_offs[index] = stand_off
    times = np.array([impulse.time for impulse in impulses])
    blurs = np.reshape([impulse.blurs for impulse in impulses], ranges.shape) * config.speed
    anchor = np.full(len(impulses), NOWHERE)
    return Sounds(ranges, blurs, times, beside, anchor, stand_offs, spreads)


def stand_off_of(levels: Floats, ranges: Floats) -> float:
    """Estimate a sound's metres from the microphone that heard it first, by how its level falls.

    Another microphone is further by its range, so their levels are as s to s + range.
    """
    nearest = int(np.nanargmin(ranges))
    others = np.isfinite(ranges) & (np.arange(len(ranges)) != nearest)
    ratios = levels[others] / (levels[nearest] + TINY)
    estimates = ranges[others] * ratios / np.maximum(1 - ratios, 1e-6)
    return float(np.median(estimates))


def _gains(impulses: list[Impulse]) -> Floats:
    """Compare the channels' gains by the reverberation, which is as loud everywhere."""
    tails = np.log([impulse.tail + TINY for impulse in impulses])
    gains: Floats = np.exp(np.median(tails - np.median(tails, axis=1, keepdims=True), axis=0))
    return gains


def _ranges(arrivals: Floats, config: Config) -> Floats:
    ranges = arrivals * config.speed - config.offsets
    from_first: Floats = ranges - np.fmin.reduce(ranges, axis=1, keepdims=True)
    return from_first


def sounds_at(arrivals: Floats, beside: Indices, config: Config) -> Sounds:
    """Make the sounds of which only the `arrivals` (sounds, mics) are known, in seconds."""
    stand_offs = np.where(beside == NOWHERE, np.inf, USUAL_STAND_OFF)
    spreads = np.full(len(beside), USUAL_SPREAD)
    times, anchor = np.zeros(len(beside)), np.full(len(beside), NOWHERE)
    blurs = np.zeros(arrivals.shape)
    return Sounds(_ranges(arrivals, config), blurs, times, beside, anchor, stand_offs, spreads)

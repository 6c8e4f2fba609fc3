"""Tells from ordinary sound whether files that are read side by side share no clock.

It looks for three signs, from the coarsest on: levels that rise together only after a shift, delays
that are too long for the array and all to one side, and delays that creep steadily.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate, correlation_lags

import gcc_phat
from rtloc.arrays import TINY, Floats
from rtloc.config.schema import Config
from rtloc.intake.block import Block

LOOKED_AT = 300.0
"""It looks at no more than this many seconds of audio."""
HOP = 0.01
"""Levels are taken over this many seconds."""
SHIFT_SIGMAS = 8.0
"""Levels rise together at a shift whose correlation is this many deviations high."""
FAR_BETTER = 2.0
"""That must be this many times the best correlation at a possible shift."""
NEAR = 0.04
"""Delays are sought up to this many seconds beyond the longest possible one. Levels tell the
rest."""
MOST_DELAYS = 40
"""It measures the delays of this many seconds with a sound."""
MOST_FILES = 8
"""It measures them in no more than this many files, to stay quicker than the replay."""
SOUNDS = 2.0
"""A second has a sound if its loudest hop has this many times the power of its quiet ones."""
QUIET = 0.1
"""This share of its hops are the quiet ones."""
CLEAR = 7.0
"""A delay counts from this z-score on."""
STRONGER = 1.5
"""An impossible delay counts if its z-score is this many times that of the best possible one."""
FEWEST_IMPOSSIBLE = 4
IMPOSSIBLE_SHARE = 0.3
"""An echo wins now and then. A clock is off if this share of the delays are impossible."""
ONE_SIDED = 0.9
"""This share of them must be to one side. A wrong array makes them too long either way."""
FASTEST_CREEP = 2e-4
"""A delay that changes by more than this share of the time between is of another place."""
SLOWEST_CREEP = 3e-6
FEWEST_CHANGES = 8
CREEP_SIGMAS = 6.0
"""The median change must be this many of its own deviations from zero."""
MEDIAN_ERROR = 1.86
"""A Gaussian's median errs by this many times the median deviation, over the root of the count."""


@dataclass(frozen=True)
class ClockFault:
    """Evidence that a recorder is not on the first one's clock."""

    recorder: int
    evidence: str
    """It goes between the two files' names, as in "b.wav drifts by 20 ppm against a.wav"."""


@dataclass(frozen=True)
class _Delay:
    """That of one second."""

    t: float
    seconds: float
    is_impossible: bool


def find_clock_fault(
    blocks: Iterable[Block], channels: list[int], config: Config, longest: float
) -> ClockFault | None:
    """Compare one of each recorder's `channels` with the first's, in blocks of a second.

    No sound takes more than `longest` seconds from one of them to another.
    """
    levels = []
    delays: list[list[_Delay]] = [[] for _ in channels]
    measured = 0
    for block in blocks:
        audio = block.samples[:, channels].T
        levels.append(power := _power(audio, block.rate))
        if measured < MOST_DELAYS and _has_sound(power, longest):
            measured += 1
            for own, other in zip(delays[1:MOST_FILES], audio[1:], strict=False):
                own += _delay_of(audio[0], other, block, config, longest)
        if block.end > LOOKED_AT * block.rate:
            break

    rises = _rises(np.hstack(levels)) if levels else np.zeros((0, 0))
    for recorder in range(1, len(rises)):
        own = delays[recorder]
        evidence = _shift(rises[0], rises[recorder], longest) or _offset(own) or _creep(own)
        if evidence:
            return ClockFault(recorder, evidence)
    return None


def _power(audio: Floats, rate: float) -> Floats:
    """Give the power of the differences between samples, in which onsets stand out, by hop."""
    hops = round(audio.shape[1] / rate / HOP)
    if not hops:
        return np.zeros((len(audio), 0))
    edges = np.linspace(0, audio.shape[1] - 1, hops, endpoint=False).astype(int)
    power: Floats = np.add.reduceat(np.diff(audio) ** 2, edges, axis=1, dtype=float)
    return power


def _has_sound(power: Floats, longest: float) -> bool:
    if power.shape[1] * HOP < 2 * (longest + NEAR):
        return False
    is_on = power.min(axis=1) > 0
    return bool(is_on.all() and power[0].max() > SOUNDS * np.quantile(power[0], QUIET))


def _delay_of(
    first: Floats, other: Floats, block: Block, config: Config, longest: float
) -> list[_Delay]:
    """Give the second's delay, if it has a clear one."""
    band = config.detection.band
    try:
        widest = gcc_phat.delay(first, other, block.rate, max_delay=longest + NEAR, band=band)
    except ValueError:  # The band does not suit the rate, which the node will put into words.
        return []
    if widest.score < CLEAR:
        return []
    is_impossible = abs(widest.seconds) > longest
    if is_impossible:
        possible = gcc_phat.delay(first, other, block.rate, max_delay=longest, band=band)
        is_impossible = widest.score > STRONGER * possible.score
    return [_Delay(block.start / block.rate, widest.seconds, is_impossible)]


def _rises(power: Floats) -> Floats:
    """Give each hop's rise in level. Digital silence, as before a file's start, has none."""
    is_on = (power[:, 1:] > 0) & (power[:, :-1] > 0)
    rises = np.maximum(np.diff(np.log(power + TINY)), 0) * is_on
    usual = rises.sum(axis=1, keepdims=True) / np.maximum(is_on.sum(axis=1, keepdims=True), 1)
    centred: Floats = (rises - usual) * is_on
    return centred


def _shift(first: Floats, other: Floats, longest: float) -> str:
    if not (first.any() and other.any()):
        return ""
    likeness = correlate(other, first)
    shifts = correlation_lags(len(other), len(first)) * HOP
    best = likeness.argmax()
    by_chance = np.sqrt((first @ first) * (other @ other) / len(first))
    possible = likeness[abs(shifts) <= longest + NEAR].max()
    if likeness[best] < max(SHIFT_SIGMAS * by_chance, FAR_BETTER * possible):
        return ""
    return f"has the same sounds {abs(shifts[best]):.2f} s {_side(shifts[best])} than"


def _offset(delays: list[_Delay]) -> str:
    impossible = np.array([delay.seconds for delay in delays if delay.is_impossible])
    if len(impossible) < max(FEWEST_IMPOSSIBLE, IMPOSSIBLE_SHARE * len(delays)):
        return ""
    usual = float(np.median(impossible))
    if np.mean(np.sign(impossible) == np.sign(usual)) < ONE_SIDED:
        return ""
    return f"has sounds {1000 * abs(usual):.1f} ms {_side(usual)}, too much for array.mics, than"


def _creep(delays: list[_Delay]) -> str:
    changes = np.diff([delay.seconds for delay in delays]) / np.diff([delay.t for delay in delays])
    changes = changes[abs(changes) < FASTEST_CREEP]
    if len(changes) < FEWEST_CHANGES:
        return ""
    usual = np.median(changes)
    error = MEDIAN_ERROR * np.median(abs(changes - usual)) / np.sqrt(len(changes))
    if abs(usual) < max(SLOWEST_CREEP, CREEP_SIGMAS * error):
        return ""
    return f"drifts by about {1e6 * abs(usual):.0f} ppm against"


def _side(seconds: float) -> str:
    return "later" if seconds > 0 else "earlier"

"""The phase transform, weighted towards onsets: the direct sound is the first to arrive."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft

from gcc_phat.plan import HOPS, Array, Plan

PAST = 5.0
"""Hops, or 10 ms, over which a bin's power is remembered: the time of a room's early echoes."""
RISE = 6.0
"""The rise over that power which earns half the full weight."""
NEIGHBOURS = 3
"""Bins to either side whose weights count too. Noise rises in lone bins, and a sound in many."""
LEAKAGE = 1e-4
"""The share of a frame's mean power that the taper spills into bins that are empty."""
SILENCE = np.float32(1e-15)
"""Far below any converter's noise, and its square is still a normal single-precision number."""


@dataclass(frozen=True)
class Whitened:
    """Whole steps of audio."""

    samples: Array
    """(channels, steps · hops · thin_hop), one hop behind the input."""
    onset: Array
    """(steps, hops): the mean squared weight. Steady noise has about 0.001 at any level."""
    power: Array
    """(steps,): of the input, in the band."""
    has_silence: Array
    """(steps,): whether some frame is digitally silent in all channels."""
    envelope: Array
    """(channels, steps · hops, 2): that power hop by hop; and the same as it was before the
    difference was taken, where a full-scale square wave has 1."""


class Whitener:
    """Whitens short frames, and adds them up to a signal again."""

    def __init__(self, plan: Plan, channels: int) -> None:
        self._plan, bins = plan, np.array(plan.short_bins)
        self._past: Array | None = None
        self._tail = np.zeros((channels, 1, plan.thin_hop), np.float32)
        self._taper, self._thin_taper = _taper(2 * plan.hop), _taper(2 * plan.thin_hop)
        age = np.arange(HOPS, 2 * HOPS)[:, None] - np.arange(2 * HOPS)
        decay = np.exp(-age / PAST) * ((age > 0) & (age <= HOPS))
        self._remember = (RISE * decay / decay.sum(1, keepdims=True)).astype(np.float32)
        near = abs(bins - bins[:, None]) <= NEIGHBOURS
        self._smooth = (near / near.sum(0)).astype(np.float32)
        undone = 1 / (2 * plan.hop * np.sin(np.pi * bins / (2 * plan.hop))) ** 2
        self._totals = np.array([np.ones(len(bins)), undone], np.float32).T
        self._leak = np.full((len(bins), 1), LEAKAGE / len(bins), np.float32)

    def __call__(self, audio: Array) -> Whitened:
        """Take the differences of samples, (channels, steps · step + hop).

        The last hop must also begin the next call. Less is filled up with frames of no weight:
        zeros would put a click into them.
        """
        plan, (channels, length) = self._plan, audio.shape
        frames, steps = length // plan.hop - 1, -((plan.hop - length) // plan.step)
        if short := steps * plan.step + plan.hop - length:
            audio = np.pad(audio, ((0, 0), (0, short)))
        halves = audio.reshape(channels, -1, plan.hop)
        tapered = np.concatenate([halves[:, :-1], halves[:, 1:]], 2) * self._taper
        band = slice(plan.short_bins.start, plan.short_bins.stop)
        spectra = rfft(tapered, overwrite_x=True)[..., band]
        magnitude = abs(spectra) + SILENCE
        power = magnitude * magnitude
        weight = self._weigh(power)
        weight[:, frames:] = 0

        thin = np.zeros((*spectra.shape[:2], plan.thin_hop + 1), np.complex64)
        np.multiply(spectra, weight / magnitude, out=thin[..., band])
        pieces = irfft(thin, overwrite_x=True) * self._thin_taper
        tails = np.concatenate([self._tail, pieces[..., plan.thin_hop :]], 1)
        self._tail = tails[:, -1:]
        envelope = power @ self._totals
        by_frame = envelope[..., 0].sum(0, dtype=float).reshape(steps, -1)
        return Whitened(
            samples=(pieces[..., : plan.thin_hop] + tails[:, :-1]).reshape(channels, -1),
            onset=np.vecdot(weight, weight).sum(0).reshape(steps, -1) / weight[:, 0].size,
            power=by_frame.sum(1),
            has_silence=by_frame.min(1) < SILENCE**1.5,
            envelope=envelope,
        )

    def _weigh(self, power: Array) -> Array:
        """P / (P + RISE · past power), times the mean of that around each bin."""
        runs = power.reshape(len(power), -1, HOPS, power.shape[2])
        # The start of the audio is no onset.
        first = runs[:, :1] if self._past is None else self._past
        before, self._past = np.concatenate([first, runs[:, :-1]], 1), runs[:, -1:]
        past = (self._remember @ np.concatenate([before, runs], 2)).reshape(power.shape)
        rise: Array = power / (power + past + power @ self._leak)
        weight: Array = rise * (rise @ self._smooth)
        return weight


def _taper(length: int) -> Array:
    """Applied twice, it adds up to one at half overlap."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)

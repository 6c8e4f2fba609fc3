"""The phase transform, weighted towards onsets: the direct sound is the first to arrive."""

from dataclasses import dataclass

import numpy as np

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
    sounding: Array
    """(steps,): the share of frames that are not digitally silent in all channels."""
    envelope: Array
    """(channels, steps · hops, 2): that power hop by hop; and the same as it was before the
    difference was taken, where a full-scale square wave has 1."""


class Whitener:
    """Whitens short frames, and adds them up to a signal again."""

    def __init__(self, plan: Plan, channels: int) -> None:
        self._plan, bins = plan, np.array(plan.short_bins)
        self._past: Array | None = None
        self._since_silence = HOPS
        self._tail = np.zeros((channels, 1, plan.thin_hop), np.float32)
        self._analysis = _tapered_dft(2 * plan.hop, bins)
        self._synthesis = _tapered_dft(2 * plan.thin_hop, bins).T.copy() / plan.thin_hop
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
        windows = np.concatenate([halves[:, :-1], halves[:, 1:]], 2)
        spectra = _times(windows, self._analysis).view(np.complex64)
        magnitude = abs(spectra) + SILENCE
        power = magnitude * magnitude
        envelope = power @ self._totals
        by_frame = envelope[..., 0].sum(0, dtype=float)
        weight = self._weigh(power)
        self._calm_after_silence(weight, is_silent := by_frame < SILENCE**1.5)
        if short:
            weight[:, frames:] = 0

        spectra *= weight / magnitude
        pieces = _times(spectra.view(np.float32), self._synthesis)
        tails = np.concatenate([self._tail, pieces[..., plan.thin_hop :]], 1)
        self._tail = tails[:, -1:]
        return Whitened(
            samples=(pieces[..., : plan.thin_hop] + tails[:, :-1]).reshape(channels, -1),
            onset=np.vecdot(weight, weight).sum(0).reshape(steps, -1) / weight[:, 0].size,
            power=by_frame.reshape(steps, -1).sum(1),
            sounding=1 - is_silent.reshape(steps, -1).sum(1) / plan.hops,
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
        weight: Array = rise * _times(rise, self._smooth)
        return weight

    def _calm_after_silence(self, weight: Array, is_silent: Array) -> None:
        """The end of digital silence is no onset: each channel's own noise would seem shared."""
        if self._since_silence < HOPS or is_silent.any():
            frames = np.arange(len(is_silent))
            last = np.maximum.accumulate(np.where(is_silent, frames, -1 - self._since_silence))
            is_early, self._since_silence = frames - last < 2 * PAST, frames[-1] - last[-1]
            weight[:, is_early] = np.minimum(weight[:, is_early], 1 / (1 + RISE) ** 2)


def _times(frames: Array, matrix: Array) -> Array:
    """`frames @ matrix`, as one product and not one for each channel."""
    product: Array = frames.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*frames.shape[:-1], -1)


def _tapered_dft(length: int, bins: Array) -> Array:
    """(length, 2 · bins): a frame times this is its band, as real and imaginary parts.

    For frames this short, that is quicker than a taper and an FFT. Applied twice, the taper adds up
    to one at half overlap.
    """
    samples = np.arange(length)[:, None]
    taper = np.sin(np.pi * (samples + 0.5) / length)
    waves: Array = taper * np.exp(-2j * np.pi * samples * bins / length)
    return waves.astype(np.complex64).view(np.float32)

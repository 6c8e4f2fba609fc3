"""The phase transform, weighted towards onsets, because the direct sound is the first to arrive."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from gcc_phat.envelope import Envelope
from gcc_phat.plan import LEAST_HOPS, Plan
from gcc_phat.rows import Array

PAST_HOPS = 5.0
"""A bin's past power fades over this many hops, or 10 ms: the time of a room's early echoes."""
RISE = 6.0
"""A bin whose power is this many times its past power earns half the full weight."""
STEADY_WEIGHT = 1 / (1 + RISE) ** 2
"""The weight of a bin whose power, like that of its neighbours, does not change."""
NEIGHBOURS = 3
"""This many bins to either side count too. Noise rises in lone bins, and a sound in many."""
LEAKAGE = 1e-4
"""The share of a frame's mean power that the taper spills into bins that are empty."""
TINY_AMPLITUDE = np.float32(1e-15)
"""Far below any converter's noise, and its square is still a normal single-precision number."""
SILENT_POWER = TINY_AMPLITUDE**1.5
"""A frame with less power is digitally silent: it holds nothing but TINY_AMPLITUDE in each bin."""


@dataclass(frozen=True)
class Whitened:
    """Whole steps of whitened audio, with what the whitening saw of them."""

    samples: Array
    """They are one hop behind the input, (channels, steps · hops_per_step · whitened_hop)."""
    onset: Array
    """The mean squared weight, (steps, hops_per_step). Steady noise has 0.001 at any level."""
    power: Array
    """The input's power, summed over the frames, (channels, steps, frame_bins)."""
    sounding: Array
    """The share of frames that are not digitally silent in all channels, (steps,)."""
    envelope: Envelope


class Whitener:
    """Whitens short frames, and adds them up to a signal again."""

    def __init__(self, plan: Plan, channels: int) -> None:
        self._plan = plan
        bins = np.array(plan.frame_bins)
        self._analysis = _tapered_dft(2 * plan.hop, bins)
        self._synthesis = _tapered_dft(2 * plan.whitened_hop, bins).T.copy() / plan.whitened_hop
        self._past_mean = _past_mean_matrix()
        self._neighbour_mean = _neighbour_mean_matrix(bins)
        self._de_emphasis = _de_emphasis(plan.hop, bins)

        self._past_power: Array | None = None
        self._frames_since_silence = LEAST_HOPS
        self._last_half_frame = np.zeros((channels, 1, plan.whitened_hop), np.float32)

    def __call__(self, differences: Array) -> Whitened:
        """Whiten the differences between samples, (channels, steps · step + hop).

        The last hop must also begin the next call. Audio that ends within a step is filled up with
        frames of no weight, because zeros would put a click into them.
        """
        plan = self._plan
        whole_frames = differences.shape[1] // plan.hop - 1
        spectra = self._spectra(_padded_to_steps(differences, plan))
        magnitude = abs(spectra) + TINY_AMPLITUDE
        power = magnitude * magnitude
        envelope = Envelope(emphasised=power.sum(axis=2).T, plain=(power @ self._de_emphasis).T)
        is_silent = envelope.emphasised.sum(axis=1) < SILENT_POWER

        weight = self._onset_weights(power)
        self._calm_after_silence(weight, is_silent)
        weight[:, whole_frames:] = 0
        spectra *= weight / magnitude

        channels, _, bins = weight.shape
        onset = np.vecdot(weight, weight).sum(axis=0) / (channels * bins)
        by_step = (-1, plan.hops_per_step)
        return Whitened(
            samples=self._overlap_add(spectra),
            onset=onset.reshape(by_step),
            power=power.reshape(channels, *by_step, bins).sum(axis=2),
            sounding=1 - is_silent.reshape(by_step).sum(axis=1) / plan.hops_per_step,
            envelope=envelope,
        )

    def _spectra(self, audio: Array) -> Array:
        """Transform frames that overlap by half, to (channels, frames, bins)."""
        hops = audio.reshape(len(audio), -1, self._plan.hop)
        frames = np.concatenate([hops[:, :-1], hops[:, 1:]], axis=2)
        return _product(frames, self._analysis).view(np.complex64)

    def _overlap_add(self, spectra: Array) -> Array:
        hop = self._plan.whitened_hop
        frames = _product(spectra.view(np.float32), self._synthesis)
        second_halves = np.concatenate([self._last_half_frame, frames[..., hop:]], axis=1)
        self._last_half_frame = second_halves[:, -1:]
        hops: Array = frames[..., :hop] + second_halves[:, :-1]
        return hops.reshape(len(hops), -1)

    def _onset_weights(self, power: Array) -> Array:
        """Give each bin P / (P + RISE · past power), times the mean of that around the bin."""
        leaked = power.sum(axis=2, keepdims=True) * (LEAKAGE / power.shape[2])
        rise = power / (power + RISE * self._past_of(power) + leaked)
        weight: Array = rise * _product(rise, self._neighbour_mean)
        return weight

    def _past_of(self, power: Array) -> Array:
        """Average the power of the frames before each one, a group of frames at a time."""
        channels, _, bins = power.shape
        groups = power.reshape(channels, -1, LEAST_HOPS, bins)
        if self._past_power is None:
            # The first group serves as its own past, so that the start of the audio is no onset.
            self._past_power = groups[:, :1]
        groups_before = np.concatenate([self._past_power, groups[:, :-1]], axis=1)
        self._past_power = groups[:, -1:]
        past: Array = self._past_mean @ np.concatenate([groups_before, groups], axis=2)
        return past.reshape(power.shape)

    def _calm_after_silence(self, weight: Array, is_silent: Array) -> None:
        """Keep the end of digital silence from being an onset, or noise would seem shared."""
        if self._frames_since_silence >= LEAST_HOPS and not is_silent.any():
            return
        frames = np.arange(len(is_silent))
        silent_before = -1 - self._frames_since_silence
        last_silent = np.maximum.accumulate(np.where(is_silent, frames, silent_before))
        since_silence = frames - last_silent
        self._frames_since_silence = since_silence[-1]
        lacks_past = since_silence < 2 * PAST_HOPS
        weight[:, lacks_past] = np.minimum(weight[:, lacks_past], STEADY_WEIGHT)


def _padded_to_steps(audio: Array, plan: Plan) -> Array:
    steps = ceil((audio.shape[1] - plan.hop) / plan.step)
    missing = steps * plan.step + plan.hop - audio.shape[1]
    if missing:
        return np.pad(audio, ((0, 0), (0, missing)))
    return audio


def _product(frames: Array, matrix: Array) -> Array:
    """Compute `frames @ matrix` as one product, where numpy would make one for each channel."""
    product: Array = frames.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*frames.shape[:-1], -1)


def _tapered_dft(length: int, bins: Array) -> Array:
    """Make the matrix (length, 2 · bins) that takes a frame to its real and imaginary parts.

    For frames this short, that is quicker than a taper and an FFT. Applied twice, the taper adds up
    to one at half overlap.
    """
    samples = np.arange(length)[:, None]
    taper = np.sin(np.pi * (samples + 0.5) / length)
    waves: Array = taper * np.exp(-2j * np.pi * samples * bins / length)
    return waves.astype(np.complex64).view(np.float32)


def _past_mean_matrix() -> Array:
    """Make the matrix that takes two groups of frames to the fading past of each in the second."""
    age = np.arange(LEAST_HOPS, 2 * LEAST_HOPS)[:, None] - np.arange(2 * LEAST_HOPS)
    weights = np.where((age > 0) & (age <= LEAST_HOPS), np.exp(-age / PAST_HOPS), 0)
    matrix: Array = weights / weights.sum(axis=1, keepdims=True)
    return matrix.astype(np.float32)


def _neighbour_mean_matrix(bins: Array) -> Array:
    is_near = abs(bins - bins[:, None]) <= NEIGHBOURS
    matrix: Array = is_near / is_near.sum(axis=0)
    return matrix.astype(np.float32)


def _de_emphasis(hop: int, bins: Array) -> Array:
    """Give each bin's power the factor that undoes the differencing and the transform's gain."""
    gain = 2 * hop * np.sin(np.pi * bins / (2 * hop))
    return (1 / gain**2).astype(np.float32)

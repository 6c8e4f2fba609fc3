"""Cross-spectra of whitened segments, and the correlations that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft

from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from gcc_phat.rows import Array, Rows
from gcc_phat.whitening import TINY_AMPLITUDE, Whitened

COPY_QUADRATURE = 1e-7
"""Two channels are one signal if less than this share of their cross-spectrum is imaginary."""
TINY_ONSET = 1e-30
"""It puts the time of a segment that has no weight at all in its middle."""


@dataclass(frozen=True)
class Steps(Rows):
    """What was measured in each of some steps."""

    cross: Array
    """The cross-spectra in the band, (steps, pairs, bins)."""
    level: Array
    """The geometric mean of the channels' power, (steps, frame_bins).

    In a plain mean, one loud or broken channel would hide what the others hear.
    """


@dataclass(frozen=True)
class Context(Rows):
    """How each of some segments stands to the background. Each field is (segments,)."""

    is_background: Array
    """Whether the segment is of that layer itself."""
    pulsing: Array
    """How far the background pulses like music, from 0 to 1."""
    is_at_floor: Array
    """Whether the segment holds no more than a steady background."""
    background_share: Array
    """The background's usual level over the segment's."""
    kept: Array
    """The share of the cross-spectra's size that was left when the background was taken out."""

    @classmethod
    def empty(cls, segments: int) -> Context:
        """Make that of segments in which no background is known."""
        return cls(
            is_background=np.zeros(segments, bool),
            pulsing=np.zeros(segments),
            is_at_floor=np.zeros(segments, bool),
            background_share=np.zeros(segments),
            kept=np.ones(segments),
        )


@dataclass(frozen=True)
class Spectra(Rows):
    """What was measured in each of some segments."""

    cross: Array
    """The cross-spectra in the band, (segments, pairs, bins)."""
    steps: Array
    """Each segment's length. This and the fields below are (segments,)."""
    sounding_steps: Array
    """How much of that length is not digitally silent."""
    onset: Array
    """The sum over its steps of the whitening's mean squared weight."""
    power: Array
    """The sum over its steps of the input's power in the band."""
    starts: Array
    ends: Array
    """Its first sample, and the one after its last."""
    times: Array
    """The sample in the middle of its onsets."""
    context: Context

    @classmethod
    def of(
        cls, steps: Steps, whitened: Whitened, lengths: list[int], start: int, plan: Plan
    ) -> Spectra:
        """Add steps up to segments of `lengths`, of which the first begins at sample `start`."""
        counts = np.array(lengths)
        firsts = counts.cumsum() - counts

        def summed(by_step: Array) -> Array:
            return np.add.reduceat(by_step, firsts)

        return cls(
            cross=np.array([part.sum(axis=0) for part in np.split(steps.cross, firsts[1:])]),
            steps=counts,
            sounding_steps=summed(whitened.sounding),
            onset=summed(whitened.onset.sum(axis=1) / plan.hops_per_step),
            power=summed(whitened.power.sum(axis=(0, 2), dtype=float)),
            starts=start + plan.step * firsts,
            ends=start + plan.step * (firsts + counts),
            times=start + plan.hop * _middle_hops(whitened.onset, firsts),
            context=Context.empty(len(counts)),
        )


class CrossSpectra:
    """Multiplies every two samples once, in the step that holds the later one.

    That is the correlation of a step and the overlap before it, less the overlap's own. No lag is
    favoured, as it would be by a taper, and no step waits for the next.
    """

    def __init__(self, plan: Plan, channels: int) -> None:
        self._plan = plan
        self._overlap = np.zeros((channels, plan.overlap), np.float32)

    def __call__(self, whitened: Whitened, graph: PairGraph) -> Steps:
        whole, overlap = self._transformed_steps(whitened.samples, len(whitened.onset))
        cross = _pair_products(whole, graph)
        cross -= _pair_products(overlap, graph)
        # Exact zeros would let the smoothed spectra fade into denormal numbers, which are slow.
        cross += TINY_AMPLITUDE
        level = np.exp(np.log(whitened.power, dtype=float).mean(axis=0))
        return Steps(cross, level)

    def _transformed_steps(self, samples: Array, steps: int) -> tuple[Array, Array]:
        """Transform each step with its overlap, and the overlap alone: (steps, channels, bins)."""
        plan = self._plan
        step_length = samples.shape[1] // steps
        signal = np.concatenate([self._overlap, samples], axis=1)
        self._overlap = signal[:, -plan.overlap :]

        frames = np.zeros((2, steps, len(signal), plan.fft_size), np.float32)
        whole, overlap = frames
        span = plan.overlap + step_length
        for step in range(steps):
            start = step * step_length
            whole[step, :, :span] = signal[:, start : start + span]
        overlap[..., : plan.overlap] = whole[..., : plan.overlap]
        whole, overlap = rfft(frames, overwrite_x=True)[..., plan.bins.start : plan.bins.stop]
        return whole, overlap


def _pair_products(spectra: Array, graph: PairGraph) -> Array:
    """Give conj(first) · second for `spectra` (steps, channels, bins), as (steps, pairs, bins)."""
    products: Array = spectra.conj().take(graph.first, axis=1)
    products *= spectra.take(graph.second, axis=1)
    return products


def _middle_hops(onset: Array, first_steps: Array) -> Array:
    """Find each segment's centre of mass, in hops, with the squared onsets as the mass."""
    mass = onset.ravel().astype(float) ** 2 + TINY_ONSET
    # Frame n spans hops n and n + 1, so its middle is at n + 1.
    frame_middles = np.arange(1, len(mass) + 1)
    first_hops = first_steps * onset.shape[1]
    middles: Array = np.add.reduceat(mass * frame_middles, first_hops)
    middles /= np.add.reduceat(mass, first_hops)
    return middles


def correlations_of(cross: Array, plan: Plan) -> Array:
    """Transform cross-spectra (..., bins) to (..., grid_size), with lag 0 at grid_size // 2."""
    half = plan.grid_size // 2
    padded = np.zeros((*cross.shape[:-1], half + 1), np.complex64)
    padded[..., plan.bins.start : plan.bins.stop] = cross
    circular = irfft(padded, plan.grid_size, norm="forward", overwrite_x=True)
    return np.concatenate([circular[..., -half:], circular[..., :-half]], axis=-1)


def are_copies(cross: Array) -> Array:
    """Tell for cross-spectra (..., bins) whether their two channels are the same signal."""
    quadrature = np.vecdot(cross.imag, cross.imag)
    in_phase = np.vecdot(cross.real, cross.real)
    copies: Array = quadrature < COPY_QUADRATURE * in_phase
    return copies

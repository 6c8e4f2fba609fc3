"""Cross-spectra of every pair over three memories, and their correlation curves."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft

from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array, Plan
from gcc_phat.whitening import Whitened

FRESH = 0
"""The first memory is the step alone, which claps and walking talkers need."""
LASTING = (0.1, 0.5)
"""Seconds that the other two last: a syllable, and a word in a hall."""
MEMORIES = 1 + len(LASTING)
PERSISTENCE = 2.2
"""A tone or a hum repeats its phase, so its frames are no independent evidence. A memory's
spectrum counts as growing to at most this many times the power of independent frames."""


@dataclass(frozen=True)
class CrossSpectra:
    spectra: Array
    """(steps, memories, pairs, bins)."""
    energy: Array
    """(steps, memories, pairs): the sum of squared weights, which sets the correlation's noise."""
    colour: Array
    """(steps, memories, channels, bins): weighted log power against the other channels'."""
    age: Array
    """(steps,): samples from the weighted middle of the fresh sound to the end of its step."""


class Correlator:
    def __init__(self, plan: Plan, graph: PairGraph, lag_limits: Array) -> None:
        self._plan, self._graph = plan, graph
        pairs, bins = len(graph.pairs), len(plan.bins)
        # Spectra, colour and energy lie side by side, so that one operation ages them all.
        self._ends = np.cumsum([2 * pairs * bins, len(lag_limits) * bins, pairs]).tolist()
        keep = np.exp(-plan.step / plan.rate / np.array(LASTING, np.float32))
        self._keep = keep[:, None].repeat(self._ends[2] + self._ends[2] % 2, 1)
        self._keep[:, self._ends[1] :] **= 2
        self._remembered = np.zeros_like(self._keep)
        self._opposed = np.zeros(pairs, bool)
        self._any_opposed = False
        self._ages = plan.hop * np.arange(plan.frames_per_step, 0, -1.0)
        self._mean = (graph.usable / max(graph.usable.sum(), 1)).astype(np.float32)[None]

        limits = lag_limits[graph.first, graph.second, None] * plan.grid_rate
        lags = abs(np.arange(-plan.reach, plan.reach + 1))
        within = lags <= np.minimum(np.ceil(limits) + 1, plan.reach - 1)
        self._scale = (within / np.sqrt(2 * plan.noise_shape)).astype(np.float32)
        self._usable_scale = self._scale * (graph.usable[graph.pairs].all(1))[:, None]

    def flip(self, flipped: Array) -> None:
        opposed = flipped[self._graph.first] ^ flipped[self._graph.second]
        parts = self._remembered[:, : self._ends[0]].reshape(len(LASTING), len(opposed), -1)
        parts[:, opposed ^ self._opposed] *= -1
        self._opposed, self._any_opposed = opposed, bool(opposed.any())

    def add(self, whitened: Whitened) -> CrossSpectra:
        first, second = self._graph.first, self._graph.second
        steps, _, channels, bins = whitened.spectra.shape
        state = np.empty((steps, MEMORIES, self._keep.shape[1]), np.float32)
        spectra = state[..., : self._ends[0]].view(np.complex64).reshape(steps, MEMORIES, -1, bins)
        colour = state[..., self._ends[0] : self._ends[1]].reshape(steps, MEMORIES, channels, bins)
        energy = state[..., self._ends[1] : self._ends[2]]
        state[..., -1] = 0

        products = whitened.spectra.conj().take(first, 2)
        products *= whitened.spectra.take(second, 2)
        np.add.reduce(products, 1, out=spectra[:, FRESH])
        if self._any_opposed:
            spectra[:, FRESH, self._opposed] *= -1
        squared = whitened.weight * whitened.weight
        by_frame = (squared @ squared.mT)[..., first, second]
        np.add.reduce(by_frame, 1, out=energy[:, FRESH])
        np.add.reduce(self._colour(whitened.log_power, squared), 1, out=colour[:, FRESH])

        for fresh, lasting in zip(state[:, FRESH], state[:, 1:], strict=True):
            self._remembered = np.multiply(self._remembered, self._keep, out=lasting)
            lasting += fresh
        # Long silence would decay the memories into denormal numbers, which are slow.
        if energy[-1, 1].max() < 1e-25:
            self._remembered = self._remembered * (energy[-1, 1:].max(1, keepdims=True) > 1e-25)
        mass = by_frame.sum(2, dtype=float) + 1e-30
        return CrossSpectra(spectra, energy, colour, mass @ self._ages / mass.sum(1))

    def _colour(self, log_power: Array, squared_weight: Array) -> Array:
        """What is left of each channel's spectrum without the source's and without its own gain."""
        weight = self._mean @ squared_weight
        colour: Array = log_power - self._mean @ log_power
        colour -= colour @ weight.mT / (weight.sum(3, keepdims=True) + np.float32(1e-30))
        colour *= weight
        return colour

    def curves(self, spectra: Array, energy: Array) -> Array:
        """GCC-PHAT, (..., pairs, lags), in standard deviations of unrelated channels' one."""
        return self._curves(spectra, energy, self._usable_scale)

    def longest(self) -> Array:
        state = self._remembered[-1]
        spectra = state[: self._ends[0]].view(np.complex64).reshape(len(self._scale), -1)
        return self._curves(spectra, state[self._ends[1] : self._ends[2]], self._scale)

    def _curves(self, spectra: Array, energy: Array, scale: Array) -> Array:
        circle, reach = correlate(spectra, energy, self._plan), self._plan.reach
        curves = np.concatenate([circle[..., -reach:], circle[..., : reach + 1]], -1)
        curves *= scale
        return curves


def correlate(spectra: Array, energy: Array, plan: Plan) -> Array:
    """The inverse transform on the lag grid, scaled to a variance of 2 for unrelated channels."""
    padded = np.zeros((*energy.shape, plan.grid_size // 2 + 1), np.complex64)
    parts = spectra.view(np.float32)
    scale = 1 / np.sqrt(np.maximum(energy, np.vecdot(parts, parts) / PERSISTENCE) + 1e-20)
    band = padded[..., plan.bins.start : plan.bins.stop]
    np.multiply(parts, scale[..., None], out=band.view(np.float32))
    circle: Array = irfft(padded, plan.grid_size, norm="forward", overwrite_x=True)
    return circle

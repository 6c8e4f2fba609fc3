"""Samples to spectra that keep each bin's phase, weighted by how suddenly the bin rose."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import rfft

from gcc_phat.plan import Array, Plan

PAST = 0.03
"""Seconds over which a bin's power is remembered: about the decay of an ordinary room."""
HALF_WEIGHT_RISE = 1.2
"""The rise in power that earns half the full weight. The direct sound arrives first, so a bin
that jumps holds little echo. A steady sound still has its share of such bins."""
NEIGHBOURHOOD = 24
"""Bins to either side. Noise rises in lone bins; a sound, in many bins and all channels."""
STEADY = 0.045
"""A bin whose weight is this close to that of an unchanging one fades out: it is a tone or hum."""
EMPTY = 3e-3
"""Bins with less than this share of the power of the band's upper quartile fade out. What a
resampler or a codec leaves there follows the sound's onsets but not its phase."""
SILENCE = np.float32(1e-17)
"""Far below any converter's noise, and its square is still a normal single-precision number."""


@dataclass(frozen=True)
class Whitened:
    """Each field is (steps, frames per step, channels, bins)."""

    spectra: Array
    weight: Array
    """The magnitude of `spectra`."""
    log_power: Array
    """Before whitening."""


class Whitener:
    def __init__(self, plan: Plan, channels: int) -> None:
        self._plan = plan
        self._held = np.zeros((channels, 0), np.float32)
        self._spent = 0
        """Of the held samples, those that only `drain` may need again."""
        self._past = np.zeros((channels, len(plan.bins)), np.float32)
        self._keep = np.float32(np.exp(-min(plan.hop / plan.rate / PAST, 0.6)))
        self._gather, spread = _smoother(len(plan.bins))
        self._spread = spread / channels

    @property
    def missing(self) -> int:
        """How many more samples complete the next step."""
        return int(self._plan.step + self._plan.hop + self._spent - self._held.shape[1])

    def push(self, samples: Array) -> Whitened | None:
        """Take (samples, channels), and whiten the steps that are now complete."""
        plan, held, spent = self._plan, self._held.shape[1], self._spent
        self._held, before = (
            np.empty((len(self._held), held + len(samples)), np.float32),
            self._held,
        )
        self._held[:, :held], self._held[:, held:] = before, samples.T
        steps = (self._held.shape[1] - spent - plan.hop) // plan.step
        if steps < 1:
            return None
        whitened = self._whiten(self._held, spent, steps)
        self._held, self._spent = self._held[:, spent + (steps - 1) * plan.step :], plan.step
        return whitened

    def drain(self) -> Whitened | None:
        """A last step that ends with the audio. Zeros after it would be a click on all channels."""
        plan = self._plan
        # Audio that fills little of a frame would gather the correlation's noise around lag 0.
        least = plan.step + plan.hop * 3 // 2 if self._spent else plan.frame * 3 // 4
        if self._held.shape[1] < least:
            return None
        last = self._held[:, -plan.step - plan.hop :]
        if short := plan.step + plan.hop - last.shape[1]:
            last = np.pad(last * np.hanning(last.shape[1]) ** 0.5, ((0, 0), (short, 0)))
        return self._whiten(np.ascontiguousarray(last, np.float32), 0, 1)

    def _whiten(self, audio: Array, first: int, steps: int) -> Whitened:
        plan = self._plan
        shape = (steps * plan.frames_per_step, len(audio), plan.frame)
        frames = np.ndarray(shape, np.float32, audio, 4 * first, (4 * plan.hop, *audio.strides))
        spectra = rfft(frames * plan.taper, overwrite_x=True)[..., plan.bins.start : plan.bins.stop]
        magnitude = abs(spectra)
        magnitude += SILENCE
        power = magnitude * magnitude
        weight = self._weigh(power)
        by_step = (steps, plan.frames_per_step, *power.shape[1:])
        return Whitened(
            (spectra * (weight / magnitude)).reshape(by_step),
            weight.reshape(by_step),
            np.log(power).reshape(by_step),
        )

    def _weigh(self, power: Array) -> Array:
        past = np.empty((len(power) + 1, *power.shape[1:]), np.float32)
        past[0] = self._past
        np.multiply(power, HALF_WEIGHT_RISE * (1 - self._keep), out=past[1:])
        for before, after in pairwise(past):
            after += self._keep * before
        self._past = past[-1]

        bands = self._bands(past[1:])
        bands.sort()
        weight = past[:-1]
        weight += EMPTY * bands[..., 3 * bands.shape[-1] // 4, None] + SILENCE
        weight += power
        np.divide(power, weight, out=weight)
        change = abs(weight - 1 / (1 + HALF_WEIGHT_RISE))
        weight *= (change * (1 / STEADY)).clip(0, 1)
        weight *= (self._bands(weight).sum(1) @ self._spread)[:, None]
        return weight

    def _bands(self, values: Array) -> Array:
        flat = values.reshape(-1, values.shape[2]) @ self._gather
        return flat.reshape(*values.shape[:2], -1)


def _smoother(bins: int) -> tuple[Array, Array]:
    """Two thin matrices whose product averages each bin with its neighbours."""
    centres = np.linspace(0, bins - 1, min(bins // NEIGHBOURHOOD, 32) + 2)
    spread = np.maximum(1 - abs(np.arange(bins) - centres[:, None]) / centres[1], 0)
    return (spread.T / spread.sum(1)).astype(np.float32, order="C"), spread.astype(np.float32)

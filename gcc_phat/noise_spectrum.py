"""The *noise cross-spectrum*: how a step of the background usually is, and how to take that out.

A step's cross-spectrum is the sum of those of its sources, so the background's can be subtracted.
That removes its peaks, but not its noise. So each band is also turned down by the background's
share in it. The level tells that share for a fan. For a drum, which is far louder than its own
mean, only the likeness of the cross-spectra does.
"""

from dataclasses import dataclass

import numpy as np

from gcc_phat.bands import Bands
from gcc_phat.plan import Plan
from gcc_phat.rows import Array
from gcc_phat.spectra import Steps

AVERAGED_STEPS = 120
"""The noise cross-spectrum is a running mean over this many steps, or about 4 s."""
LOUDEST = 6.0
"""A step of background has at most this many times its usual level. That covers a drumbeat."""
LARGEST = 12.0
"""It has at most this many times its usual cross-spectrum, so a clap beside the fan is left."""
CHANCE_COHERENCE = 0.15
"""The mean of that many steps of unrelated noise has about half of this share of one step's size.
Such noise makes no peaks, and is left alone."""
LEAST_GAIN = 0.1
"""Neither share turns a band down further, so that a sound below the background still adds up."""
TINY = np.float32(1e-18)
"""It keeps digital silence from being divided by."""


@dataclass(frozen=True)
class Parted:
    """Some steps, set against the background."""

    foreground: Array
    """The sum of what is left of them, (pairs, bins)."""
    multiples: Array
    """How many times each holds the noise cross-spectrum, as far as that is a source's,
    (steps,)."""
    sizes: Array
    """The size of each, over that of a usual step of background, (steps,)."""


class NoiseSpectrum:
    """Learns from the steps that hold only background, and takes it out of any step."""

    def __init__(self, plan: Plan, pairs: int) -> None:
        self._bands = Bands(plan)
        self._steps = 0
        self._cross = np.zeros((pairs, len(plan.bins)), np.complex64)
        self._size = np.zeros(self._bands.count, np.float32)
        """The mean norm of one step's cross-spectra, which holds their noise too."""
        self._level = np.zeros(len(plan.frame_bins))
        self._measure()

    @property
    def is_mature(self) -> bool:
        return self._steps == AVERAGED_STEPS

    @property
    def level(self) -> float:
        """The usual level of a step, over all frequencies."""
        return float(self._level.sum())

    def learn(self, steps: Steps) -> None:
        self._steps = min(self._steps + len(steps), AVERAGED_STEPS)
        for mean, values in (
            (self._cross, steps.cross),
            (self._size, self._sizes(steps)),
            (self._level, steps.level),
        ):
            mean += (values.sum(axis=0) - len(steps) * mean) / self._steps
        self._measure()

    def parted(self, steps: Steps) -> Parted:
        bands = self._bands
        # All of these are (steps, bands).
        usual_share = bands.total(self._level) / bands.total(steps.level)
        share_by_level = np.minimum(usual_share, 1).astype(np.float32)
        sizes, fitted_multiple = self._sizes(steps), self._fitted_multiple(steps)
        relative_size = sizes / (self._size + TINY) + TINY
        most_share = np.minimum(LOUDEST * share_by_level, 1)
        most_multiple = np.minimum(most_share * relative_size, LARGEST)
        multiple = fitted_multiple.clip(0, most_multiple)
        gain = self._gain(share_by_level) * self._gain(multiple / relative_size)

        heard = bands.scaled(steps.cross, gain).sum(axis=0)
        background = bands.scaled(self._cross, (gain * multiple).sum(axis=0))
        return Parted(
            foreground=heard - background,
            multiples=fitted_multiple @ (self._trust * self._energy) / (self._energy.sum() + TINY),
            sizes=sizes.sum(axis=1) / (self._size.sum() + TINY),
        )

    def rearrange(self, selection: Array) -> None:
        """Change the pairs. `selection` (new, old) has a 1 where two are the same."""
        self._cross = selection @ self._cross
        self._measure()

    def _sizes(self, steps: Steps) -> Array:
        sizes: Array = np.sqrt(self._bands.product(steps.cross, steps.cross))
        return sizes

    def _fitted_multiple(self, steps: Steps) -> Array:
        """Say how many times the noise cross-spectrum each band holds, by least squares."""
        multiple: Array = self._bands.product(steps.cross, self._cross) / (self._energy + TINY)
        return multiple

    def _gain(self, share: Array) -> Array:
        """Give Wiener's gain for bands of which that share is background."""
        gain: Array = np.maximum(1 - self._trust * share, LEAST_GAIN)
        return gain

    def _measure(self) -> None:
        self._energy = self._bands.product(self._cross, self._cross)
        """The squared norm of the mean cross-spectra in each band."""
        chance_energy = (CHANCE_COHERENCE * self._size) ** 2
        self._trust = self._energy / (self._energy + chance_energy + TINY)
        """From 0 to 1, how far each band's mean is that of a source, and not of chance."""

"""Exponential smoothing of the correlations, over three time constants at once."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.plan import MARGIN, Plan
from gcc_phat.rows import Array, Rows
from gcc_phat.spectra import Context, Spectra, are_copies, correlations_of

KEPT = np.array([0, 0.88, 0.975], np.float32)
"""The share that each *smoothing* keeps over a step. The first holds the newest segment alone,
and the others about 0.3 and 1.3 s: a word and a phrase."""
FRESH, SHORT, LONG = SMOOTHINGS = range(len(KEPT))
SUDDEN = 2.5e-3
"""Steady noise does not reach this `onset`."""
TINY_ENERGY = np.float32(1e-18)
"""It keeps the z-scores of digital silence at zero."""


@dataclass(frozen=True)
class Curves(Rows):
    """The smoothed correlations after each of some segments."""

    z: Array
    """Z-scores against unrelated channels' correlation, (segments, smoothings, pairs, lags).

    A peak at reach + d means that a pair's second channel is d lags later than its first.
    """
    wide: Array
    """The long smoothing again, with half a step more lags to either side, (segments, pairs, lags).

    It shows how a sound correlates with its own echoes.
    """
    highest: Array
    """Each curve's highest peak up to the longest delay, (segments, smoothings, pairs)."""
    times: Array
    """The sample in the middle of each segment's onsets, (segments,)."""
    starts: Array
    ends: Array
    """Each segment's first sample, and the one after its last, (segments,)."""
    steps: Array
    """How many steps of audio are new in each, (segments,)."""
    onset: Array
    """The whitening's mean squared weight, (segments, smoothings). Steady noise has 0.001."""
    power: Array
    """The input's mean power in a step, (segments, smoothings)."""
    copies: Array
    """Whether the two channels are the same signal, (segments, pairs)."""
    context: Context
    behind: Array
    """The background's latest long smoothing, (segments, pairs, lags). Its own curves have
    zeros."""


def highest_peaks(z: Array) -> Array:
    """Find the highest value of each curve (..., lags), leaving out the margins."""
    highest: Array = z[..., MARGIN:-MARGIN].max(axis=-1)
    return highest


@dataclass
class _Sums(Rows):
    """The fading sums of each pair. Each field is (pairs, ...)."""

    cross: Array
    """Of the cross-spectra, as real and imaginary parts, (pairs, smoothings, 2 · bins)."""
    near: Array
    """Of the correlations within reach, (pairs, smoothings, lags).

    The transform is linear, so smoothing them saves transforming each smoothed spectrum.
    """
    wide: Array
    """Of the whole correlations, in the long smoothing, (pairs, grid_size)."""

    def fade(self, kept: Array) -> None:
        """Keep a share of each smoothing."""
        self.cross *= kept[:, None]
        self.near *= kept[:, None]
        self.wide *= kept[LONG]


class Smoother:
    """Turns the spectra of successive segments into curves."""

    def __init__(self, plan: Plan, pairs: int, slowness: float = 1.0) -> None:
        """Its curves fade more slowly than usual by the factor `slowness`."""
        self._plan = plan
        self._kept = KEPT ** np.float32(1 / slowness)
        self._sums = _Sums(
            cross=np.zeros((pairs, len(KEPT), 2 * len(plan.bins)), np.float32),
            near=np.zeros((pairs, len(KEPT), 2 * plan.reach + 1), np.float32),
            wide=np.zeros((pairs, plan.grid_size), np.float32),
        )
        zero_lag = plan.grid_size // 2
        self._near_lags = slice(zero_lag - plan.reach, zero_lag + plan.reach + 1)
        self._steps = np.zeros(len(KEPT))
        self._onset = np.zeros(len(KEPT))
        self._power = np.zeros(len(KEPT))
        self.signs = np.ones(pairs, np.float32)
        """It has -1 for each pair whose curves are to be turned over, with all that they hold."""

    def __call__(self, spectra: Spectra) -> Curves:
        """Add each segment in turn, and note the curves after it."""
        correlations = self._correlations(spectra)
        pairs, _, lags = self._sums.near.shape
        z = np.empty((len(spectra), len(KEPT), pairs, lags), np.float32)
        wide = np.empty_like(correlations)
        onset = np.empty((len(spectra), len(KEPT)))
        power = np.empty((len(spectra), len(KEPT)))
        for segment, steps in enumerate(spectra.steps.tolist()):
            kept = self._kept**steps
            self._add_pairs(kept, spectra.cross[segment], correlations[segment])
            self._add_levels(kept, steps, spectra.onset[segment], spectra.power[segment])
            scales = self._scales()
            np.multiply(self._sums.near, scales, out=z[segment].swapaxes(0, 1))
            np.multiply(self._sums.wide, scales[:, LONG], out=wide[segment])
            onset[segment] = self._onset / self._steps
            power[segment] = self._power / self._steps
        return Curves(
            z=z,
            wide=wide,
            highest=highest_peaks(z),
            times=spectra.times,
            starts=spectra.starts,
            ends=spectra.ends,
            steps=spectra.steps,
            onset=onset,
            power=power,
            copies=are_copies(spectra.cross),
            context=spectra.context,
            behind=np.broadcast_to(np.float32(0), (len(spectra), pairs, lags)),
        )

    def latest(self, smoothing: int) -> Array:
        """Give every pair's z-scores in one smoothing, (pairs, lags)."""
        z: Array = self._sums.near[:, smoothing] * self._scales()[:, smoothing]
        return z

    def skip(self, steps: float) -> None:
        """Fade the curves over a gap in the audio."""
        self._sums.fade(self._kept ** np.float32(steps))

    def rearrange(self, selection: Array) -> None:
        """Change the pairs. `selection` (new, old) has a 1 where two are the same."""
        self._sums = self._sums.map(lambda sums: np.tensordot(selection, sums, axes=1))

    def _correlations(self, spectra: Spectra) -> Array:
        correlations = correlations_of(spectra.cross, self._plan)
        if spectra.sounding_steps.min() < 1:
            # Less than a step of noise crowds its correlation into few lags, and makes it higher.
            correlations *= np.sqrt(np.minimum(spectra.sounding_steps, 1))[:, None, None]
        return correlations

    def _add_pairs(self, kept: Array, cross: Array, correlation: Array) -> None:
        self._sums.fade(kept)
        self._sums.cross += cross.view(np.float32)[:, None]
        self._sums.near += correlation[:, None, self._near_lags]
        self._sums.wide += correlation

    def _add_levels(self, kept: Array, steps: int, onset: float, power: float) -> None:
        self._steps = kept * self._steps + steps
        self._onset = kept * self._onset + onset
        self._power = kept * self._power + power

    def _scales(self) -> Array:
        """Give the factors (pairs, smoothings, 1) that turn the sums into z-scores.

        Each is set by its own spectrum's norm, so a tone or a hum stays low however long it lasts.
        """
        energy = np.vecdot(self._sums.cross, self._sums.cross)
        # The inverse transform counts each bin twice, for its positive and its negative frequency.
        scales: Array = self.signs[:, None] / np.sqrt(2 * energy + TINY_ENERGY)
        return scales[..., None]

"""From a triple to every channel's arrival, and how sure it is that this is the direct sound."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array, Plan
from gcc_phat.triples import LOPSIDED, peak_heights

SLIP, SLIP_OF_LAG = 0.0004, 0.02
"""A peak within these seconds of the chosen one, or this share of the longest lag, is no rival:
it is another cycle of a narrow-band sound."""
SLIP_SHARE = 0.8
"""Such a peak, if it is this high against the chosen one, widens the stated error."""
LEAD_WORTH = 10.0
"""In simulated rooms, each tenth by which a peak leads its rival says as much for it as one
standard deviation of ripple."""
STRAY = 0.02
"""The chance that noise adds a channel to a triple."""
CONFIRMATION = 2.5
"""The margin that each channel after the third adds to all, by arriving where it is expected."""
OVERRULED = -1.0
"""Below this margin the rival takes the peak's place."""


@dataclass(frozen=True)
class Arrivals:
    """Each field is (n, channels)."""

    lags: Array
    """On the lag grid, from a common reference."""
    heard: Array
    margin: Array
    """Roughly a z-score for this peak, not its best rival, being the direct sound."""
    slip_variance: Array


class ArrivalSearch:
    def __init__(self, plan: Plan, graph: PairGraph, tolerance: int | None) -> None:
        """With a `tolerance`, further channels are sought only that near an expected lag."""
        self._plan, self._graph, self._tolerance = plan, graph, tolerance
        searched = (tolerance or plan.reach) * max(len(graph.usable) - 3, 1)
        self._threshold = -ndtri(STRAY / searched)
        self._unguided_threshold = plan.threshold(len(graph.usable))
        self._lags = np.arange(-plan.reach, plan.reach + 1)
        slip = max(round(max(SLIP, SLIP_OF_LAG * plan.longest_lag) * plan.grid_rate), 2)
        self._nearby = np.arange(-slip, slip + 1)
        self._slipped = abs(self._nearby) > 1

    def __call__(
        self,
        curves: Array,
        colour: Array,
        triples: Array,
        lags: Array,
        usable: Array,
        expected: Array | None,
    ) -> Arrivals:
        """`curves` (n, pairs, lags) hold a source at `lags` (n, 3) of the channels `triples`."""
        (count, pairs, size), reach = curves.shape, self._plan.reach
        both_ways = np.zeros((count, 2 * pairs + 1, size + 4 * reach), np.float32)
        both_ways[:, :pairs, 2 * reach : -2 * reach] = curves
        both_ways[:, pairs:-1, 2 * reach : -2 * reach] = curves[..., ::-1]
        shape = (count, 2 * pairs + 1, 4 * reach + 1, size)
        shifted = np.ndarray(shape, np.float32, both_ways, 0, (*both_ways.strides, 4))

        rows = np.arange(count)[:, None]
        arrival, heard = np.zeros(usable.shape, int), np.zeros(usable.shape, bool)
        arrival[rows, triples[:, 1:]], heard[rows, triples] = lags[:, :2] - reach, True
        profiles, bonus = self._profiles(shifted, arrival, heard), np.zeros((count, 1))
        if usable.shape[1] == 3:
            return self._weigh_rivals(profiles, colour, arrival, heard & usable, bonus)

        # The triple places the other channels roughly; then all of them place each.
        seeds, allowed = heard, usable[..., None]
        if expected is not None and self._tolerance:
            centre = np.where(seeds, arrival, expected)[..., None]
            allowed = allowed & (abs(self._lags - centre) <= self._tolerance)
        near = profiles * allowed
        arrival = np.where(seeds, arrival, near.argmax(2) - reach)
        profiles = self._profiles(shifted, arrival, seeds | (near.max(2) > self._threshold - 1))
        near = profiles * allowed
        arrival, heard = near.argmax(2) - reach, near.max(2) > self._threshold
        heard |= seeds & (heard.sum(1, keepdims=True) < 3)
        if self._tolerance:
            bonus = CONFIRMATION * np.maximum(heard.sum(1, keepdims=True) - 3, 0)
            # A plain arrival is kept even where it was not expected: the guide may be wrong.
            elsewhere = ~heard & (profiles.max(2) > self._unguided_threshold)
            arrival = np.where(elsewhere, profiles.argmax(2) - reach, arrival)
            heard |= elsewhere
        return self._weigh_rivals(profiles, colour, arrival, heard & usable, bonus)

    def _profiles(self, shifted: Array, arrival: Array, heard: Array) -> Array:
        """The z-score of each channel arriving at each lag, given the hubs: (n, channels, lags)."""
        graph, rows = self._graph, np.arange(len(shifted))[:, None]
        counts = heard.T[graph.hubs, :, None] & graph.linked.T[:, None]
        links = np.where(counts, graph.links.T[:, None], -1)
        scores = shifted[rows, links, 2 * self._plan.reach - arrival.T[graph.hubs, :, None]]
        number = np.maximum(counts.sum(0, dtype=np.float32), 2)[..., None]
        total = scores.sum(0)
        without_best = total - scores.max(0)
        without_best *= LOPSIDED / np.sqrt(number - 1)
        total /= np.sqrt(number)
        profiles: Array = np.minimum(total, without_best, out=total)
        return profiles

    def _weigh_rivals(
        self, profiles: Array, colour: Array, arrival: Array, heard: Array, bonus: Array
    ) -> Arrivals:
        """Of two peaks d apart, decide which is the direct sound.

        Either this channel has an echo d after its direct sound, or the others have. The pairs'
        phases cannot tell which, but an echo also ripples its own channel's spectrum by cos ωd.
        """
        size, plan = profiles.shape[2], self._plan
        flat, rows = profiles.reshape(-1, size), np.arange(arrival.size)
        at = arrival.reshape(-1) + plan.reach
        height = np.maximum(flat[rows, at], 1)
        flat[:, 0] = flat[:, -1] = 0
        peaks = peak_heights(flat)
        nearby = rows[:, None], np.minimum(np.maximum(at[:, None] + self._nearby, 0), size - 1)
        slips = (peaks[nearby] > SLIP_SHARE * height[:, None]) & self._slipped
        slip_variance = (slips * self._nearby**2).max(1) / 3
        peaks[nearby] = 0

        gap = peaks.argmax(1) - at
        share = peaks[rows, at + gap] / height
        colour = colour.reshape(len(rows), -1)
        ripple = np.vecdot(colour, np.cos(gap.astype(np.float32)[:, None] * plan.omega))
        ripple *= np.sign(gap) / np.sqrt(np.vecdot(colour, colour) / 2 + 1e-30)
        margin = LEAD_WORTH * (1 - share) + ripple * np.minimum(2 * share, 1)

        margin, gap = margin.reshape(heard.shape), gap.reshape(heard.shape)
        margin += bonus
        # One channel at a time: the others' profiles assumed that it stays.
        worst = np.where(heard, margin, np.inf)
        overruled = (worst < OVERRULED) & (worst == worst.min(1, keepdims=True))
        return Arrivals(
            arrival + gap * overruled,
            heard,
            np.where(overruled, -margin, margin),
            slip_variance.reshape(heard.shape),
        )

"""Faults that show only in how the channels correlate, judged once a second."""

import numpy as np

from gcc_phat.graph import PairGraph
from rtloc.arrays import Floats, Mask

HEARS, DEAF, CLEAR = 6.5, 5.2, 10.0
"""Z-scores of a pair's highest peak: a shared sound, no more than noise, and beyond all doubt."""
UPSIDE_DOWN = 1.25
"""How much deeper than its highest peak an inverted pair's deepest dip is, at the least."""
NOISY_AFTER, INVERTED_AFTER, DRIFTING_AFTER, SMALL_AFTER = 3, 2, 4, 4
"""Seconds of evidence in a row. Those without a clear sound do not count either way."""
SLOWEST_DRIFT, FASTEST_DRIFT = 8e-6, 2e-3
"""Seconds a second. Less is lost in the noise; more is a source that moves."""
TINY_DELAYS = 0.012
"""Delays that stay within this share of the limits mean that the array is far smaller than said."""


class Wiring:
    def __init__(self, channels: int) -> None:
        self._noisy, self._inverted, self._drift = np.zeros((3, channels), int)
        self._before: tuple[PairGraph, Floats, Mask] | None = None
        self.flipped: Mask = np.zeros(channels, bool)
        """The channels to turn over. The next curves are taken to show them so."""
        self._tiny_seconds = 0
        self._largest_share = 0.0

    @property
    def faults(self) -> dict[str, Mask]:
        return {
            "inverted": self._inverted >= INVERTED_AFTER,
            "noisy": self._noisy >= NOISY_AFTER,
            "drifting": abs(self._drift) >= DRIFTING_AFTER,
        }

    @property
    def likely_unit(self) -> str:
        """What the coordinates seem to be in, if not metres."""
        if self._tiny_seconds < SMALL_AFTER or self._largest_share > TINY_DELAYS:
            return ""
        return "centimetres" if self._largest_share > TINY_DELAYS / 10 else "millimetres"

    def observe(self, curves: Floats, graph: PairGraph, grid_rate: float, alive: Mask) -> None:
        """`curves` are the z-scores of every pair, (pairs, lags)."""
        counts = alive[graph.first] & alive[graph.second]
        high, low = curves.max(1) * counts, -curves.min(1) * counts
        strength = np.maximum(high, low)
        if strength.max() < HEARS:
            self._before = None
            return
        touches = graph.incidence != 0
        own, others = (strength * touches).max(1), (strength * ~touches).max(1)
        self._noisy += (own < DEAF) & (others > CLEAR) & alive
        self._noisy[own > HEARS] = 0

        sign = (high > np.maximum(low, HEARS)) * 1.0 - (low > np.maximum(UPSIDE_DOWN * high, HEARS))
        self._judge_polarity(sign, graph)

        rows, at = np.arange(len(curves)), curves[:, 1:-1].argmax(1) + 1
        left, top, right = curves[rows, at - 1], curves[rows, at], curves[rows, at + 1]
        vertex = (right - left) / (2 * np.maximum(2 * top - left - right, 1e-9))
        delays, clear = (at - curves.shape[1] // 2 + vertex) / grid_rate, sign > 0
        self._judge_drift(delays, clear, graph)
        if clear.sum() >= 3 and abs(delays[clear]).max() * grid_rate > 0.7:
            self._tiny_seconds += 1
            share = (abs(delays) / graph.limits)[clear].max()
            self._largest_share = max(self._largest_share, share)

    def _judge_polarity(self, sign: Floats, graph: PairGraph) -> None:
        """Split the channels in two camps that agree within and disagree between."""
        touches = abs(graph.incidence)
        inverted = np.zeros(len(touches), bool)
        if (sign < 0).sum() > 1:
            agreement = np.zeros((len(touches), len(touches)))
            agreement[graph.second, graph.first] = sign
            camp = np.linalg.eigh(agreement)[1][:, -1]
            camp *= np.sign(np.sign(camp).sum() or camp[0])
            inverted = (camp < 0) & (touches @ (sign < 0) > 1)
        self.flipped = self.flipped ^ inverted
        if 2 * self.flipped.sum() > len(inverted):
            self.flipped = ~self.flipped
        self._inverted = (self._inverted + (touches @ abs(sign) > 1)) * self.flipped

    def _judge_drift(self, delays: Floats, clear: Mask, graph: PairGraph) -> None:
        """A drifting clock moves all of one channel's delays alike, and none of the others."""
        before, self._before = self._before, (graph, delays, clear)
        if before is None or before[0] is not graph:
            return
        both = clear & before[2]
        moves, incidence = (delays - before[1]) * both, graph.incidence * both
        if both.sum() < 3 or abs(moves).max() > FASTEST_DRIFT:
            return
        links = abs(incidence).sum(1)
        shift = incidence @ moves / np.maximum(links, 1)
        alone = abs(moves - shift[:, None] * incidence).max(1) < 0.3 * abs(shift)
        step = np.sign(shift).astype(int) * (alone & (abs(shift) > SLOWEST_DRIFT) & (links > 1))
        self._drift += np.where(step, step, -np.sign(self._drift))
        self._drift = self._drift.clip(-2 * DRIFTING_AFTER, 2 * DRIFTING_AFTER)

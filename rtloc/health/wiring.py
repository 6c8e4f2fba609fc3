"""Faults that show only in how the channels correlate, judged once a second."""

import numpy as np
from numpy.linalg import norm

from gcc_phat.correlation import Correlator
from gcc_phat.graph import PairGraph
from gcc_phat.peaks import interpolate
from rtloc.arrays import Floats, Mask

HEARS, DEAF, CERTAIN = 6.0, 4.8, 9.0
"""Z-scores of a pair's highest peak: a shared sound, no more than noise, and beyond all doubt."""
UPSIDE_DOWN = 1.4
"""How much deeper than its highest peak an inverted pair's deepest dip is, at the least. A low or
ringing sound has dips as deep as its peaks, and says nothing of polarity."""
PIECE, IN_STEP = 0.04, 0.6
"""Seconds over which a level is taken, and the correlation of levels that chance seldom reaches."""
NOISY_AFTER, INVERTED_AFTER, DRIFTING_AFTER = 3, 3, 4
"""Seconds of evidence, less those against. Seconds without a clear sound do not count."""
SLOWEST_DRIFT, FASTEST_DRIFT = 8e-6, 2e-3
"""Seconds a second. Less is lost in the noise; more is a source that moves."""


class Wiring:
    """Counts the seconds of evidence for each channel being noisy, inverted or drifting."""

    def __init__(self, channels: int) -> None:
        self._noisy, self._inverted, self._drift = np.zeros((3, channels), int)
        self._before: tuple[PairGraph, Floats, Mask] | None = None
        self.drifted: Mask = np.zeros(channels, bool)
        """A channel that has drifted stays out of step, even when nothing shows it any more."""

    @property
    def flipped(self) -> Mask:
        """The channels to turn over. The next curves are taken to show them so."""
        flipped: Mask = self._inverted > 0
        return flipped

    @property
    def faults(self) -> dict[str, Mask]:
        return {
            "inverted": self._inverted >= INVERTED_AFTER,
            "noisy": self._noisy >= NOISY_AFTER,
            "drifting": self.drifted,
        }

    def observe(self, audio: Floats, correlator: Correlator, alive: Mask) -> Floats | None:
        """Judge a second that had a sound. Returns its arrivals in seconds, if all are clear."""
        graph, reach, rate = correlator.graph, correlator.plan.reach, correlator.plan.grid_rate
        possible = abs(np.arange(-reach, reach + 1)) <= graph.limits[:, None] * rate + 2
        curves = correlator.last_second() * possible * alive[graph.pairs].all(1, keepdims=True)
        high, low = curves.max(1), -curves.min(1)
        strength, touches = np.maximum(high, low), graph.incidence != 0
        own = np.where(touches, strength, 0).max(axis=1)
        others = np.where(touches, 0, strength).max(axis=1)
        deaf = (own < DEAF) & (others > CERTAIN) & alive
        if deaf.any():
            self._noisy += deaf & ~_swells_with(own > HEARS, audio, correlator.plan.rate)
        self._noisy[own > HEARS] = 0

        is_upright = high > np.maximum(low, HEARS)
        is_inverted = low > np.maximum(UPSIDE_DOWN * high, HEARS)
        sign = np.select([is_upright, is_inverted], [1, -1], default=0)
        rows, at = np.arange(len(curves)), abs(curves).argmax(1).clip(1, 2 * reach - 1)
        offset, _ = interpolate(*(sign * curves[rows, at + side] for side in (-1, 0, 1)))
        lags = at - reach + offset
        sign *= _closes(np.where(sign, lags, np.nan), graph)
        self._judge_polarity(sign, graph)
        self._judge_drift(lags / rate, sign > 0, graph)
        if not (sign > 0).all():
            return None
        arrivals: Floats = np.linalg.lstsq(graph.incidence.T, lags / rate)[0]
        return arrivals

    def pause(self) -> None:
        """A second had no sound."""
        self._before = None

    def _judge_polarity(self, sign: Floats, graph: PairGraph) -> None:
        """Split the channels in two camps that agree within and disagree between."""
        touches, inverted = abs(graph.incidence), self.flipped
        if (sign < 0).sum() > 1:
            agreement = np.zeros((len(touches), len(touches)))
            agreement[graph.second, graph.first] = sign
            camp = np.linalg.eigh(agreement)[1][:, -1].round(6)
            camp *= np.sign(np.sign(camp).sum() or camp[0])
            inverted = inverted ^ ((camp < 0) & (touches @ (sign < 0) > 1))
        if 2 * inverted.sum() > len(inverted):
            inverted = ~inverted
        votes = np.where(inverted, 1, -1)
        votes[touches @ abs(sign) <= 1] = 0
        self._inverted = (self._inverted + votes).clip(-INVERTED_AFTER, 2 * INVERTED_AFTER)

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
        self.drifted = self.drifted | (abs(self._drift) >= DRIFTING_AFTER)


def _swells_with(hearing: Mask, audio: Floats, rate: float) -> Mask:
    """The channels whose level follows theirs. One that is far away does, though it has no peak."""
    size = round(PIECE * rate)
    rises = np.diff(audio)
    pieces = rises[:, : rises.shape[1] // size * size].reshape(len(audio), -1, size)
    levels = np.log(np.vecdot(pieces, pieces) + 1e-20)
    levels -= levels.mean(1, keepdims=True)
    theirs = levels[hearing].mean(0)
    follows: Mask = levels @ theirs > IN_STEP * norm(levels, axis=1) * norm(theirs)
    return follows


def _closes(lags: Floats, graph: PairGraph) -> Mask:
    """The pairs whose peak adds up with those of two others. A chance peak or dip does not."""
    table = np.full((graph.channels, graph.channels), np.nan)
    table[graph.first, graph.second], table[graph.second, graph.first] = lags, -lags
    closes: Mask = (abs(table[graph.first] - table[graph.second] - lags[:, None]) < 1).any(1)
    return closes

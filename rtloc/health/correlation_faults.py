"""Faults that show only in how the channels correlate, judged once a second."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from gcc_phat.correlation import Correlator
from gcc_phat.graph import PairGraph
from gcc_phat.peaks import interpolate
from rtloc.arrays import Floats, Indices, Mask

HEARS = 6.0
"""A pair whose highest z-score is above this shares a sound."""
DEAF = 4.8
"""A pair whose highest z-score is below this shares no more than noise."""
CERTAIN = 9.0
"""A pair whose highest z-score is above this shares a sound beyond all doubt."""
UPSIDE_DOWN = 1.4
"""An inverted pair's deepest dip is at least this many times its highest peak. A low or ringing
sound has dips as deep as its peaks, and says nothing of polarity."""
LAG_SLACK = 2
"""A peak may lie this many lags beyond its pair's longest delay, through rounding."""
LEVEL_SECONDS = 0.04
"""A channel's level is taken over this many seconds."""
IN_STEP = 0.6
"""The levels of unrelated channels seldom reach this correlation."""
NOISY_AFTER = 3
"""A channel is noisy after this many seconds in which only the others heard a sound."""
INVERTED_AFTER = 3
"""A channel is named as inverted after this many more seconds for that than against it."""
DRIFTING_AFTER = 4
"""A channel is drifting after this many more seconds for that than against it."""
SLOWEST_DRIFT = 8e-6
"""A delay that changes by less than this in a second is lost in the noise."""
FASTEST_DRIFT = 2e-3
"""A delay that changes by more than this in a second belongs to a source that moves."""
UNEXPLAINED_SHARE = 0.3
"""One channel's drift must explain each pair's change to within this share of the drift."""
MOSTLY_CLEAR = 0.75
"""A second gives arrivals if this share of its pairs have a clear peak."""
SPLIT_DECIMALS = 6
"""Entries of an eigenvector that are zero to this many decimals belong to neither side."""
TINY_POWER = 1e-20


@dataclass(frozen=True)
class _Peaks:
    """The strongest extreme of each pair's curve. The arrays are (pairs,)."""

    graph: PairGraph
    delays: Floats
    """They are in seconds."""
    signs: Indices
    """A clear peak has 1, a clear dip -1, and anything else 0."""


class CorrelationFaults:
    """Counts the seconds of evidence for each channel being noisy, inverted or drifting."""

    def __init__(self, channels: int) -> None:
        self._noisy_seconds = np.zeros(channels, int)
        self._inverted_seconds = np.zeros(channels, int)
        self._drifting_seconds = np.zeros(channels, int)
        self._before: _Peaks | None = None
        self.drifted: Mask = np.zeros(channels, bool)
        """A channel that has drifted stays out of step, even when nothing shows it any more."""

    @property
    def flipped(self) -> Mask:
        """The channels to turn over. The next curves are taken to show them so."""
        flipped: Mask = self._inverted_seconds > 0
        return flipped

    @property
    def faults(self) -> dict[str, Mask]:
        return {
            "inverted": self._inverted_seconds >= INVERTED_AFTER,
            "noisy": self._noisy_seconds >= NOISY_AFTER,
            "drifting": self.drifted,
        }

    def observe(self, audio: Floats, correlator: Correlator, alive: Mask) -> Floats | None:
        """Judge a second that had a sound, and give its arrivals in seconds if they are clear."""
        graph, plan = correlator.graph, correlator.plan
        lags = np.arange(-plan.reach, plan.reach + 1)
        is_possible = abs(lags) <= graph.limits[:, None] * plan.grid_rate + LAG_SLACK
        both_alive = alive[graph.pairs].all(axis=1, keepdims=True)
        whole_curves = correlator.last_second() * both_alive
        curves = whole_curves * is_possible

        self._judge_noise(abs(curves).max(axis=1), graph, alive, audio, plan.rate)
        peaks = _peaks_of(curves, graph, plan.grid_rate)
        self._judge_polarity(peaks)
        self._judge_drift(peaks)
        if not (peaks.signs > 0).all():
            # With the channels in a wrong order, the true delays may seem impossible.
            peaks = _peaks_of(whole_curves, graph, plan.grid_rate)
        return _arrivals_of(peaks, plan.grid_rate)

    def pause(self) -> None:
        """Note that a second had no sound."""
        self._before = None

    def _judge_noise(
        self, strengths: Floats, graph: PairGraph, alive: Mask, audio: Floats, rate: float
    ) -> None:
        is_member = graph.incidence != 0
        best_own_pair = np.where(is_member, strengths, 0).max(axis=1)
        best_other_pair = np.where(is_member, 0, strengths).max(axis=1)
        hears = best_own_pair > HEARS
        is_deaf = (best_own_pair < DEAF) & (best_other_pair > CERTAIN) & alive
        if is_deaf.any():
            self._noisy_seconds += is_deaf & ~_swells_with(hears, audio, rate)
        self._noisy_seconds[hears] = 0

    def _judge_polarity(self, peaks: _Peaks) -> None:
        is_member, is_dip = abs(peaks.graph.incidence), peaks.signs < 0
        inverted = self.flipped
        if is_dip.sum() > 1:
            # One dip would not say which of its two channels is the inverted one.
            has_several_dips = is_member @ is_dip > 1
            inverted = inverted ^ (_minority(peaks) & has_several_dips)
        if 2 * inverted.sum() > len(inverted):
            inverted = ~inverted
        votes = np.where(inverted, 1, -1)
        clear_pairs = is_member @ abs(peaks.signs)
        votes[clear_pairs <= 1] = 0
        seconds = self._inverted_seconds + votes
        self._inverted_seconds = seconds.clip(-INVERTED_AFTER, 2 * INVERTED_AFTER)

    def _judge_drift(self, peaks: _Peaks) -> None:
        """A drifting clock moves all of one channel's delays alike, and none of the others."""
        before, self._before = self._before, peaks
        if before is None or before.graph is not peaks.graph:
            return
        is_clear = (peaks.signs > 0) & (before.signs > 0)
        changes = (peaks.delays - before.delays) * is_clear
        if is_clear.sum() < 3 or abs(changes).max() > FASTEST_DRIFT:
            return

        incidence = peaks.graph.incidence * is_clear
        clear_pairs = abs(incidence).sum(axis=1)
        drifts = incidence @ changes / np.maximum(clear_pairs, 1)
        unexplained = abs(changes - drifts[:, None] * incidence).max(axis=1)
        explains_all = unexplained < UNEXPLAINED_SHARE * abs(drifts)
        is_drifting = explains_all & (abs(drifts) > SLOWEST_DRIFT) & (clear_pairs > 1)
        towards_zero = -np.sign(self._drifting_seconds)
        self._drifting_seconds += np.where(is_drifting, np.sign(drifts).astype(int), towards_zero)
        self.drifted = self.drifted | (abs(self._drifting_seconds) >= DRIFTING_AFTER)


def _peaks_of(curves: Floats, graph: PairGraph, grid_rate: float) -> _Peaks:
    highest, deepest = curves.max(axis=1), -curves.min(axis=1)
    is_upright = highest > np.maximum(deepest, HEARS)
    is_inverted = deepest > np.maximum(UPSIDE_DOWN * highest, HEARS)
    signs = np.select([is_upright, is_inverted], [1, -1], default=0)

    reach, pairs = curves.shape[1] // 2, np.arange(len(curves))
    top = abs(curves).argmax(axis=1).clip(1, 2 * reach - 1)
    left, middle, right = (signs * curves[pairs, top + side] for side in (-1, 0, 1))
    offsets, _ = interpolate(left, middle, right)
    lags = top - reach + offsets
    signs *= _closes(np.where(signs, lags, np.nan), graph)
    return _Peaks(graph, lags / grid_rate, signs)


def _arrivals_of(peaks: _Peaks, grid_rate: float) -> Floats | None:
    """Fit arrivals to the clear pairs, if most are clear, and they agree and join all channels."""
    is_clear = peaks.signs > 0
    if is_clear.mean() < MOSTLY_CLEAR:
        return None
    incidence, delays = peaks.graph.incidence.T[is_clear], peaks.delays[is_clear]
    arrivals, _, rank, _ = np.linalg.lstsq(incidence, delays)
    agrees = abs(incidence @ arrivals - delays).max() * grid_rate < 1
    return arrivals if agrees and rank == peaks.graph.channels - 1 else None


def _minority(peaks: _Peaks) -> Mask:
    """Split the channels by polarity, and mark the smaller side.

    With polarities p of ±1, the pairs' signs make the matrix p pᵀ. Its leading eigenvector is p,
    and stays near it when some pairs are unclear or wrong.
    """
    graph = peaks.graph
    lower_triangle = np.zeros((graph.channels, graph.channels))
    lower_triangle[graph.second, graph.first] = peaks.signs
    leading = np.linalg.eigh(lower_triangle).eigenvectors[:, -1]
    sides = np.sign(leading.round(SPLIT_DECIMALS))
    # An eigenvector's own sign means nothing. In a tie, the first channel counts as upright.
    upright_side = np.sign(sides.sum() or sides[0])
    is_minority: Mask = sides * upright_side < 0
    return is_minority


def _swells_with(hearing: Mask, audio: Floats, rate: float) -> Mask:
    """Mark the channels whose level follows that of the `hearing` ones, as a distant one's does."""
    size = round(LEVEL_SECONDS * rate)
    differences = np.diff(audio)
    whole = differences.shape[1] // size * size
    pieces = differences[:, :whole].reshape(len(audio), -1, size)
    levels = np.log(np.vecdot(pieces, pieces) + TINY_POWER)
    levels -= levels.mean(axis=1, keepdims=True)
    theirs = levels[hearing].mean(axis=0)
    follows: Mask = levels @ theirs > IN_STEP * norm(levels, axis=1) * norm(theirs)
    return follows


def _closes(lags: Floats, graph: PairGraph) -> Mask:
    """Mark the pairs whose lag adds up with those of two others. A chance peak's does not."""
    between = np.full((graph.channels, graph.channels), np.nan)
    between[graph.first, graph.second] = lags
    between[graph.second, graph.first] = -lags
    through_each_third = between[graph.first] - between[graph.second]
    closes: Mask = (abs(through_each_third - lags[:, None]) < 1).any(axis=1)
    return closes

"""Curves, proposals, evidence, confidence, delays: the search, from left to right."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from gcc_phat.correlation import Curves
from gcc_phat.plan import LAGS_PER_PERIOD, MARGIN
from rtloc.arrays import Mask
from rtloc.search.delays import agreement, measurement_of, read_peaks
from rtloc.search.evidence import weigh
from rtloc.search.findings import Findings, sounds_of
from rtloc.search.grid import Grid
from rtloc.search.history import History, Leaders
from rtloc.search.layout import Layout
from rtloc.search.loudest import is_plain, loudest
from rtloc.search.model import Model
from rtloc.search.proposals import propose

SUPPORT, MASKING = 1.0, 0.15
"""The z-score that a fix needs from the newest run, lest a memory outlive its sound; and the
share of that run's clearest sound, whose side lobes lend support by chance."""


class Search:
    """Finds direct sounds among the usable microphones of a layout."""

    def __init__(self, layout: Layout, model: Model, least_confidence: float) -> None:
        self.layout, self._model, self._least_confidence = layout, model, least_confidence
        enough = len(layout.mics) >= 3
        self._stages = (Grid.of(layout), History(layout)) if enough else None

    def __call__(self, curves: Curves) -> Findings:
        layout, model = self.layout, self._model
        if self._stages is None:
            plain = np.flatnonzero(is_plain(curves))
            return Findings(unmeasured=tuple(sounds_of(curves, plain, 0, "channels")))
        if not len((curves := audible_runs(curves, layout)).times):
            return Findings()

        grid, history = self._stages
        proposals = propose(curves.z, layout, grid)
        evidence = weigh(curves, proposals, layout, grid)
        logits = model.ranking(evidence.features)[..., 0]
        leaders = history.lead(curves.times, proposals, evidence, logits)
        if not len(leaders.runs):
            return self._doubted(curves, is_plain(curves), leaders, np.zeros(0, bool))
        peaks = read_peaks(curves.z[leaders.runs], leaders.lags[:, None, None])
        lags, variances = (part[:, :, 0] for part in peaks)
        features = np.concatenate(
            [leaders.features, agreement(lags, variances, leaders.heard, layout)], 1
        )
        confidence = expit(model.confidence(features)[:, 0].astype(float))

        sure, found = confidence >= self._least_confidence, Findings()
        # The faster sources move, the less the memories say of where they are now.
        masking = MASKING * evidence.support.max(1)[leaders.runs]
        needed = np.maximum(np.maximum(SUPPORT, masking), leaders.unrest)
        (believed,) = (sure & (leaders.support > needed)).nonzero()
        if len(believed):
            # A long memory errs least for a still source, and a short one otherwise.
            errors = np.exp(model.precision(features[believed]))
            best, heard = (believed, errors.argmin(1)), leaders.heard[believed]
            measured = measurement_of(lags[best], variances[best], heard, errors.min(1), layout)
            sounds = sounds_of(curves, leaders.runs[believed], confidence[believed], "")
            found = Findings(tuple(sounds), (measured,))
        unexplained = is_plain(curves)
        unexplained[leaders.runs[believed]] = False
        return found + self._doubted(curves, unexplained, leaders, sure)

    def _doubted(self, curves: Curves, runs: Mask, leaders: Leaders, sure: Mask) -> Findings:
        """Say why these runs, which plainly hold a sound, give no fix.

        Where the loudest peaks add up, they go to the solver, which may know better.
        """
        if not runs.any():
            return Findings()
        doubts = np.full(len(runs), "closure")
        words = np.where(sure, "faint", np.where(leaders.contested, "echo", "weak"))
        doubts[leaders.runs[~leaders.is_second]] = words[~leaders.is_second]
        closes, measured = loudest(curves[runs], self.layout)
        closed, others = np.flatnonzero(runs)[closes], np.flatnonzero(runs)[~closes]
        return Findings(
            tuple(sounds_of(curves, closed, 0, doubts[closed])),
            (measured,) if measured else (),
            tuple(sounds_of(curves, others, 0, doubts[others])),
        )


def audible_runs(curves: Curves, layout: Layout) -> Curves:
    """The usable pairs, in runs where some memory's peaks stand above the highest of noise."""
    pairs = len(layout.pairs)
    if pairs < curves.z.shape[2] or curves.copies.any():
        # Channels that copy each other are silenced at once, before their health is judged.
        touches = layout.incidence != 0
        kept = ~(curves.copies[:, None, :pairs] @ touches.T @ touches)
        z, highest = curves.z[:, :, :pairs] * kept[..., None], curves.highest[:, :, :pairs] * kept
        curves = replace(curves, z=z, highest=highest)
    independent = 2 + 2 * (curves.z.shape[-1] - 2 * MARGIN) / LAGS_PER_PERIOD
    noise = np.sqrt(2 * np.log(independent)) + 1 / pairs**0.5
    audible = curves.highest.sum(2).max(1) > noise * pairs
    return curves if audible.all() else curves[audible]

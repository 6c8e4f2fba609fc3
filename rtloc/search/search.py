"""Curves, proposals, evidence, confidence, delays: the search, from left to right."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from gcc_phat.correlation import Curves
from gcc_phat.plan import LAGS_PER_PERIOD, MARGIN
from rtloc.arrays import Floats, Mask
from rtloc.search.delays import measurement_of, read_peaks
from rtloc.search.evidence import weigh
from rtloc.search.findings import Findings, Sound
from rtloc.search.grid import Grid
from rtloc.search.history import History, Leaders
from rtloc.search.layout import Layout
from rtloc.search.loudest import is_plain, loudest
from rtloc.search.model import Model
from rtloc.search.proposals import propose

SUPPORT = 1.5
"""The z-score that a fix needs from the newest run, lest a memory outlive its sound."""


class Search:
    """Finds direct sounds among the usable microphones of a layout."""

    def __init__(self, layout: Layout, model: Model, least_confidence: float) -> None:
        self.layout, self._model, self._least_confidence = layout, model, least_confidence
        enough = len(layout.mics) >= 3
        self._stages = (Grid.of(layout), History(layout)) if enough else None

    def __call__(self, curves: Curves) -> Findings:
        layout, model = self.layout, self._model
        if self._stages is None:
            times = curves.times[is_plain(curves)].tolist()
            return Findings(unmeasured=tuple(Sound(time, 0, "channels") for time in times))
        if not len((curves := audible_runs(curves, layout)).times):
            return Findings()

        grid, history = self._stages
        proposals = propose(curves.z, layout, grid)
        evidence = weigh(curves, proposals, layout, grid)
        logits = model.ranking(evidence.features)[..., 0]
        leaders = history.lead(curves.times, proposals, evidence, logits)
        confidence = expit(model.confidence(leaders.features)[:, 0].astype(float))

        sure = confidence >= self._least_confidence
        believed = sure & (leaders.support > SUPPORT)
        found = self._measured(curves, leaders[believed], confidence[believed])
        unexplained = is_plain(curves)
        unexplained[leaders.runs[believed]] = False
        return found + self._doubted(curves, unexplained, leaders, sure)

    def _measured(self, curves: Curves, leaders: Leaders, confidence: Floats) -> Findings:
        """From the memory that errs least: a long one for a still source, a short one otherwise."""
        if not len(confidence):
            return Findings()
        errors = np.exp(self._model.precision(leaders.features))
        best = curves.z[leaders.runs, errors.argmin(1)]
        lags, variances = read_peaks(best, leaders.lags[:, None])
        measured = measurement_of(
            lags[:, 0], variances[:, 0], leaders.heard, errors.min(1), self.layout
        )
        rows = zip(curves.times[leaders.runs].tolist(), confidence.tolist(), strict=True)
        return Findings(tuple(Sound(time, belief, "") for time, belief in rows), (measured,))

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
        rows = zip(curves.times[runs].tolist(), doubts[runs].tolist(), closes, strict=True)
        sounds = [(Sound(time, 0, doubt), closed) for time, doubt, closed in rows]
        return Findings(
            tuple(sound for sound, closed in sounds if closed),
            (measured,) if measured else (),
            tuple(sound for sound, closed in sounds if not closed),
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

"""Curves, proposals, evidence, confidence, delays: the search, from left to right."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from gcc_phat.correlation import Curves
from gcc_phat.plan import LAGS_PER_PERIOD, MARGIN
from rtloc.arrays import Indices
from rtloc.search.delays import agreement, measurement_of, read_peaks
from rtloc.search.doubts import doubted, is_plain
from rtloc.search.echoes import distant_echoes
from rtloc.search.evidence import weigh
from rtloc.search.findings import Findings, sounds_of
from rtloc.search.grid import Grid
from rtloc.search.hiss import SharedHiss
from rtloc.search.history import History
from rtloc.search.layout import Layout
from rtloc.search.leaders import Leaders, lead
from rtloc.search.model import Model
from rtloc.search.proposals import propose


class Search:
    """Finds direct sounds among the usable microphones of a layout."""

    def __init__(self, layout: Layout, model: Model, least_confidence: float) -> None:
        self.layout, self._model, self._least_confidence = layout, model, least_confidence
        self._hiss, enough = SharedHiss(layout), len(layout.mics) >= 3
        self._stages = (Grid.of(layout), History(layout)) if enough else None

    def __call__(self, curves: Curves) -> Findings:
        layout, model = self.layout, self._model
        if self._stages is None:
            plain = np.flatnonzero(is_plain(curves))
            return Findings(unmeasured=tuple(sounds_of(curves, plain, 0, "channels")))
        curves = audible_runs(self._hiss.removed_from(curves), layout)
        if not len(curves.times):
            return Findings()

        grid, history = self._stages
        proposals = propose(curves.z, layout, grid)
        evidence = weigh(curves, proposals, layout, grid)
        logits = model.ranking(evidence.features)[..., 0]
        leaders = lead(proposals, evidence, logits, history, curves.times)
        placed, found = self._believed(curves, leaders)
        unexplained = is_plain(curves)
        unexplained[placed] = False
        if unexplained.any():
            found += doubted(curves, unexplained, proposals, evidence, logits, layout)
        return found

    def is_lively(self, sample: int) -> bool:
        """Whether sources change too fast for long runs, as the audio before `sample` shows."""
        return self._stages is not None and self._stages[1].is_lively(sample)

    def _believed(self, curves: Curves, leaders: Leaders) -> tuple[Indices, Findings]:
        """The runs of the leaders that are sure enough, and their ranges."""
        if not len(leaders.runs):
            return leaders.runs, Findings()
        layout, model = self.layout, self._model
        peaks = read_peaks(curves.z[leaders.runs], leaders.lags[:, None, None])
        lags, variances = (part[:, :, 0] for part in peaks)
        exactness = agreement(lags, variances, leaders.heard, layout)
        echoes = distant_echoes(curves, leaders.runs, leaders.lags, leaders.heard, layout)
        features = np.concatenate([leaders.features, exactness, echoes], 1)
        confidence = expit(model.confidence(features)[:, 0].astype(float))
        (sure,) = (confidence >= self._least_confidence).nonzero()
        if not len(runs := leaders.runs[sure]):
            return runs, Findings()
        # A long memory errs least for a still source, and a short one otherwise.
        errors = np.exp(model.precision(features[sure]))
        best, heard = (sure, errors.argmin(1)), leaders.heard[sure]
        measured = measurement_of(lags[best], variances[best], heard, errors.min(1), layout)
        return runs, Findings(tuple(sounds_of(curves, runs, confidence[sure], "")), (measured,))


def audible_runs(curves: Curves, layout: Layout) -> Curves:
    """The usable pairs, in runs where some memory's peaks stand above the highest of noise."""
    pairs = len(layout.pairs)
    if pairs < curves.z.shape[2] or curves.copies.any():
        # Channels that copy each other are silenced at once, before their health is judged.
        touches = layout.incidence != 0
        kept = ~(curves.copies[:, None, :pairs] @ touches.T @ touches)
        z, highest = curves.z[:, :, :pairs] * kept[..., None], curves.highest[:, :, :pairs] * kept
        wide = curves.wide[:, :pairs] * kept[:, 0, :, None]
        curves = replace(curves, z=z, wide=wide, highest=highest)
    independent = 2 + 2 * (curves.z.shape[-1] - 2 * MARGIN) / LAGS_PER_PERIOD
    noise = np.sqrt(2 * np.log(independent)) + 1 / pairs**0.5
    audible = curves.highest.sum(2).max(1) > noise * pairs
    return curves if audible.all() else curves[audible]

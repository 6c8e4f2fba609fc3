"""Curves, proposals, evidence, confidence, delays: the search, from left to right."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from gcc_phat.correlation import Layers
from gcc_phat.smoothing import Curves
from rtloc.arrays import Indices
from rtloc.search.audible import audible
from rtloc.search.delays import agreement, read_peaks
from rtloc.search.doubts import doubted, is_plain
from rtloc.search.echoes import distant_echoes
from rtloc.search.evidence import FEWEST_MICS, weigh
from rtloc.search.features import Features
from rtloc.search.findings import Findings, Ratings, Sound, Working
from rtloc.search.grid import Grid
from rtloc.search.history import History
from rtloc.search.hypotheses import choose_hypotheses
from rtloc.search.layout import Layout
from rtloc.search.model import Model
from rtloc.search.proposals import propose


class Search:
    """Finds direct sounds among the usable microphones of a layout."""

    def __init__(self, layout: Layout, model: Model, least_confidence: float) -> None:
        self.layout = layout
        self._has_enough_mics = len(layout.mics) >= FEWEST_MICS
        if self._has_enough_mics:
            layer = partial(_LayerSearch, layout, Grid.of(layout), model, least_confidence)
            self._foreground = layer()
            self._background = layer()

    def __call__(self, layers: Layers) -> Findings:
        if not self._has_enough_mics:
            curves = layers.foreground
            plain = np.flatnonzero(is_plain(curves)).tolist()
            return Findings(unmeasured=tuple(Sound.of(curves, n, doubt="channels") for n in plain))
        findings = self._foreground(layers.foreground)
        if layers.background is not None:
            findings += self._background(layers.background)
        return findings

    def forget(self) -> None:
        """Begin afresh, for audio that does not follow on."""
        if self._has_enough_mics:
            for layer in (self._foreground, self._background):
                layer.history = History(self.layout)

    def is_lively(self, sample: int) -> bool:
        """Tell whether the audio before `sample` shows sources too quick for long segments."""
        return self._has_enough_mics and self._foreground.history.is_lively(sample)


class _LayerSearch:
    """The search of the foreground, or that of the background. Each has a history of its own."""

    def __init__(self, layout: Layout, grid: Grid, model: Model, least_confidence: float) -> None:
        self._layout = layout
        self._grid = grid
        self._model = model
        self._least_confidence = least_confidence
        self.history = History(layout)

    def __call__(self, curves: Curves) -> Findings:
        layout = self._layout
        curves = audible(curves, layout)
        if not len(curves):
            return Findings()

        proposals = propose(curves.z, layout, self._grid)
        evidence = weigh(curves, proposals, layout, self._grid)
        logits = self._model.ranking(evidence.features)[..., 0]
        hypotheses = choose_hypotheses(proposals, evidence, logits, self.history, curves.times)
        placed, findings = self._believed(Working(curves, proposals, evidence, logits, hypotheses))

        is_unexplained = is_plain(curves) & ~curves.context.is_background
        is_unexplained[placed] = False
        if is_unexplained.any():
            unexplained = np.flatnonzero(is_unexplained)
            findings += doubted(curves, unexplained, proposals, evidence, logits, layout)
        return findings

    def _believed(self, working: Working) -> tuple[Indices, Findings]:
        """Measure the hypotheses that are sure enough, and also give their segments."""
        curves, hypotheses = working.curves, working.hypotheses
        layout, model = self._layout, self._model
        segments, lags, heard = hypotheses.segments, hypotheses.lags, hypotheses.heard
        if not len(segments):
            return segments, Findings(workings=(working,))
        peaks = read_peaks(curves.z[segments], lags[:, None, None])[:, :, 0]
        named = agreement(peaks, heard, layout)
        named |= distant_echoes(curves, segments, lags, heard, layout)
        features = hypotheses.features.beside(Features.of(segments.shape, named))
        confidences = expit(model.confidence(features)[:, 0].astype(float))
        ratings = Ratings(confidences, peaks, np.exp(model.precision(features)), heard)
        workings = (replace(working, ratings=ratings),)
        sure = np.flatnonzero(confidences >= self._least_confidence)
        if not len(sure):
            return sure, Findings(workings=workings)

        sounds = tuple(Sound.of(curves, segments[n], confidences[n]) for n in sure)
        return segments[sure], Findings(
            sounds, (ratings.measured(sure, layout),), workings=workings
        )

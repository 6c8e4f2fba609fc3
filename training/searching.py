"""Plays a scene to a node, and keeps what its search found before any network had a say."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gcc_phat.rows import Rows
from gcc_phat.smoothing import Curves
from rtloc.arrays import Floats
from rtloc.estimation.estimator import Solved
from rtloc.front_end import Heard
from rtloc.node import Node
from rtloc.search.delays import read_peaks
from rtloc.search.echoes import distant_echoes
from rtloc.search.evidence import Evidence
from rtloc.search.features import Features
from rtloc.search.findings import Working
from rtloc.search.hypotheses import is_eligible
from rtloc.search.layout import Layout
from rtloc.search.proposals import Proposals
from training.scenes import Scene
from training.truth import Truth, loud_windows


@dataclass(frozen=True)
class Segments(Rows):
    """All that is known of some segments. Large fields have half precision, to save memory."""

    times: Floats
    proposals: Proposals
    evidence: Evidence
    peak_offsets: Floats
    """Each exact peak less its whole lag, (segments, proposals, smoothings, pairs)."""
    peak_deviations: Floats
    """The root of its variance, which half precision can still hold."""
    distant_echoes: Features
    """They are zero for proposals that cannot become hypotheses."""


@dataclass(frozen=True)
class Searched:
    """The audible segments of one layer of a scene, with the truth at each."""

    layout: Layout
    segments: Segments
    truth: Truth
    has_shifted_peaks: bool


@dataclass(frozen=True)
class SearchedScene:
    """All that is kept of a scene."""

    array_kind: str
    sound_kind: str
    windows: int
    """The quarter-seconds of sound that are to be found."""
    layers: list[Searched]


def search(scene: Scene) -> SearchedScene:
    """Search its foreground and its background, where those are audible."""
    # A stretch ends when the node leaves a channel out or takes it back, and begins a new search.
    stretches: dict[tuple[Layout, bool], list[Segments]] = {}

    def keep(heard: Heard, _: Solved) -> None:
        for working in heard.findings.workings:
            is_background = bool(working.curves.context.is_background[0])
            stretch = stretches.setdefault((heard.layout, is_background), [])
            stretch.append(_segments(working, heard.layout))

    Node(scene.tables | {"speech": {"enabled": False}}, scene.rate, observer=keep).push(scene.audio)

    searched = []
    for (layout, _), parts in stretches.items():
        segments = Segments.joined(parts)
        truth = Truth.at(scene, layout, segments.times)
        searched.append(Searched(layout, segments, truth, scene.has_shifted_peaks))
    windows = sum(len(loud_windows(source, scene)) for source in scene.sources)
    return SearchedScene(scene.site.kind, scene.sound_kind, windows, searched)


def _segments(working: Working, layout: Layout) -> Segments:
    curves, proposals, evidence = working.curves, working.proposals, working.evidence
    peaks = read_peaks(curves.z, proposals.lags[:, None]).map(lambda field: field.swapaxes(1, 2))
    return Segments(
        times=curves.times,
        proposals=proposals,
        evidence=replace(evidence, features=evidence.features.map(_halved)),
        peak_offsets=_halved(peaks.lags - proposals.lags[:, :, None]),
        peak_deviations=_halved(np.sqrt(peaks.variances)),
        distant_echoes=_distant_echoes(curves, proposals, evidence, layout),
    )


def _distant_echoes(
    curves: Curves, proposals: Proposals, evidence: Evidence, layout: Layout
) -> Features:
    eligible = is_eligible(proposals, evidence)
    segments, _ = eligible.nonzero()
    lags, heard = proposals.lags[eligible], evidence.heard[eligible]
    found = Features.of(segments.shape, distant_echoes(curves, segments, lags, heard, layout))
    values = np.zeros((*eligible.shape, found.values.shape[1]), np.float16)
    values[eligible] = found.values
    return Features(values, found.widths)


def _halved(values: Floats) -> Floats:
    return values.astype(np.float16)

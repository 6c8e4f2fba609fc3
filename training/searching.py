"""Runs the stages of the search that need no network on a scene, and keeps what they find."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gcc_phat.correlation import Correlator, Layers
from gcc_phat.rows import Rows
from gcc_phat.smoothing import Curves
from rtloc.arrays import Floats
from rtloc.config.files import config_of
from rtloc.config.models import node_solver_of
from rtloc.search.audible import audible
from rtloc.search.delays import read_peaks
from rtloc.search.echoes import distant_echoes
from rtloc.search.evidence import Evidence, weigh
from rtloc.search.features import Features
from rtloc.search.grid import Grid
from rtloc.search.hypotheses import is_eligible
from rtloc.search.layout import Layout
from rtloc.search.proposals import Proposals, propose
from training.chance import happens
from training.scenes import Scene, render
from training.sites import SWAY
from training.truth import Truth

LIVELY_SHARES = {"walking": 0.7, "turns": 0.15, "still": 0.02}
"""How often a node searches a second step by step, by what it has just heard."""
LIVELY_SINCE, LIVELY_UNTIL = 2.0, 0.5
"""What it has just heard lies between so many seconds before."""
OFTEN_SHARE = 0.5
"""In so many scenes the background is searched often throughout, as that of a new source is."""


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


def search(seed: list[int], lived_in: float, *, is_field: bool = False) -> list[Searched]:
    """Render one scene, and search its foreground and its background, where those are audible."""
    scene = render(seed, lived_in, is_field=is_field)
    config = config_of(scene.tables)
    layout = Layout.of(config, node_solver_of(config), scene.rate)
    grid = Grid.of(layout)
    found: dict[bool, list[Segments]] = defaultdict(list)
    for layers in _layers(scene, layout, np.random.default_rng([*seed, 1])):
        for is_background, curves in ((False, layers.foreground), (True, layers.background)):
            heard = None if curves is None else audible(curves, layout)
            if heard:
                found[is_background].append(_segments(heard, layout, grid))

    searched = []
    for parts in found.values():
        segments = Segments.joined(parts)
        truth = Truth.at(scene, layout, segments.times)
        searched.append(Searched(layout, segments, truth, scene.has_shifted_peaks))
    return searched


def _layers(scene: Scene, layout: Layout, rng: np.random.Generator) -> Iterator[Layers]:
    correlator = Correlator(layout.plan, layout.graph)
    correlator.background.is_wanted_often = happens(rng, OFTEN_SHARE)
    for second, start in enumerate(range(0, len(scene.audio), scene.rate)):
        correlator.step_by_step = happens(rng, _lively_share(scene, second))
        audio = scene.audio[start : start + scene.rate]
        for first in range(0, len(audio), layout.batch):
            layers = correlator.push(audio[first : first + layout.batch].T)
            if layers is not None:
                yield layers


def _lively_share(scene: Scene, second: int) -> float:
    """Stand in for the node's own rule, which needs the networks that are yet to be fitted."""
    since, until = second - LIVELY_SINCE, second - LIVELY_UNTIL
    sounding = [source for source in scene.sources if source.sounded(since, until)]
    heard = [source.emitter for source in sounding if not source.is_ambience]
    if any(emitter.pace > SWAY for emitter in heard):
        return LIVELY_SHARES["walking"]
    takes_turns = any(emitter is not heard[0] for emitter in heard)
    return LIVELY_SHARES["turns" if takes_turns else "still"]


def _segments(curves: Curves, layout: Layout, grid: Grid) -> Segments:
    proposals = propose(curves.z, layout, grid)
    evidence = weigh(curves, proposals, layout, grid)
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

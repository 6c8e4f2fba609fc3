"""What a ranking network makes of a searched scene: its hypotheses, with the truth at each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rtloc.arrays import Floats, Indices, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import Peaks, agreement, measurement_of
from rtloc.search.features import Features
from rtloc.search.history import History
from rtloc.search.hypotheses import choose_hypotheses
from rtloc.search.layout import Layout
from rtloc.search.model import Network
from training.searching import Searched
from training.truth import Truth

WALKER_KEPT = 2
"""A walker is searched step by step, and would dominate, so only this many segments are kept."""
WALKER_OUT_OF = 5
"""They are kept out of every run of this many."""


@dataclass(frozen=True)
class Ranked:
    """A scene's hypotheses, with the truth at each. The arrays are (n, ...)."""

    layout: Layout
    truth: Truth
    features: Features
    segments: Indices
    heard: Mask
    peaks: Peaks
    """They are (n, smoothings, pairs)."""

    @classmethod
    def of(cls, scene: Searched, ranking: Network) -> Ranked:
        layout, found = scene.layout, scene.segments
        logits = ranking(found.evidence.features)[..., 0]
        history = History(layout)
        chosen = choose_hypotheses(found.proposals, found.evidence, logits, history, found.times)
        picked = (chosen.segments, chosen.proposals)
        peaks = Peaks(
            lags=chosen.lags[:, None] + found.peak_offsets[picked],
            variances=found.peak_deviations[picked].astype(np.float32) ** 2,
        )
        exactness = Features.of(chosen.segments.shape, agreement(peaks, chosen.heard, layout))
        return cls(
            layout=layout,
            truth=scene.truth[chosen.segments],
            features=chosen.features.beside(exactness, found.distant_echoes[picked]),
            segments=chosen.segments,
            heard=chosen.heard,
            peaks=peaks,
        )

    def thinned(self) -> Ranked:
        """Keep only some of the segments, if someone walks."""
        if not self.truth.walking.any():
            return self
        return self._only(self.segments % WALKER_OUT_OF < WALKER_KEPT)

    def sampled(self, share: float, rng: np.random.Generator) -> Ranked:
        """Keep about that share of the segments, each with all its hypotheses."""
        is_kept = rng.random(self.segments.max(initial=0) + 1) < share
        return self._only(is_kept[self.segments])

    def _only(self, is_kept: Mask) -> Ranked:
        rows = {name: field[is_kept] for name, field in vars(self).items() if name != "layout"}
        return replace(self, **rows)

    def measured(self, smoothings: Indices | int, error: Floats) -> Measurement:
        peaks = self.peaks[np.arange(len(error)), smoothings]
        return measurement_of(peaks, self.heard, error, self.layout)

"""The leading proposals of each run, and what the last few seconds say of them."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Indices, Mask
from rtloc.search.evidence import Evidence
from rtloc.search.layout import Layout
from rtloc.search.lookup import likeness
from rtloc.search.proposals import PEAK_WIDTH, Proposals

REMEMBERED = 80
SPANS = (6.0, 30.0)
"""In steps: a syllable, and a phrase."""
BRISK = 2.0
"""Metres a second by which a range difference changes as someone walks."""
SOURCES = 2
"""How many a run can place."""

RIVALS = {
    "logit": "the ranking model's verdict",
    "kin_logit": "that of the best one which shares some of its peaks: its echo, or its source",
    "stranger_logit": "that of the best one which shares none",
    "stranger_gap": "how far that one's lags are from these: a walker's trail is close",
    "is_second": "whether another source leads this run",
}
PAST = {
    "here": "the belief that past runs put on the same peaks",
    "nearby": "that on peaks from which a walker could have come",
    "kin": "that on proposals which share only some of its peaks",
    "elsewhere": "that on proposals which share none",
    "sharp_here": "the belief on the same peaks in runs whose own audio showed them clearly",
    "sharp_nearby": "that on peaks nearby but not the same: the source is on the move",
    "sharp_kin": "that on proposals which are nearby in only some pairs: this may be their echo",
}
MOTION = {
    "moved": "how far it is from the last clear leaders nearby",
    "unrest": "the same for recent leaders anywhere: around a walker, echoes come and go",
}
FEATURES = (*RIVALS, *(f"{name}_{span:g}" for name in PAST for span in SPANS), *MOTION)
"""They follow the evidence's own. A number is a span of steps."""


@dataclass(frozen=True)
class Leaders:
    """Up to SOURCES proposals a run, in order of time. Each field is (n, ...)."""

    runs: Indices
    proposals: Indices
    lags: Floats
    heard: Mask
    support: Floats
    unrest: Floats
    """The feature: under 1 while sources stand still, and about 3 while one walks."""
    is_second: Mask
    contested: Mask
    """Whether a proposal that shares some of its peaks is about as likely."""
    features: Floats


class History:
    """Remembers the leaders' lags and how much the ranking model believed them."""

    def __init__(self, layout: Layout) -> None:
        # A sample of the pairs tells places apart as well as all of them.
        self._pairs = slice(None, None, -(-len(layout.pairs) // 12))
        self._lags = np.zeros((0, len(layout.pairs[self._pairs])), np.float32)
        self._belief, self._when = np.zeros((0, 2), np.float32), np.zeros(0)
        self._moved = np.zeros(0, np.float32)
        self._step = layout.plan.step
        aperture = layout.solver.geometry.aperture
        self._width = min(PEAK_WIDTH, max(aperture / layout.lag / 4, 1.5))
        # At a metre from a small array, a walker changes its lags by only a part of a stride.
        self._pace = BRISK * min(aperture, 1) * self._step / layout.plan.rate / layout.lag
        self._longest_walk = aperture / layout.lag / 4

    def lead(
        self, times: Floats, proposals: Proposals, evidence: Evidence, logits: Floats
    ) -> Leaders:
        """The best proposal of each run, and the best that shares no peaks with it."""
        logits, runs = np.where(proposals.is_new, logits, -12).clip(-12, 12), np.arange(len(times))
        first = logits.argmax(1)
        apart = np.where(proposals.alike[runs, first] < 0.3, logits, -12)
        runs, is_second = np.array([logits.max(1) > -5, apart.max(1) > -3]).T.nonzero()
        picked = runs, np.where(is_second, apart.argmax(1)[runs], first[runs])

        alike, others = proposals.alike[picked], logits[runs]
        kin = np.where((alike >= 0.3) & (alike < 0.7), others, -12).max(1, initial=-12)
        strangers = np.where(alike < 0.3, others, -12)
        lags, logit, support = proposals.lags[picked], logits[picked], evidence.support[picked]
        gap = abs(lags - proposals.lags[runs, strangers.argmax(1)]).max(1) / self._longest_walk
        belief = (support[:, None] / 4 - [0, 1]).clip(0, 1) / (1 + np.exp(-logit[:, None]))
        past = self._recall(times[runs] / self._step, lags[:, self._pairs], belief)
        columns = logit / 4, kin / 4, strangers.max(1) / 4, np.log(gap.clip(0.02, 2)), is_second
        rivals = np.array(columns, np.float32).T
        features = np.concatenate([evidence.features[picked], rivals, past], 1)
        heard, contested = evidence.heard[picked], kin > logit - 3
        return Leaders(
            *picked, lags, heard, support, past[:, -1], is_second > 0, contested, features
        )

    def _recall(self, when: Floats, lags: Floats, belief: Floats) -> Floats:
        self._when = np.concatenate([self._when, when])
        self._lags = np.concatenate([self._lags, lags])
        self._belief = np.concatenate([self._belief, belief], dtype=np.float32)
        age = (when[:, None] - self._when).astype(np.float32)
        decay = np.exp(-abs(age[..., None]) / np.array(SPANS, np.float32))
        weight = ((age > 0) & (age <= REMEMBERED))[..., None] * decay

        gaps = lags[:, None] - self._lags
        alike = likeness(gaps, self._width)
        walk = np.minimum(self._pace * abs(age), self._longest_walk)[..., None]
        walked = likeness(gaps, self._width + walk)
        here, nearby, (belief, sharp) = alike**4, walked**4, self._belief.T
        kin, walking_kin = (6.75 * share * (1 - share) ** 2 for share in (alike, walked))
        kinds = np.array([here, nearby, kin, (1 - alike) ** 4, here, nearby - here, walking_kin])
        kinds[:4] *= belief
        kinds[4:] *= sharp

        trail, anywhere = nearby * sharp * weight[..., 0], sharp * weight[..., 1]
        moved = np.log1p(np.vecdot(trail, abs(gaps).max(-1, initial=0)) / (trail.sum(1) + 0.01))
        self._moved = np.concatenate([self._moved, moved])
        unrest = anywhere @ self._moved / (anywhere.sum(1) + 0.1)

        recent = self._when >= self._when.max(initial=0) - REMEMBERED
        self._when, self._lags, self._belief, self._moved = (
            a[recent] for a in (self._when, self._lags, self._belief, self._moved)
        )
        sums = np.log1p(3 * kinds.swapaxes(0, 1) @ weight)
        sums = sums.reshape(len(lags), len(PAST) * len(SPANS))
        return np.concatenate([sums, moved[:, None], unrest[:, None]], 1)

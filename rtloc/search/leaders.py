"""The few proposals of each run that are worth a confidence, and what speaks against them."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Indices, Mask
from rtloc.search import history
from rtloc.search.evidence import Evidence
from rtloc.search.history import History
from rtloc.search.proposals import KIN, Proposals

MOST, HOPELESS = 4, -4.0
"""Leaders in a run, and the log-odds below which a proposal is none."""
SUPPORT = 1.0
"""The z-score that a leader needs from the newest run, lest a memory outlive its sound."""

STANDING = {
    "logit": "the ranking model's verdict",
    "rank": "how many proposals of its run are ahead of it",
    "support": "the z-score of the newest run alone",
}
RIVALRY = {
    "kin_logit": "the verdict on the best other that shares peaks with it: its echo, or its source",
    "stranger_logit": "that on the best one which shares none",
    "rival_alike": "the share of its peaks that its rival has: the best other leader",
    "rival_gap": "how far the rival's lags are from its own: a walker's trail is close",
}
OWN = (*STANDING, *history.FEATURES)
FEATURES = (*OWN, *(f"rival_{name}" for name in OWN), *RIVALRY)
"""They follow the evidence's own."""


@dataclass(frozen=True)
class Leaders:
    """In order of time, and the likeliest of a run first. Each field is (n, ...)."""

    runs: Indices
    proposals: Indices
    lags: Floats
    heard: Mask
    features: Floats


def may_lead(proposals: Proposals, evidence: Evidence) -> Mask:
    return proposals.is_new & (evidence.support > SUPPORT)


def lead(
    proposals: Proposals, evidence: Evidence, logits: Floats, past: History, times: Floats
) -> Leaders:
    """Choose by the ranking model's `logits` (runs, proposals), and add them to the `past`."""
    logits = np.where(may_lead(proposals, evidence), logits, -12).clip(-12, 12)
    order = (-logits).argsort()[:, :MOST]
    runs, ranks = (np.sort(-logits)[:, :MOST] < -HOPELESS).nonzero()
    picked = runs, order[runs, ranks]
    lags, logit, support = proposals.lags[picked], logits[picked], evidence.support[picked]
    standing = np.array([logit / 4, ranks, np.log(support)], np.float32).T
    own = np.concatenate([standing, past.recall(times[runs], lags, logit, support)], 1)

    # The first one's rival is the second, if there is one, and the others' is the first.
    itself = np.arange(len(runs))
    rival = itself - ranks + (np.concatenate([ranks[1:], ranks[:1]]) == 1)
    alike, others = proposals.alike[picked], logits[runs]
    rivalry = (
        np.where((alike >= KIN) & (alike < 1 - KIN), others, -12).max(1) / 4,
        np.where(alike < KIN, others, -12).max(1) / 4,
        alike[itself, picked[1][rival]],
        np.log((abs(lags - lags[rival]).max(1) / past.longest_walk).clip(0.02, 2)),
    )
    rivals = own[rival] * (rival != itself)[:, None]
    features = np.concatenate([evidence.features[picked], own, rivals, np.array(rivalry).T], 1)
    return Leaders(*picked, lags, evidence.heard[picked], features)

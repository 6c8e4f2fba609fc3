"""Chooses the *hypotheses*: the few proposals of each segment that are worth a confidence."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, Mask
from rtloc.search.evidence import Evidence
from rtloc.search.features import Features
from rtloc.search.history import History
from rtloc.search.lookup import ALIKE, RELATED
from rtloc.search.proposals import Proposals

MOST_HYPOTHESES = 4
"""In one segment."""
HOPELESS = -4.0
"""A proposal with lower log-odds than this, which is 2%, is no hypothesis."""
SUREST = 12
"""Log-odds are limited to this either way. The lower limit also stands for no proposal at all."""
LOGIT_UNIT = 4
"""Log-odds are divided by this as features."""
LEAST_SUPPORT = 1.0
"""A hypothesis needs this z-score from the newest segment, or it would outlive its sound."""
RIVAL_GAPS = (0.02, 2)
"""The limits of the distance to a rival, in longest walks."""


@dataclass(frozen=True)
class Hypotheses(Rows):
    """They are in order of time, with the likeliest of a segment first. Each field is (n, ...)."""

    segments: Indices
    proposals: Indices
    """These two say which proposal each one is."""
    lags: Floats
    heard: Mask
    features: Features
    """The evidence's features, and then those of its past and of its rivals."""


def is_eligible(proposals: Proposals, evidence: Evidence) -> Mask:
    """Mark the proposals that may become hypotheses, whatever the ranking says."""
    return proposals.is_new & (evidence.support > LEAST_SUPPORT)


def choose_hypotheses(
    proposals: Proposals, evidence: Evidence, logits: Floats, history: History, times: Floats
) -> Hypotheses:
    """Choose by the ranking's `logits` (segments, proposals), and add the chosen to `history`.

    `times` holds each segment's moment, in samples.
    """
    logits = np.where(is_eligible(proposals, evidence), logits, -SUREST).clip(-SUREST, SUREST)
    segments, indices, ranks = _best_ranked(logits)
    chosen = proposals[segments, indices]
    known = evidence[segments, indices]
    logit = logits[segments, indices]

    standing = {"logit": logit / LOGIT_UNIT, "rank": ranks, "support": np.log(known.support)}
    past = history.recall(times[segments], chosen.lags, logit, known.support)
    own = Features.of(ranks.shape, standing | past)

    rivals = rivals_of(ranks)
    competition = _competition(chosen, logits[segments], indices, rivals, history.longest_walk)
    features = known.features.beside(own, _rival_features(own, rivals), competition)
    return Hypotheses(segments, indices, chosen.lags, known.heard, features)


def _best_ranked(logits: Floats) -> tuple[Indices, Indices, Indices]:
    """List the best proposals that are not hopeless: their segments, indices and ranks from 0."""
    order = (-logits).argsort()[:, :MOST_HYPOTHESES]
    best_logits = np.take_along_axis(logits, order, axis=1)
    segments, ranks = (best_logits > HOPELESS).nonzero()
    return segments, order[segments, ranks], ranks


def rivals_of(ranks: Indices) -> Indices:
    """Find each hypothesis's *rival*, the best other one of its segment. A lone one gets itself.

    >>> rivals_of(np.array([0, 0, 1, 2, 0])).tolist()
    [0, 2, 1, 1, 4]
    """
    rivals = np.arange(len(ranks)) - ranks
    runners_up = np.flatnonzero(ranks == 1)
    rivals[runners_up - 1] = runners_up
    return rivals


def _rival_features(own: Features, rivals: Indices) -> Features:
    """Give each hypothesis the features of its rival, or zeros if it has none."""
    features = own[rivals].renamed("rival_")
    is_alone = rivals == np.arange(len(rivals))
    features.values[is_alone] = 0
    return features


def _competition(
    chosen: Proposals, logits: Floats, indices: Indices, rivals: Indices, longest_walk: float
) -> Features:
    """Compare each with the other proposals of its segment, whose `logits` are (n, proposals)."""
    is_unrelated = chosen.overlaps < RELATED
    is_related = ~is_unrelated & (chosen.overlaps < ALIKE)
    rival_gap = abs(chosen.lags - chosen.lags[rivals]).max(axis=1) / longest_walk
    named = {
        # A proposal that shares only some of its peaks is its echo, or its source.
        "best_related_logit": np.where(is_related, logits, -SUREST).max(axis=1) / LOGIT_UNIT,
        "best_unrelated_logit": np.where(is_unrelated, logits, -SUREST).max(axis=1) / LOGIT_UNIT,
        "overlap_with_rival": chosen.overlaps[np.arange(len(rivals)), indices[rivals]],
        # A walker's rival is commonly its own trail, close behind.
        "distance_to_rival": np.log(rival_gap.clip(*RIVAL_GAPS)),
    }
    return Features.of(rivals.shape, named)

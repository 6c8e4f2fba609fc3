"""Shares out the probability among places that compete for the same observations.

An observation is of one source at most. So two places that use the same one are *rivals*, and
cannot both be sources.
"""

import numpy as np

from rtloc.arrays import TINY, Floats, Indices, Mask

MOST_PLACES = 10
"""All the subsets of this many places are tried."""
SUBSETS = ((np.arange(2**MOST_PLACES)[:, None] >> np.arange(MOST_PLACES)) % 2).astype(np.float32)
"""Row n holds the binary digits of n, so the first 2^k rows are the subsets of k places."""
NEGLIGIBLE = 0.01


def probabilities(odds: Floats, uses: Mask) -> Floats:
    """Give each place's probability of being a source.

    `odds` (places,) would hold if it had no rival, and `uses` (places, observations) marks what it
    rests on. Of the places that are the same but for an observation more or less, the likeliest
    gets the probability of them all, and the others get none.
    """
    are_rivals = uses @ uses.T
    marginals = _marginals(odds, are_rivals)
    remaining = np.where(uses.any(axis=1), marginals, 0)
    pooled = np.zeros(len(odds))
    while remaining.max() > NEGLIGIBLE:
        place = int(remaining.argmax())
        pooled[place] = min(marginals[_is_same_source(uses, place)].sum(), 1)
        remaining[are_rivals[place]] = 0
    return pooled


def _is_same_source(uses: Mask, place: int) -> Mask:
    """Mark the places that use only observations of this one, or all of them and more."""
    adds_some = (uses & ~uses[place]).any(axis=1)
    lacks_some = (~uses & uses[place]).any(axis=1)
    return np.asarray(~(adds_some & lacks_some))


def _marginals(odds: Floats, are_rivals: Mask) -> Floats:
    """Sum, for each place, the probabilities of all the sets without rivals that it is in."""
    log_odds = np.log(odds + TINY)
    contenders = _contenders(log_odds, are_rivals)
    subsets = SUBSETS[: 2 ** len(contenders), : len(contenders)]
    rival_pairs = np.tril(are_rivals[np.ix_(contenders, contenders)], k=-1).astype(np.float32)
    rivalries = np.vecdot(subsets @ rival_pairs, subsets)
    peaceful = subsets[rivalries == 0]

    set_log_odds = peaceful @ log_odds[contenders]
    chances = np.exp(set_log_odds - set_log_odds.max())
    marginals = np.zeros(len(odds))
    marginals[contenders] = chances @ peaceful / chances.sum()
    return marginals


def _contenders(log_odds: Floats, are_rivals: Mask) -> Indices:
    """Choose the places that are least outdone by a rival, and of those the likeliest."""
    best_rival = np.where(are_rivals, log_odds, 0).max(axis=1)
    return np.lexsort((-log_odds, best_rival - log_odds))[:MOST_PLACES]

"""Which pairs of channels are correlated."""

from itertools import combinations

import numpy as np

from gcc_phat.plan import Array

MOST_HUBS = 6
"""Every channel is paired with this many hubs, so the cost is linear in the channels."""


class PairGraph:
    def __init__(self, lag_limits: Array, usable: Array) -> None:
        channels, self.usable = len(lag_limits), usable
        self.hubs = _spread_out(lag_limits, usable)
        pairs = [p for p in combinations(range(channels), 2) if set(p) & set(self.hubs.tolist())]
        self.pairs = np.array(pairs)
        self.first, self.second = self.pairs.T.copy()
        self.limits = lag_limits[self.first, self.second]
        self.incidence = (np.eye(channels)[self.second] - np.eye(channels)[self.first]).T
        """(channels, pairs): +1 at a pair's second channel and -1 at its first."""

        index = {pair: i for i, pair in enumerate(pairs)}
        self.triples = np.array(list(combinations(self.hubs.tolist(), 3)))
        self.sides = np.array(
            [[index[side] for side in combinations(triple, 2)] for triple in self.triples.tolist()]
        )
        """For each triple (a, b, c), its pairs ab, ac and bc."""
        index |= {(j, i): len(pairs) + p for (i, j), p in index.items()}
        self.links = np.array(
            [[index.get((hub, k), 0) for hub in self.hubs.tolist()] for k in range(channels)]
        )
        """(channels, hubs): the pair from hub to channel; past the last pair, those reversed."""
        self.linked = np.arange(channels)[:, None] != self.hubs


def _spread_out(lag_limits: Array, usable: Array) -> Array:
    """Usable channels first, each the furthest from those before it."""
    penalty = np.where(usable, 0, 2 * lag_limits.max())
    hubs = [int((lag_limits.max(1) - penalty).argmax())]
    while len(hubs) < min(len(lag_limits), MOST_HUBS):
        gap = lag_limits[hubs].min(0) - penalty
        gap[hubs] = -np.inf
        hubs.append(int(gap.argmax()))
    return np.sort(hubs)

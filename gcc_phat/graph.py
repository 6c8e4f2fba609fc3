"""Which pairs of channels are correlated."""

from itertools import combinations

import numpy as np

from gcc_phat.plan import Array

MOST_HUBS = 6
"""Every channel is paired with this many hubs, so the cost is linear in the channels."""


class PairGraph:
    """Pairs of channels. Those among the usable channels come first."""

    def __init__(self, lag_limits: Array, usable: Array) -> None:
        """`lag_limits` (channels, channels) holds the longest delays, in seconds."""
        self.channels, self.usable = len(lag_limits), usable
        self.hubs = _spread_out(lag_limits, usable)
        pairs = [p for p in combinations(range(self.channels), 2) if set(p) & set(self.hubs)]
        self.pairs = np.array(sorted(pairs, key=lambda pair: not usable[list(pair)].all()))
        self.first, self.second = self.pairs.T.copy()
        self.limits = lag_limits[self.first, self.second]
        self.incidence = (np.eye(self.channels)[self.second] - np.eye(self.channels)[self.first]).T
        """(channels, pairs): +1 at a pair's second channel and -1 at its first."""


def _spread_out(lag_limits: Array, usable: Array) -> list[int]:
    """Usable channels first, each the furthest from those before it."""
    penalty = np.where(usable, 0, 2 * lag_limits.max())
    hubs = [int((lag_limits.max(1) - penalty).argmax())]
    while len(hubs) < min(len(lag_limits), MOST_HUBS):
        gap = lag_limits[hubs].min(0) - penalty
        gap[hubs] = -np.inf
        hubs.append(int(gap.argmax()))
    return sorted(hubs)

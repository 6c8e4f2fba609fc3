"""Which pairs of channels are correlated."""

from itertools import combinations

import numpy as np

from gcc_phat.rows import Array

MOST_HUBS = 6
"""Every channel is paired with this many *hubs*, so the cost is linear in the channels."""


class PairGraph:
    """Pairs of channels. Those among the usable channels come first."""

    def __init__(self, lag_limits: Array, usable: Array) -> None:
        """`lag_limits` (channels, channels) holds the longest delays, in seconds."""
        self.channels = len(lag_limits)
        self.usable = usable
        self.hubs = _choose_hubs(lag_limits, usable)

        everyone = combinations(range(self.channels), 2)
        pairs = [pair for pair in everyone if set(pair) & set(self.hubs)]
        pairs.sort(key=lambda pair: not usable[list(pair)].all())
        self.pairs = np.array(pairs)
        """The two channels of each pair, (pairs, 2)."""
        self.first, self.second = self.pairs.T.copy()
        self.limits = lag_limits[self.first, self.second]
        """The longest delay of each pair, in seconds."""

        identity = np.eye(self.channels)
        self.incidence = (identity[self.second] - identity[self.first]).T
        """It has +1 at a pair's second channel and -1 at its first, (channels, pairs)."""


def _choose_hubs(lag_limits: Array, usable: Array) -> list[int]:
    """Take usable channels first, and each time the one that is furthest from those before."""
    penalty = np.where(usable, 0, 2 * lag_limits.max())
    outermost = (lag_limits.max(axis=1) - penalty).argmax()
    hubs = [int(outermost)]
    while len(hubs) < min(len(lag_limits), MOST_HUBS):
        distance = lag_limits[hubs].min(axis=0) - penalty
        distance[hubs] = -np.inf
        hubs.append(int(distance.argmax()))
    return sorted(hubs)

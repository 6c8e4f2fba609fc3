"""Each channel's power over the last few seconds, hop by hop: for timing a sound."""

import numpy as np

from gcc_phat.plan import Array, Plan

REMEMBERED = 2.5
"""Seconds, beside two steps. Whoever reads it must do so within one of pushing the audio."""


class Envelope:
    """Before its first hop, all is silent."""

    def __init__(self, plan: Plan, channels: int, start: int) -> None:
        self._hop, self._end = plan.hop, start
        hops = round(REMEMBERED * plan.rate / plan.hop) + 4 * plan.hops
        self._values = np.zeros((channels, hops, 2), np.float32)

    def extend(self, values: Array) -> None:
        """By `Whitened.envelope`."""
        self._values = np.concatenate([self._values, values], 1)[:, values.shape[1] :]
        self._end += values.shape[1] * self._hop

    def before(self, channels: list[int], ends: list[float], hops: int) -> Array:
        """(channels, hops, 2): for each of `channels`, the hops up to its own sample in `ends`."""
        last = self._values.shape[1] - hops
        firsts = (min(max(last + round((end - self._end) / self._hop), 0), last) for end in ends)
        rows = zip(channels, firsts, strict=True)
        return np.array([self._values[channel, first : first + hops] for channel, first in rows])

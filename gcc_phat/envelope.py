"""Each channel's power over the last few seconds, hop by hop, which times a sound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.plan import Plan
from gcc_phat.rows import Array, Rows

REMEMBERED_SECONDS, REMEMBERED_STEPS = 2.5, 4
"""Their sum is kept. Whoever reads it must do so within a second of pushing the audio."""


@dataclass(frozen=True)
class Envelope(Rows):
    """The power in the band. Each field is (hops, channels)."""

    emphasised: Array
    """That of the differences between samples, in which onsets stand out from rumble."""
    plain: Array
    """That of the samples themselves, where a full-scale square wave has 1."""


class RecentEnvelope:
    """Keeps the latest hops. All before the first hop counts as silent."""

    def __init__(self, plan: Plan, channels: int, start: int) -> None:
        self._hop = plan.hop
        self._end = start
        hops = round(REMEMBERED_SECONDS * plan.rate / plan.hop)
        hops += REMEMBERED_STEPS * plan.hops_per_step
        silence = np.zeros((hops, channels), np.float32)
        self._kept = Envelope(emphasised=silence, plain=silence)

    def extend(self, new: Envelope) -> None:
        self._kept = Envelope.joined([self._kept, new])[len(new) :]
        self._end += len(new) * self._hop

    def before(self, channels: Array, ends: Array, hops: int) -> Envelope:
        """Cut out, for each of `channels`, the `hops` that lead up to its own sample in `ends`."""
        latest_first = len(self._kept) - hops
        shifts = np.rint((ends - self._end) / self._hop).astype(int)
        firsts = np.maximum(np.minimum(latest_first + shifts, latest_first), 0)
        return self._kept[firsts + np.arange(hops)[:, None], channels]

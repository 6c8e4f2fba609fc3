"""Each channel's power over the last few seconds, hop by hop, which times a sound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.plan import Plan
from gcc_phat.rows import Array, Rows

REMEMBERED_SECONDS = 2.5
"""This much is kept: a second of new audio, and what led up to its first sound."""
REMEMBERED_STEPS = 4
"""This many steps are kept besides, since those of a wide array are long."""


@dataclass(frozen=True)
class Envelope(Rows):
    """The power in the band. Each field is (hops, channels)."""

    emphasised: Array
    """That of the differences between samples, in which onsets stand out from rumble."""
    plain: Array
    """That of the samples themselves, where a full-scale square wave has 1."""


@dataclass(frozen=True)
class RecentEnvelope:
    """The latest hops, up to the sample `end`."""

    kept: Envelope
    hop: int
    end: int

    @classmethod
    def silent(cls, plan: Plan, channels: int, end: int) -> RecentEnvelope:
        """Make that of the time before the audio."""
        hops = round(REMEMBERED_SECONDS * plan.rate / plan.hop)
        hops += REMEMBERED_STEPS * plan.hops_per_step
        silence = np.zeros((hops, channels), np.float32)
        return cls(Envelope(emphasised=silence, plain=silence), plan.hop, end)

    def extended(self, new: Envelope) -> RecentEnvelope:
        kept = Envelope.joined([self.kept, new])[len(new) :]
        return RecentEnvelope(kept, self.hop, self.end + len(new) * self.hop)

    def before(self, channels: Array, ends: Array, hops: int) -> Envelope:
        """Cut out, for each of `channels`, the `hops` that lead up to its own sample in `ends`."""
        latest_first = len(self.kept) - hops
        shifts = np.rint((ends - self.end) / self.hop).astype(int)
        firsts = np.maximum(np.minimum(latest_first + shifts, latest_first), 0)
        return self.kept[firsts + np.arange(hops)[:, None], channels]

"""Finds when the sound of a fix began and ended, from the envelopes aligned by its own delays."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.envelope import RecentEnvelope
from gcc_phat.floor import noise_floor
from gcc_phat.plan import Plan
from rtloc.arrays import Floats, Indices
from rtloc.fixes.fix import Span

LOOK_BACK = 1.0
"""In seconds. A sound may go on for a while before it is placed."""
PAUSE = 0.15
"""This many seconds of quiet part two sounds. The stops within a word are shorter."""
BELOW_PEAK = 20.0
"""A sound lasts while it is within this many decibels of its peak."""
ABOVE_NOISE = 6.0
"""It must also be this many decibels above the noise."""
NEAR_PEAK = 3.0
"""What is within this many decibels of the peak counts, however loud the noise is."""
NOISE_SHARE = 0.1
"""The noise is the level that this share of the hops stay below."""
TINY_POWER = 1e-20


@dataclass(frozen=True)
class _Aligned:
    """One place's sound, up to the end of a segment, as the average microphone heard it."""

    decibels: Floats
    """The channels' mean level, (hops,). It hides sounds from elsewhere, which are out of step."""
    power: Floats
    """The loudest channel's power, (hops,)."""
    start: float
    hop: float
    """The moment of the first hop, and the length of each, in seconds."""
    segment_start: int
    """The first hop of the segment itself."""

    def seconds(self, hop: int) -> float:
        return self.start + hop * self.hop


def spans_of(
    envelope: RecentEnvelope, plan: Plan, segment: range, channels: Indices, arrivals: Floats
) -> tuple[Span, ...]:
    """Time the sounds of one place in the samples of a `segment`.

    They reach `channels` at `arrivals`, which are in seconds from any common moment.
    """
    aligned = _aligned(envelope, plan, segment, channels, arrivals)
    noise = _noise(aligned) + ABOVE_NOISE
    peak = aligned.decibels[aligned.segment_start :].max()
    # A fix can come from the smoothed curves after its sound is over.
    is_late = peak < noise < aligned.decibels.max() - ABOVE_NOISE
    if is_late:
        peak = aligned.decibels.max()
    threshold = max(peak - BELOW_PEAK, min(noise, peak - NEAR_PEAK))
    stretches = _stretches(aligned.decibels >= threshold, aligned.hop)

    if is_late:
        first, last = stretches[-1]
        return (_span(aligned, first, last, level_from=0),)
    return tuple(
        _span(aligned, first, last, level_from=max(first, aligned.segment_start))
        for first, last in stretches
        if last >= aligned.segment_start
    )


def _aligned(
    envelope: RecentEnvelope, plan: Plan, segment: range, channels: Indices, arrivals: Floats
) -> _Aligned:
    hop = plan.hop / plan.rate
    hops_before = round(LOOK_BACK / hop) + plan.hops_per_step
    hops = hops_before + round(len(segment) / plan.hop)
    # A sound is in the segment in which it reaches the last microphone.
    ends = segment.stop + (arrivals - arrivals.max()) * plan.rate
    cut = envelope.before(channels, ends, hops)
    return _Aligned(
        decibels=10 * np.log10(cut.emphasised + TINY_POWER).mean(axis=1),
        power=cut.plain.max(axis=1),
        start=float(ends.mean()) / plan.rate - (hops - 1) * hop,
        hop=hop,
        segment_start=hops_before,
    )


def _noise(aligned: _Aligned) -> float:
    """Estimate the noise's level, leaving out the silence before the audio began."""
    # The first frame of the audio, which is two hops long, is still partly silent.
    first_heard = round(-aligned.start / aligned.hop) + 2
    levels = aligned.decibels[min(max(first_heard, 0), aligned.segment_start) :]
    return float(noise_floor(levels, NOISE_SHARE))


def _stretches(is_loud: Floats, hop: float) -> list[tuple[int, int]]:
    """List the first and the last hop of each loud stretch that has no pause in it."""
    loud = np.flatnonzero(is_loud)
    before_pauses = np.flatnonzero(np.diff(loud) * hop > PAUSE)
    firsts = [loud[0], *loud[before_pauses + 1]]
    lasts = [*loud[before_pauses], loud[-1]]
    return [(int(first), int(last)) for first, last in zip(firsts, lasts, strict=True)]


def _span(aligned: _Aligned, first: int, last: int, level_from: int) -> Span:
    # Without a pause in sight, all that is known is that it sounded in this segment.
    follows_pause = first * aligned.hop > PAUSE
    start = first if follows_pause else min(aligned.segment_start, last)
    power = aligned.power[level_from : last + 1].max()
    return Span(
        unbroken_since=aligned.seconds(first),
        start=aligned.seconds(start),
        end=aligned.seconds(last + 1),
        level=round(10 * float(np.log10(power + TINY_POWER)), 1),
    )

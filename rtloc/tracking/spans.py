"""When the sound of a fix began and ended, from the envelopes aligned by its own delays."""

import numpy as np

from gcc_phat.correlation import Correlator
from rtloc.arrays import Floats, Mask
from rtloc.tracking.events import Span

LOOK_BACK = 1.0
"""Seconds. A sound may go on for a while before it is placed."""
PAUSE = 0.15
"""Seconds of quiet that part two sounds. The stops within a word are shorter."""
QUIET, ABOVE_NOISE = 20.0, 6.0
"""Decibels: below the sound's peak, and above the background."""


def spans_of(
    correlator: Correlator, run: tuple[float, float], ranges: Floats, used: Mask, speed: float
) -> list[Span]:
    """The sounds of one place in a run of samples, timed as they reach the average microphone.

    Sounds from elsewhere are out of step in these envelopes, and their mean in decibels hides them.
    """
    plan, channels = correlator.plan, used.nonzero()[0].tolist()
    delays = (ranges[used] * (plan.rate / speed)).tolist()
    hop, own = plan.hop / plan.rate, round((run[1] - run[0]) / plan.hop)
    hops = own + round(LOOK_BACK / hop) + plan.hops
    # A sound is in the run in which it reaches the last microphone.
    ends = [run[1] + delay - max(delays) for delay in delays]
    aligned = correlator.envelope.before(channels, ends, hops)
    first = sum(ends) / len(ends) / plan.rate - (hops - 1) * hop
    decibels = np.log10(aligned[..., 0] + 1e-20).sum(0) * (10 / len(aligned))
    # The silence before the audio began is no background.
    unheard = min(max(round(-first / hop) + 2, 0), hops - own)
    noise = np.sort(decibels[unheard:])[(hops - unheard) // 10] + ABOVE_NOISE

    peak = decibels[-own:].max()
    is_late = peak < noise < decibels.max() - ABOVE_NOISE
    peak = decibels.max() if is_late else peak
    (loud,) = (decibels >= max(peak - QUIET, min(noise, peak - 3))).nonzero()
    (pauses,) = ((loud[1:] - loud[:-1]) * hop > PAUSE).nonzero()
    bounds = list(zip(loud[[0, *(pauses + 1)]].tolist(), loud[[*pauses, -1]].tolist(), strict=True))
    spans = []
    for begins, last in bounds[-1:] if is_late else [b for b in bounds if b[1] >= hops - own]:
        # Without a pause in sight, all that is known is that it sounded in this run.
        start = begins if begins * hop > PAUSE else min(hops - own, last)
        power = aligned[:, min(max(begins, hops - own), last) * (not is_late) : last + 1, 1].max()
        level = round(10 * float(np.log10(power + 1e-20)), 1)
        spans.append(
            Span(first + begins * hop, first + start * hop, first + (last + 1) * hop, level)
        )
    return spans

"""Says why a sound that is plainly there gives no fix."""

import numpy as np

from gcc_phat.plan import MARGIN
from gcc_phat.smoothing import FRESH, SHORT, SUDDEN, Curves
from rtloc.arrays import Floats, Indices, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import measurement_of, read_peaks
from rtloc.search.evidence import Evidence
from rtloc.search.findings import Findings, Sound
from rtloc.search.hypotheses import HOPELESS, LEAST_SUPPORT
from rtloc.search.layout import Layout
from rtloc.search.lookup import ALIKE, RELATED
from rtloc.search.proposals import Proposals

CLEAR = 6.0
"""A z-score that noise does not reach at any lag."""
CLOSURE_LAGS = 2
"""The whole lags of three pairs add up to within this, if they are of one sound."""
LOUDEST_ERROR = 0.5
"""The error, in lags, that is granted to peaks which no network has judged."""


def is_plain(curves: Curves) -> Mask:
    """Mark the segments in which a sound begins that a third of the pairs clearly share."""
    is_clear = curves.highest[:, FRESH] > CLEAR
    is_shared = 3 * is_clear.sum(axis=1) >= is_clear.shape[1]
    plain: Mask = is_shared & (curves.onset[:, FRESH] > SUDDEN)
    return plain


def doubted(
    curves: Curves,
    segments: Indices,
    proposals: Proposals,
    evidence: Evidence,
    logits: Floats,
    layout: Layout,
) -> Findings:
    """Give each of `segments` a sound with the reason for doubting it.

    Where the loudest peaks add up, they also go to the solver, which may know better.
    """
    adds_up, measured = loudest(curves[segments], layout)
    with_ranges, without = [], []
    for segment, has_ranges in zip(segments, adds_up, strict=True):
        reason = _reason(logits[segment], evidence.support[segment], proposals.overlaps[segment])
        sound = Sound.of(curves, segment, doubt=reason)
        if has_ranges:
            with_ranges.append(sound)
        else:
            without.append(sound)
    return Findings(tuple(with_ranges), (measured,) if measured else (), tuple(without))


def _reason(logits: Floats, support: Floats, overlaps: Floats) -> str:
    """Say what is wrong with the best of one segment's proposals."""
    best = logits.argmax()
    if logits[best] < HOPELESS:
        return "closure"
    if support[best] <= LEAST_SUPPORT:
        return "faint"
    return "echo" if has_contender(int(best), logits, overlaps) else "weak"


def has_contender(proposal: int, logits: Floats, overlaps: Floats) -> bool:
    """Tell whether another of its segment shares some of its peaks, and might be the true one."""
    is_related = (overlaps[proposal] >= RELATED) & (overlaps[proposal] < ALIKE)
    return bool((is_related & (logits - logits[proposal] > HOPELESS)).any())


def loudest(curves: Curves, layout: Layout) -> tuple[Mask, Measurement | None]:
    """Mark the segments whose highest peaks are all clear and add up, and give their ranges."""
    pairs = len(layout.pairs)
    z = curves.z[:, SHORT, :pairs]
    possible = z[..., MARGIN:-MARGIN]
    lags = (possible.argmax(axis=-1) - possible.shape[-1] // 2).astype(np.float32)
    by_first_hub = layout.lags_of(layout.arrivals_by_hub(lags)[0])
    closes = abs(by_first_hub - lags) <= CLOSURE_LAGS
    is_clear = curves.highest[:, SHORT, :pairs] > CLEAR
    adds_up = (closes & is_clear).all(axis=1)
    if not adds_up.any():
        return adds_up, None

    peaks = read_peaks(z[adds_up], lags[adds_up, None])[:, 0]
    heard = np.ones((len(peaks), len(layout.mics)), bool)
    return adds_up, measurement_of(peaks, heard, np.full(len(peaks), LOUDEST_ERROR), layout)

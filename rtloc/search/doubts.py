"""Why a sound that is plainly there gives no fix."""

import numpy as np

from gcc_phat.correlation import FRESH, SHORT, Curves
from gcc_phat.plan import MARGIN
from rtloc.arrays import Floats, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import measurement_of, read_peaks
from rtloc.search.evidence import Evidence
from rtloc.search.findings import Findings, sounds_of
from rtloc.search.layout import Layout
from rtloc.search.leaders import HOPELESS, SUPPORT
from rtloc.search.proposals import KIN, Proposals

CLEAR = 6.0
"""A z-score that noise does not reach at any lag."""
SUDDEN = 2.5e-3
"""An onset that steady noise does not reach."""


def is_plain(curves: Curves) -> Mask:
    """The runs in which a sound begins that a third of the pairs clearly share."""
    clear = (curves.highest[:, FRESH] > CLEAR).sum(1)
    plain: Mask = (3 * clear >= curves.highest.shape[2]) & (curves.onset[:, FRESH] > SUDDEN)
    return plain


def doubted(
    curves: Curves,
    runs: Mask,
    proposals: Proposals,
    evidence: Evidence,
    logits: Floats,
    layout: Layout,
) -> Findings:
    """Give each of `runs` its `reason`, by its best proposal.

    Where the loudest peaks add up, they also go to the solver, which may know better.
    """
    best = np.arange(len(logits)), logits.argmax(1)
    kin = (proposals.alike[best] >= KIN) & (proposals.alike[best] < 1 - KIN)
    reasons = {
        "closure": logits[best] < HOPELESS,
        "faint": evidence.support[best] <= SUPPORT,
        "echo": (kin & (logits > logits[best][:, None] + HOPELESS)).any(1),
    }
    doubts = np.select(list(reasons.values()), list(reasons), "weak")
    closes, measured = loudest(curves[runs], layout)
    closed, others = np.flatnonzero(runs)[closes], np.flatnonzero(runs)[~closes]
    return Findings(
        tuple(sounds_of(curves, closed, 0, doubts[closed])),
        (measured,) if measured else (),
        tuple(sounds_of(curves, others, 0, doubts[others])),
    )


def loudest(curves: Curves, layout: Layout) -> tuple[Mask, Measurement | None]:
    """The runs whose highest peaks are all clear and add up, and their ranges, to half a lag."""
    z = curves.z[:, SHORT, : len(layout.pairs)]
    within = z[..., MARGIN:-MARGIN]
    peaks = (within.argmax(-1) - within.shape[-1] // 2).astype(np.float32)
    adds_up = abs(layout.lags_of(peaks @ layout.stars[0]) - peaks) <= 2
    closes = (adds_up & (curves.highest[:, SHORT, : len(layout.pairs)] > CLEAR)).all(1)
    if not (count := closes.sum()):
        return closes, None
    heard, error = np.ones((count, len(layout.mics)), bool), np.full(count, 0.5)
    lags, variances = read_peaks(z[closes], peaks[closes, None])
    return closes, measurement_of(lags[:, 0], variances[:, 0], heard, error, layout)

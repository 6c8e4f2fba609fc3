"""The arrivals of the loudest sound, whatever the geometry: for telling what is wrong with it."""

import numpy as np

from gcc_phat.correlation import FRESH, SHORT, Curves
from gcc_phat.plan import MARGIN
from rtloc.arrays import Mask
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import measurement_of, read_peaks
from rtloc.search.layout import Layout

CLEAR = 6.0
"""A z-score that noise does not reach at any lag."""
SUDDEN = 2.5e-3
"""An onset that steady noise does not reach."""


def is_plain(curves: Curves) -> Mask:
    """The runs in which a sound begins that a third of the pairs clearly share.

    Channels whose own noise switches on at one moment seem to share it.
    """
    clear = (curves.highest[:, FRESH] > CLEAR).sum(1)
    plain: Mask = (3 * clear >= curves.highest.shape[2]) & (curves.onset[:, FRESH] > SUDDEN)
    plain &= ~curves.after_silence
    return plain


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

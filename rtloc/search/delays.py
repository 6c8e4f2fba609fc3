"""From the whole lags of a leader to ranges with a covariance."""

import numpy as np

from gcc_phat.peaks import interpolate
from rtloc.arrays import Floats, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.paper.reduction import reduce_pairs
from rtloc.search.layout import Layout
from rtloc.search.lookup import z_around


def read_peaks(curves: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """The exact lags and variances of the peaks within a lag of `lags`, shaped as for `z_at`."""
    around = z_around(curves, lags, 2)
    shape, around = around.shape[:-1], around.reshape(-1, 5)
    rows, top = np.arange(len(around)), around[:, 1:4].argmax(1) + 1
    offset, variance = interpolate(around[rows, top - 1], around[rows, top], around[rows, top + 1])
    return lags + (top - 2 + offset).reshape(shape), variance.reshape(shape)


def measurement_of(
    lags: Floats, variances: Floats, heard: Mask, error: Floats, layout: Layout
) -> Measurement:
    """Ranges by Theorem 3.1. The variances share out the RMS `error` (n,), in lags, among them."""
    everyone = np.zeros((len(heard), layout.graph.channels), bool)
    everyone[:, layout.mics] = heard
    raw = reduce_pairs(lags * layout.lag, variances.astype(float), layout.pairs, everyone)[0]
    count = heard.sum(1)
    counted = everyone[:, :, None] & everyone[:, None]
    centred = (raw.noise * counted).trace(0, 1, 2) - (raw.noise * counted).sum((1, 2)) / count
    scale = (error * layout.lag) ** 2 * (count - 1) / centred
    ranges = (raw.ranges - layout.offsets) * everyone
    return Measurement(ranges, raw.noise * scale[:, None, None], everyone)

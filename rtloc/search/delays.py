"""From the whole lags of a leader to ranges with a covariance."""

import numpy as np

from gcc_phat.correlation import MEMORIES
from gcc_phat.peaks import interpolate
from rtloc.arrays import Floats, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.paper.reduction import reduce_pairs
from rtloc.search.layout import Layout
from rtloc.search.lookup import z_around

COMPARED = np.array([(0, 1), (1, 2), (0, 2)])
AGREEMENT = {
    **{
        f"closure_{m}": f"by how much the exact lags of memory {m} fail to add up" for m in MEMORIES
    },
    **{
        f"variance_{m}": f"the variance that the peaks' shape gives in memory {m}" for m in MEMORIES
    },
    **{f"shift_{a}{b}": f"how far the lags of memories {a} and {b} differ" for a, b in COMPARED},
}
FEATURES = tuple(AGREEMENT)
"""They follow those of the leaders."""


def read_peaks(curves: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """The exact lags and variances of the peaks within a lag of `lags`, shaped as for `z_at`."""
    around = z_around(curves, lags, 2)
    shape, around = around.shape[:-1], around.reshape(-1, 5)
    rows, top = np.arange(len(around)), around[:, 1:4].argmax(1) + 1
    offset, variance = interpolate(around[rows, top - 1], around[rows, top], around[rows, top + 1])
    return lags + (top - 2 + offset).reshape(shape), variance.reshape(shape)


def agreement(lags: Floats, variances: Floats, heard: Mask, layout: Layout) -> Floats:
    """The features of peaks (n, memories, pairs), over the pairs of the microphones that hear."""
    counted = (heard @ abs(layout.incidence) == 2)[:, None]
    misclosure = lags @ layout.closure
    shifts = lags[:, COMPARED[:, 0]] - lags[:, COMPARED[:, 1]]
    squares = np.concatenate([misclosure**2, variances, shifts**2], 1)
    features: Floats = np.log((squares * counted).sum(-1) / counted.sum(-1) + 1e-5) / 4
    return features.astype(np.float32)


def measurement_of(
    lags: Floats, variances: Floats, heard: Mask, error: Floats, layout: Layout
) -> Measurement:
    """Ranges by Theorem 3.1. The variances share out the RMS `error` (n,), in lags, among them."""
    everyone = np.zeros((len(heard), layout.graph.channels), bool)
    everyone[:, layout.mics] = heard
    incidence = layout.graph.incidence[:, : len(layout.pairs)]
    raw = reduce_pairs(lags * layout.lag, variances.astype(float), incidence, everyone)
    count = heard.sum(1)
    among = (raw.noise @ everyone[:, :, None])[:, :, 0]
    centred = np.vecdot(raw.noise.diagonal(0, 1, 2) - among / count[:, None], everyone)
    scale = (error * layout.lag) ** 2 * (count - 1) / centred
    ranges = (raw.ranges - layout.offsets) * everyone
    return Measurement(ranges, raw.noise * scale[:, None, None], everyone)

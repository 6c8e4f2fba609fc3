"""From the whole lags of a hypothesis to exact peaks, and to ranges with a covariance."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.peaks import interpolate
from gcc_phat.rows import Rows
from gcc_phat.smoothing import FRESH, LONG, SHORT
from rtloc.arrays import Floats, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.paper.reduction import reduce_pairs
from rtloc.search.features import Named
from rtloc.search.layout import Layout
from rtloc.search.lookup import z_around

LEAST_SQUARE = 1e-5
"""As features, squared lags get this floor."""
LOG_UNIT = 4
"""Their logarithms are divided by this."""


@dataclass(frozen=True)
class Peaks(Rows):
    """A peak in each pair's curve. Each field is (..., pairs)."""

    lags: Floats
    variances: Floats
    """They are in lags², as the peak's height and shape give them."""


def read_peaks(curves: Floats, lags: Floats) -> Peaks:
    """Interpolate the peaks that lie within a lag of `lags`. The shapes are those of `z_at`."""
    # The top may be a lag to either side, and needs a neighbour beyond that.
    reach = 2
    around = z_around(curves, lags, reach)
    shape = around.shape[:-1]
    around = around.reshape(-1, 2 * reach + 1)
    rows = np.arange(len(around))
    top = 1 + around[:, 1:-1].argmax(axis=1)
    offset, variance = interpolate(around[rows, top - 1], around[rows, top], around[rows, top + 1])
    return Peaks(lags + (top - reach + offset).reshape(shape), variance.reshape(shape))


def agreement(peaks: Peaks, heard: Mask, layout: Layout) -> Named:
    """Say how exact peaks (n, smoothings, pairs) seem, over the microphones that are `heard`."""
    both_hear = (heard @ abs(layout.incidence) == 2)[:, None]
    shifts = peaks.lags[:, [FRESH, SHORT, FRESH]] - peaks.lags[:, [SHORT, LONG, LONG]]

    def feature(squares: Floats) -> Floats:
        mean = np.where(both_hear, squares, 0).sum(axis=-1) / both_hear.sum(axis=-1)
        scaled: Floats = np.log(mean + LEAST_SQUARE) / LOG_UNIT
        return scaled

    return {
        "misclosure": feature(layout.misclosure(peaks.lags) ** 2),
        "peak_variance": feature(peaks.variances),
        "shift_between_smoothings": feature(shifts**2),
    }


def measurement_of(peaks: Peaks, heard: Mask, error: Floats, layout: Layout) -> Measurement:
    """Reduce peaks (n, pairs) to a range for each channel, by Theorem 3.1.

    The peaks' variances say only how the error is shared among the microphones. Its size is set by
    `error` (n,), the RMS error of an arrival in lags.
    """
    channels_heard = np.zeros((len(heard), layout.graph.channels), bool)
    channels_heard[:, layout.mics] = heard
    incidence = layout.graph.incidence[:, : len(layout.pairs)]
    metres = peaks.lags * layout.lag
    reduced = reduce_pairs(metres, peaks.variances.astype(float), incidence, channels_heard)

    scale = (error * layout.lag) ** 2 / _variance_about_mean(reduced)
    return Measurement(
        ranges=np.where(channels_heard, reduced.ranges - layout.offsets, 0),
        noise=reduced.noise * scale[:, None, None],
        heard=channels_heard,
    )


def _variance_about_mean(measured: Measurement) -> Floats:
    """Give the expected sample variance of each measurement's heard ranges, (n,)."""
    count = measured.heard.sum(axis=1)
    both_hear = measured.heard[:, :, None] & measured.heard[:, None]
    noise = np.where(both_hear, measured.noise, 0)
    variance: Floats = (np.linalg.trace(noise) - noise.sum(axis=(1, 2)) / count) / (count - 1)
    return variance

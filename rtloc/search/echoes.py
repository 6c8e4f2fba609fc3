"""Other arrivals of the same sound at each microphone. The direct sound has none before it.

They show in a microphone's *profile*: the mean z-score of its pairs as its arrival alone moves.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gcc_phat.correlation import MEMORIES, SHORT, Curves
from gcc_phat.plan import MARGIN
from rtloc.arrays import Floats, Indices, Mask
from rtloc.search.layout import Layout
from rtloc.search.lookup import profiles_of, z_around

ZONES = np.array([-MARGIN, -24, -2, 3, 25]) + MARGIN
"""Where the zones of a profile begin: far and near before the peak, the peak, and so after it.
Near is about a quarter of a metre: a mount, or a wall beside the microphone."""

SHAPE = {
    "far_before": "a microphone's highest peak well before its arrival, which is then an echo",
    "near_before": "the same just before it",
    "near_after": "the same just after it",
    "far_after": "the same well after it",
    "width": "the height a lag to either side, which is high for a low sound",
    "tilt": "how far the peak leans to one side, as when the source moves",
}
BEYOND = {
    "distant_before": "a microphone's highest peak over a metre before its arrival",
    "distant_after": "the same after it",
}
POOLS = {
    "most": "against the arrival's own peak, at the microphone that has the most",
    "mean": "the mean of that over the microphones that hear",
}
CLOSE = tuple(f"{pool}_{name}_{m}" for pool in POOLS for m in MEMORIES[SHORT:] for name in SHAPE)
"""The features of every proposal. A digit is a memory."""
DISTANT = (*(f"{pool}_{name}" for pool in POOLS for name in BEYOND), *BEYOND)
"""Those of the leaders alone, since they cost more. The last two are z-scores."""


def close_echoes(z: Floats, lags: Floats, heard: Mask, layout: Layout) -> Floats:
    """(runs, proposals, CLOSE). One run is too short to show them."""
    windows = z_around(np.ascontiguousarray(z[:, SHORT:]), lags[:, None], MARGIN)
    profiles = profiles_of(_cap(windows), layout)
    peaks = np.maximum.reduceat(profiles, ZONES, -1)
    left, right = profiles[..., MARGIN - 1], profiles[..., MARGIN + 1]
    columns = (*(peaks[..., zone] for zone in (0, 1, 3, 4)), (left + right) / 2, abs(left - right))
    ratios = (np.array(columns) / np.maximum(peaks[..., 2], 1)).transpose(1, 3, 2, 0, 4)
    return _pooled(ratios.reshape(*heard.shape[:2], -1, heard.shape[2]), heard)


def distant_echoes(
    curves: Curves, runs: Indices, lags: Floats, heard: Mask, layout: Layout
) -> Floats:
    """(n, DISTANT), for n sets of `lags` in their `runs`."""
    middle = curves.wide.shape[-1] // 2
    reach = middle - 1 - layout.plan.reach + MARGIN
    rows = sliding_window_view(curves.wide, 2 * reach + 1, -1)
    starts = (lags.astype(int) + middle - reach).clip(0, rows.shape[2] - 1)
    windows = rows[runs[:, None], np.arange(lags.shape[1]), starts]
    zones = [0, reach - MARGIN, reach, reach + 1, reach + MARGIN]
    whole = np.maximum.reduceat(profiles_of(windows, layout), zones, -1).mT
    capped = np.maximum.reduceat(profiles_of(_cap(windows), layout), zones, -1).mT
    ratios = _pooled(capped[:, ::4] / np.maximum(capped[:, 2:3], 1), heard)
    scores = _pooled(np.arcsinh(whole[:, ::4] * np.sqrt(layout.degrees) / 2), heard)
    return np.concatenate([ratios, scores[:, len(BEYOND) :]], 1)


def _cap(windows: Floats) -> Floats:
    """In place, at each one's own peak: a louder source in one pair must not pass for an echo."""
    middle = windows.shape[-1] // 2
    own = np.maximum(windows[..., middle - 1], windows[..., middle + 1])
    own = np.maximum(np.maximum(own, windows[..., middle]), 1)
    return np.minimum(windows, own[..., None], out=windows)


def _pooled(values: Floats, heard: Mask) -> Floats:
    """From (..., features, mics) to the POOLS side by side."""
    values = values * heard[..., None, :]
    mean = values.sum(-1) / heard.sum(-1, np.float32, keepdims=True)
    return np.concatenate([values.max(-1), mean], -1)

"""Features that tell an echo from the direct sound, which has no other arrival before it.

Other arrivals of the same sound show as further peaks in a microphone's profile, and as other
proposals that share some of its peaks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gcc_phat.plan import MARGIN
from gcc_phat.smoothing import SHORT, Curves
from rtloc.arrays import Floats, Indices, Mask
from rtloc.search.features import Named
from rtloc.search.layout import Layout
from rtloc.search.lookup import IDENTICAL, PEAK_WIDTH, z_around
from rtloc.search.proposals import Proposals

ON_PEAK = 2
"""This many lags to either side of an arrival are its own peak."""
NEAR = 24
"""This many lags are near it: about a quarter of a metre, as for a mount or a wall beside it."""
SOME_OVERLAP = 0.2
"""Proposals with less `overlap` have no peak in common."""
PARALLEL = 0.97
"""Two sets of lags point the same way from this cosine on, which is 14°."""
HIGHEST_RATIO = 2
"""A related proposal counts as at most this many times as high as the one in question."""
LINEAR_UP_TO = 2
"""`compressed` is about linear up to this z-score, and logarithmic beyond."""


def compressed(z: Floats) -> Floats:
    """Keep a dry room's huge z-scores within what the networks have seen."""
    result: Floats = np.arcsinh(z / LINEAR_UP_TO)
    return result


def close_echoes(z: Floats, lags: Floats, heard: Mask, layout: Layout) -> Named:
    """Describe the profiles within MARGIN of each proposal, against the proposal's own peak.

    Each feature is (segments, proposals, 2), for the short and the long smoothing. One segment is
    too brief to show an echo.
    """
    windows = z_around(z[:, SHORT:], lags[:, None], MARGIN)
    profiles = layout.profiles_of(_capped(windows)).swapaxes(1, 2)
    borders = [-NEAR, -ON_PEAK, ON_PEAK + 1, NEAR + 1]
    far_before, near_before, own, near_after, far_after = _highest_between(profiles, borders)
    left, right = profiles[..., MARGIN - 1], profiles[..., MARGIN + 1]
    heights = {
        "far_before": far_before,
        "near_before": near_before,
        "near_after": near_after,
        "far_after": far_after,
        # A low sound has a wide peak, and that of a moving source leans to one side.
        "width": (left + right) / 2,
        "tilt": abs(left - right),
    }
    return _over_mics(heights, own, heard[:, :, None])


def distant_echoes(
    curves: Curves, segments: Indices, lags: Floats, heard: Mask, layout: Layout
) -> Named:
    """Describe the profiles beyond MARGIN, for n sets of `lags` (n, pairs) in their `segments`.

    These features cost more, so only hypotheses have them. Each is (n,).
    """
    windows = _widest_windows(curves, segments, lags, layout)
    borders = [-MARGIN, 0, 1, MARGIN]
    z_before, _, _, _, z_after = _highest_between(layout.profiles_of(windows), borders)
    before, _, own, _, after = _highest_between(layout.profiles_of(_capped(windows)), borders)
    over_all_pairs = np.sqrt(layout.degrees)
    return {
        **_over_mics({"distant_before": before, "distant_after": after}, own, heard),
        "z_distant_before": _mean_of_heard(compressed(z_before * over_all_pairs), heard),
        "z_distant_after": _mean_of_heard(compressed(z_after * over_all_pairs), heard),
    }


def related_proposals(mean_z: Floats, proposals: Proposals) -> Named:
    """Give the relative height of the best proposal that could be each one's source or echo.

    `mean_z` and each feature are (segments, proposals, smoothings).
    """
    height = np.maximum(mean_z, 1)
    relations = _shifted_arrivals(proposals) | _scaled_lags(proposals)
    named = {}
    for name, is_related in relations.items():
        best = np.where(is_related[..., None], height[:, None], 0).max(axis=2)
        named[name] = np.minimum(best / height, HIGHEST_RATIO)
    return named


def _shifted_arrivals(proposals: Proposals) -> dict[str, Mask]:
    """Mark where proposal j is i with a few arrivals earlier or later, (segments, i, j)."""
    gaps = np.sort(proposals.arrivals[:, None] - proposals.arrivals[:, :, None])
    # Arrivals count from any moment, so the median gap is taken to be none.
    mics = gaps.shape[-1]
    low_median, high_median = gaps[..., (mics - 1) // 2], gaps[..., mics // 2]
    most_agree = (high_median - low_median < PEAK_WIDTH) & (proposals.overlaps > SOME_OVERLAP)
    some_earlier = low_median - gaps[..., 0] > PEAK_WIDTH
    some_later = gaps[..., -1] - high_median > PEAK_WIDTH
    return {
        "related_earlier": most_agree & some_earlier & ~some_later,
        "related_later": most_agree & some_later & ~some_earlier,
    }


def _scaled_lags(proposals: Proposals) -> dict[str, Mask]:
    """Mark where j is i with all lags longer or shorter. An echo off the floor shortens them."""
    products = proposals.lags @ proposals.lags.mT
    lengths = np.sqrt(np.linalg.diagonal(products))
    is_parallel = products > PARALLEL * lengths[:, None] * lengths[..., None]
    is_scaled = is_parallel & (proposals.overlaps < IDENTICAL)
    is_longer = lengths[:, None] > lengths[..., None]
    return {"related_longer": is_scaled & is_longer, "related_shorter": is_scaled & ~is_longer}


def _widest_windows(curves: Curves, segments: Indices, lags: Floats, layout: Layout) -> Floats:
    """Cut out as much of the wide curves as there is around any possible lag, (n, pairs, lags)."""
    zero_lag = curves.wide.shape[-1] // 2
    longest_lag = layout.plan.reach - MARGIN
    reach = zero_lag - 1 - longest_lag
    windows = sliding_window_view(curves.wide, 2 * reach + 1, axis=-1)
    starts = (lags.astype(int) + zero_lag - reach).clip(0, windows.shape[2] - 1)
    around: Floats = windows[segments[:, None], np.arange(lags.shape[1]), starts]
    return around


def _capped(windows: Floats) -> Floats:
    """Cap each window at its own peak, in place: a louder source in one pair is no echo."""
    middle = windows.shape[-1] // 2
    beside = np.maximum(windows[..., middle - 1], windows[..., middle + 1])
    own = np.maximum(np.maximum(beside, windows[..., middle]), 1)
    return np.minimum(windows, own[..., None], out=windows)


def _highest_between(profiles: Floats, borders: list[int]) -> list[Floats]:
    """Cut profiles (..., lags) at `borders`, counted from the middle, and give each part's top."""
    middle = profiles.shape[-1] // 2
    starts = [0, *(middle + border for border in borders)]
    highest = np.maximum.reduceat(profiles, starts, axis=-1)
    return [highest[..., part] for part in range(len(starts))]


def _over_mics(heights: Named, own: Floats, heard: Mask) -> Named:
    """Divide heights (..., mics) by the `own` peak's, and give their most and their mean."""
    ratios = np.array(list(heights.values())) / np.maximum(own, 1)
    most = np.where(heard, ratios, 0).max(axis=-1)
    mean = _mean_of_heard(ratios, heard)
    named = {}
    for index, name in enumerate(heights):
        named[f"most_{name}"] = most[index]
        named[f"mean_{name}"] = mean[index]
    return named


def _mean_of_heard(values: Floats, heard: Mask) -> Floats:
    mean: Floats = np.where(heard, values, 0).sum(axis=-1) / heard.sum(axis=-1)
    return mean

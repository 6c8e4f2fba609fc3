"""Leaves out the pairs and the segments that are not worth a search."""

from dataclasses import replace

import numpy as np

from gcc_phat.plan import LAGS_PER_PERIOD, MARGIN
from gcc_phat.smoothing import Curves
from rtloc.search.layout import Layout


def audible(curves: Curves, layout: Layout) -> Curves:
    """Keep the usable pairs, in the segments where some smoothing's peaks stand above noise's."""
    pairs = len(layout.pairs)
    if pairs < curves.z.shape[2] or curves.copies.any():
        curves = _usable_pairs(curves, layout)
    mean_peak = curves.highest.sum(axis=2).max(axis=1) / pairs
    is_audible = mean_peak > _noise_ceiling(curves.z.shape[-1] - 2 * MARGIN, pairs)
    return curves if is_audible.all() else curves[is_audible]


def _usable_pairs(curves: Curves, layout: Layout) -> Curves:
    """Channels that copy each other are also silenced here, before their health is judged."""
    pairs = len(layout.pairs)
    is_member = layout.incidence != 0
    is_copied_mic = curves.copies[:, :pairs] @ is_member.T
    is_spoilt_pair = is_copied_mic @ is_member
    return replace(
        curves,
        z=np.where(is_spoilt_pair[:, None, :, None], 0, curves.z[:, :, :pairs]),
        wide=np.where(is_spoilt_pair[:, :, None], 0, curves.wide[:, :pairs]),
        behind=curves.behind[:, :pairs],
        highest=np.where(is_spoilt_pair[:, None], 0, curves.highest[:, :, :pairs]),
    )


def _noise_ceiling(lags: int, pairs: int) -> float:
    """Give a mean of the pairs' highest z-scores that unrelated channels seldom reach."""
    # There are two independent values in each period of the band's top, and one at either end.
    independent = 2 * lags / LAGS_PER_PERIOD + 2
    highest_of_normals = np.sqrt(2 * np.log(independent))
    return float(highest_of_normals + 1 / np.sqrt(pairs))

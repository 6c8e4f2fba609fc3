"""Electrical hiss that all channels share: it would pass for a source equally far from them all."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from gcc_phat.smoothing import FRESH, Curves, highest_peaks
from rtloc.arrays import Floats, Mask
from rtloc.search.history import REMEMBERED
from rtloc.search.hypotheses import LEAST_SUPPORT
from rtloc.search.layout import Layout
from rtloc.search.lookup import PEAK_WIDTH

REACH = round(2 * PEAK_WIDTH)
"""The lags to either side of zero that hold the hiss's peak and its first side lobes."""


@dataclass(frozen=True)
class _Segment:
    """What is remembered of a recent segment."""

    power: float
    time: float
    peaks_at_zero: bool


class SharedHiss:
    """Takes its peak out of the curves. It stays through the pauses, and a talker's does not."""

    def __init__(self, layout: Layout) -> None:
        # On a board, every source's peaks overlap it and would go with it.
        self._is_separable = layout.aperture > 2 * REACH
        self._remembered_samples = REMEMBERED * layout.plan.step
        self._pairs = len(layout.pairs)
        self._recent: deque[_Segment] = deque()

    def removed_from(self, curves: Curves) -> Curves:
        if not self._is_separable:
            return curves
        has_hiss = self._has_hiss(curves)
        if not has_hiss.any():
            return curves
        z, wide = curves.z.copy(), curves.wide.copy()
        for values in (z, wide):
            near = _around_zero(values[..., : self._pairs, :], REACH)
            # The hiss is the same in every pair, and on both sides. A source's peaks are not.
            both_sides = np.concatenate([near[has_hiss], near[has_hiss, ..., ::-1]], axis=-2)
            near[has_hiss] -= np.median(both_sides, axis=-2, keepdims=True)
        return replace(curves, z=z, wide=wide, highest=highest_peaks(z))

    def _has_hiss(self, curves: Curves) -> Mask:
        """Tell for each segment whether the quietest of the last few seconds peaked at zero."""
        has_hiss = np.zeros(len(curves), bool)
        for index, time in enumerate(curves.times):
            before, zero, after = _around_zero(curves.z[index, FRESH, : self._pairs], 1).T
            peaks_at_zero = (zero - np.maximum(before, after)).min() > LEAST_SUPPORT
            self._recent.append(_Segment(curves.power[index, FRESH], time, peaks_at_zero))
            while self._recent[0].time < time - self._remembered_samples:
                self._recent.popleft()
            has_hiss[index] = min(self._recent, key=lambda segment: segment.power).peaks_at_zero
        return has_hiss


def _around_zero(curves: Floats, reach: int) -> Floats:
    zero = curves.shape[-1] // 2
    return curves[..., zero - reach : zero + reach + 1]

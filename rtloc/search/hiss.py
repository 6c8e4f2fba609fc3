"""Electrical hiss that all channels share: it would pass for a source equally far from them all."""

from collections import deque
from dataclasses import replace

import numpy as np

from gcc_phat.correlation import FRESH, Curves
from gcc_phat.plan import MARGIN
from rtloc.arrays import Floats, Mask
from rtloc.search.history import PHRASE
from rtloc.search.layout import Layout
from rtloc.search.leaders import SUPPORT
from rtloc.search.proposals import PEAK_WIDTH

REACH = round(2 * PEAK_WIDTH)
"""Lags to either side of zero: the hiss's peak, and its first side lobes."""


class SharedHiss:
    """Takes its peak out of the curves. It stays through the pauses, and a talker's does not."""

    def __init__(self, layout: Layout) -> None:
        # On a board, every source's peaks overlap it and would go with it.
        self._is_separable = layout.solver.geometry.aperture > 2 * REACH * layout.lag
        self._span, self._pairs = 3 * PHRASE * layout.plan.step, len(layout.pairs)
        self._recent: deque[tuple[float, float, bool]] = deque()
        """Each run's power, its time, and whether all its pairs peak at zero."""

    def removed_from(self, curves: Curves) -> Curves:
        if not (self._is_separable and (runs := self._is_heard(curves)).any()):
            return curves
        z, wide = curves.z.copy(), curves.wide.copy()
        for values in (z[..., : self._pairs, :], wide[..., : self._pairs, :]):
            near = _around_zero(values, REACH)
            # The hiss is the same in every pair, and on both sides. A source's peaks are not.
            both = np.concatenate([near[runs], near[runs, ..., ::-1]], -2)
            near[runs] -= np.median(both, -2, keepdims=True)
        return replace(curves, z=z, wide=wide, highest=z[..., MARGIN:-MARGIN].max(-1))

    def _is_heard(self, curves: Curves) -> Mask:
        """For each run, whether it was in the quietest run of the last few seconds."""
        before, zero, after = _around_zero(curves.z[:, FRESH, : self._pairs], 1).T
        peaks = (zero - np.maximum(before, after)).min(0) > SUPPORT
        columns, heard = (curves.power[:, FRESH], curves.times, peaks), []
        for power, time, has_peak in zip(*(column.tolist() for column in columns), strict=True):
            self._recent.append((power, time, has_peak))
            while self._recent[0][1] < time - self._span:
                self._recent.popleft()
            heard.append(min(self._recent)[2])
        return np.array(heard)


def _around_zero(curves: Floats, reach: int) -> Floats:
    zero = curves.shape[-1] // 2
    return curves[..., zero - reach : zero + reach + 1]

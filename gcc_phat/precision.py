"""Sub-sample delays, and their covariance from how much the parts of the band disagree."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array, Plan

SHARED = 0.6
"""The share of a pair's variance that comes from its two channels, and so cancels around a
triangle. The rest comes from each pair weighting the bins in its own way."""
BLOCK = 4
"""Bins. The taper and the late echoes make this many neighbours err together."""
WIDE_BLOCKS = 6
"""Echoes a few centimetres behind the direct sound, and motion, bend the phase over a much wider
stretch: about this many blocks."""
FLOOR = 0.01
"""Grid steps: what single precision, the taper and one Newton step leave of a perfect signal."""
CROWDING = 0.8
"""Echoes within the peak's own width shift it without any disagreement between bins. This is
their variance, in squared radians at the sound's frequency, for a pair with no length and no
coherence; it falls as the pair's echoes spread over more lags."""


@dataclass(frozen=True)
class Peaks:
    lags: Array
    """(n, memories, pairs), on the lag grid."""
    variance: Array
    disagreement: Array
    """(n, pairs): the first memory's squared slope at the last one's peak, in its own variances."""


class Polisher:
    def __init__(self, plan: Plan, lag_limits: Array) -> None:
        """`lag_limits` (pairs,) are in seconds."""
        omega = self._omega = plan.omega
        self._limits = (lag_limits * plan.grid_rate).astype(np.float32)
        self._block = max(BLOCK, len(omega) // 256)
        self._wide_starts = np.arange(0, len(omega) // self._block, WIDE_BLOCKS)

    def __call__(self, spectra: Array, lags: Array) -> Peaks:
        """Climb from `lags` (n, pairs) to each peak by one Newton step on the spectrum.

        The variance is the sandwich estimate: the squared slopes that blocks of bins leave at the
        peak, over the peak's squared curvature.
        """
        omega = self._omega
        phase = lags.astype(np.float32)[:, None, :, None] * omega
        rotor = np.empty(phase.shape, np.complex64)
        rotor.real, rotor.imag = np.cos(phase), np.sin(phase)
        turned = spectra * rotor
        slopes, bends = turned.imag * omega, turned.real * omega**2
        # A floor on the curvature keeps a step on a flank, or in noise, finite.
        curvature = np.maximum(bends.sum(-1), np.sqrt(np.vecdot(bends, bends)) + 1e-18)
        step = -slopes.sum(-1) / curvature
        tilt = slopes[:, 0] + step[:, -1, :, None] * bends[:, 0]
        disagreement = tilt.sum(-1) ** 2 / (2 * np.vecdot(tilt, tilt) + 1e-30)

        slopes += step[..., None] * bends
        slopes /= curvature[..., None]
        whole = slopes[..., : slopes.shape[-1] // self._block * self._block]
        blocks = whole[..., :: self._block].copy()
        for offset in range(1, self._block):
            blocks += whole[..., offset :: self._block]
        wide = np.add.reduceat(blocks, self._wide_starts, -1)
        variance = (np.vecdot(blocks, blocks) + np.vecdot(wide, wide)) / 2

        # A peak is closer to a cosine than to a parabola, so Newton's step is a tangent.
        frequency = np.sqrt(abs(bends @ omega**2) / curvature) + 1e-6
        shorter = np.arctan(frequency * step) / frequency
        incoherence = np.maximum(1 - curvature / (abs(bends).sum(-1) + 1e-30), 0)
        variance += CROWDING * incoherence / (frequency**2 * (1 + frequency * self._limits) + 0.01)
        variance += (step - shorter) ** 2 / 4 + FLOOR**2
        return Peaks(lags[:, None] + shorter, variance.astype(float), disagreement)


def pair_covariance(variance: Array, counted: Array, extra: Array, graph: PairGraph) -> Array:
    """Σ of all pairs, (n, pairs, pairs), from each one's variance and each channel's `extra`."""
    touches = abs(graph.incidence)
    degree = counted @ touches.T + 1e-9
    typical = (variance * counted) @ touches.T / degree + 1e-30
    share = variance * counted / (typical @ touches)
    own = SHARED * typical * (share @ touches.T) / degree + extra
    cov: Array = graph.incidence.T * own[:, None] @ graph.incidence
    cov.reshape(len(cov), -1)[:, :: cov.shape[1] + 1] += (1 - SHARED) * variance
    return cov

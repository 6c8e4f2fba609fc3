"""What the estimators take: ranges that are known up to a common offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Mask


@dataclass(frozen=True)
class Measurement(Rows):
    """Unlike τ, this singles out no microphone, so any of them may be missing."""

    ranges: Floats
    """(n, N), in metres; finite also where not heard."""
    noise: Floats
    """(n, N, N): the covariance that differs from one measurement to the next."""
    heard: Mask
    """(n, N)."""

    @classmethod
    def of_tau(cls, tau: Floats, cov: Floats) -> Measurement:
        """From range differences to microphone 0, (n, N - 1), and their covariance."""
        ranges = np.pad(tau, ((0, 0), (1, 0)))
        return cls(ranges, np.pad(cov, ((0, 0), (1, 0), (1, 0))), np.ones(ranges.shape, bool))


def to_tau(ranges: Floats, cov: Floats) -> tuple[Floats, Floats]:
    """Range differences to microphone 0, and their covariance."""
    by_rows = cov[..., 1:, :] - cov[..., :1, :]
    tau_cov = by_rows[..., 1:] - by_rows[..., :1]
    return ranges[..., 1:] - ranges[..., :1], (tau_cov + tau_cov.mT) / 2


def weight_of(cov: Floats, used: Mask) -> Floats:
    """Σ⁻¹ for ranges: (n, N, N), blind to their common offset and to microphones not `used`."""
    among = used[:, :, None] & used[:, None, :]
    masked = cov * among
    # A common error changes no difference, and makes the matrix regular.
    common = masked.max((1, 2), keepdims=True)
    weight = np.linalg.inv(np.where(among, masked + common, np.eye(used.shape[1]))) * among
    sums = weight.sum(2, keepdims=True)
    blind: Floats = weight - sums * sums.mT / sums.sum(1, keepdims=True)
    return blind

"""A correlation peak's exact lag, and its variance."""

import numpy as np

from gcc_phat.plan import Array


def interpolate(left: Array, top: Array, right: Array) -> tuple[Array, Array]:
    """Fit a cosine to three z-scores a lag apart. Returns its offset from `top`, and variance.

    Unit noise at the peak's frequency ω tilts it by ω, against a curvature of z·ω², which leaves
    a deviation of 1 / (z·ω) lags. A curve with no peak there gets a variance of several lags.
    """
    height = np.maximum(top, 0.5)
    omega = np.arccos(((left + right) / (2 * height)).clip(-0.5, 0.99))
    offset = np.arctan((right - left) / (2 * height * np.sin(omega))) / omega
    return offset.clip(-1, 1), 1 / (height * omega) ** 2

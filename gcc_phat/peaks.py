"""A correlation peak's exact lag, and its variance."""

import numpy as np

from gcc_phat.rows import Array

LOWEST_PEAK = 0.5
"""A lower z-score counts as this one, so that a curve with no peak gets a finite variance."""
COSINES = (-0.5, 0.99)
"""The limits of cos ω for a peak. They allow periods from 3 to 44 lags."""


def interpolate(left: Array, top: Array, right: Array) -> tuple[Array, Array]:
    """Fit a cosine to three z-scores a lag apart, and return its offset from `top` and variance.

    Both are in lags. Unit noise at the peak's frequency ω tilts it by ω, against a curvature of
    z·ω², which leaves a deviation of 1 / (z·ω) lags.
    """
    height = np.maximum(top, LOWEST_PEAK)
    cosine = (left + right) / (2 * height)
    omega = np.arccos(cosine.clip(*COSINES))
    offset = np.arctan((right - left) / (2 * height * np.sin(omega))) / omega
    variance = 1 / (height * omega) ** 2
    return offset.clip(-1, 1), variance

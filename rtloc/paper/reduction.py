"""Theorem 3.1: from delays between pairs to one range per microphone."""

import numpy as np

from rtloc.arrays import Floats, Indices, Mask
from rtloc.geometry.measurement import Measurement


def reduce_pairs(
    delays: Floats, variances: Floats, pairs: Indices, heard: Mask
) -> tuple[Measurement, Floats, Indices]:
    """Project pair delays on the plane (4), in the metric Σ⁻¹, for any graph of pairs.

    `delays` (n, P) are range j minus range i for `pairs` (P, 2), with `variances` (n, P). Only
    pairs among the `heard` (n, N) microphones count, and they must connect them.

    Returns the measurement, the residual's χ² (the closure test), and its degrees of freedom.
    """
    identity = np.eye(heard.shape[1])
    counted = heard[:, pairs[:, 0]] & heard[:, pairs[:, 1]]
    design = (identity[pairs[:, 1]] - identity[pairs[:, 0]]) * counted[:, :, None]
    weighted = design.mT / variances[:, None]
    information = weighted @ design
    # Only differences matter, so pin the common offset and the microphones that heard nothing.
    pin = (heard[:, :, None] & heard[:, None, :]) | (identity > 0) & ~heard[:, :, None]
    noise = np.linalg.inv(information + pin * information.max((1, 2), keepdims=True))
    observed = np.where(counted, delays, 0)[:, :, None]
    ranges = noise @ (weighted @ observed)
    residual = observed - design @ ranges
    closure = (residual[:, :, 0] ** 2 / variances).sum(1)
    return Measurement(ranges[:, :, 0], noise, heard), closure, counted.sum(1) - heard.sum(1) + 1

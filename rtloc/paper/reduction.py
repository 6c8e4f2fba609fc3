"""Theorem 3.1: from delays between pairs to one range per microphone."""

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.geometry.measurement import Measurement


def reduce_pairs(delays: Floats, variances: Floats, incidence: Floats, heard: Mask) -> Measurement:
    """Project pair delays on the plane (4), in the metric Σ⁻¹, for any graph of pairs.

    `delays` (n, P), with `variances` (n, P), are the ranges times `incidence` (N, P). Only pairs
    among the `heard` (n, N) microphones count, and they must connect them.
    """
    counted = heard @ abs(incidence) == 2
    weighted = incidence * (counted / variances)[:, None]
    information = weighted @ incidence.T
    # Only differences matter, so pin the common offset, and each microphone that heard nothing.
    camp = np.where(heard, -1, np.arange(len(incidence)))
    pin = camp[:, :, None] == camp[:, None]
    noise = np.linalg.inv(information + pin * information.max((1, 2), keepdims=True))
    return Measurement((noise @ (weighted @ delays[:, :, None]))[:, :, 0], noise, heard)


def closure_chi2(delays: Floats, variances: Floats, incidence: Floats, ranges: Floats) -> Floats:
    """Of what the projection left over, with P - N + 1 degrees of freedom."""
    chi2: Floats = ((delays - ranges @ incidence) ** 2 / variances).sum(1)
    return chi2

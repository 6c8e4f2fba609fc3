"""The likelihood-ratio test of Section 6.3."""

import numpy as np
from scipy.special import chdtri

from rtloc.arrays import Floats, Indices
from rtloc.errors import InputError


def critical_value(significance: float, freedom: Indices | int = 1) -> Floats:
    """The χ² from which a measurement is an outlier.

    A fit with no equation to spare can still fall outside the feasible set, and its distance from
    a boundary has one degree of freedom.
    """
    if not 0 < significance < 1:
        raise InputError(f"significance is {significance}; it must lie between 0 and 1")
    return np.asarray(chdtri(np.maximum(freedom, 1), significance))

"""From a caller's arrays of any shape to flat batches that fit the cache, and back."""

from collections.abc import Callable
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats
from rtloc.errors import InputError

BATCH_ROWS = 2048
"""Enough to hide Python's overhead, few enough that the temporaries stay in the cache."""

Result = TypeVar("Result")


def flatten_measurements(
    tau: ArrayLike, width: int, sigma: float | None, cov: ArrayLike | None
) -> tuple[tuple[int, ...], Floats, Floats]:
    """The leading shape, τ as (n, width) and Σ as (n, width, width)."""
    values = np.asarray(tau, float)
    if values.shape[-1:] != (width,):
        raise InputError(f"tau has shape {values.shape}; its last axis must have length {width}")
    if (sigma is None) == (cov is None):
        raise InputError("give the noise of tau as either sigma or cov")
    noise = np.asarray(cov, float) if sigma is None else sigma * abs(sigma) * np.eye(width)
    try:
        full = np.broadcast_to(noise, (*values.shape, width))
        valid = noise.shape[-2:] == (width, width) and np.isfinite(np.linalg.cholesky(noise)).all()
    except (ValueError, np.linalg.LinAlgError):
        valid = False
    if not valid:
        raise InputError(
            f"sigma must be positive, or cov positive definite (..., {width}, {width})"
        )
    return values.shape[:-1], values.reshape(-1, width), full.reshape(-1, width, width)


def in_batches(
    solve: Callable[[slice], Result], shape: tuple[int, ...], rows: int = BATCH_ROWS
) -> Result:
    """Join what `solve` gives for slices of the rows: a dataclass of arrays, led by `shape`."""
    count = prod(shape)
    first = solve(slice(0, rows))
    whole = {name: np.empty((count, *a.shape[1:]), a.dtype) for name, a in vars(first).items()}
    for start in range(0, count, rows):
        batch = slice(start, start + rows)
        for name, part in vars(solve(batch) if start else first).items():
            whole[name][batch] = part
    return type(first)(**{name: a.reshape(shape + a.shape[1:]) for name, a in whole.items()})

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
    """Check a caller's τ (..., width), and give the leading shape, τ (n, width) and its Σ."""
    values = np.asarray(tau, float)
    if values.shape[-1:] != (width,):
        raise InputError(f"tau has shape {values.shape}; its last axis must have length {width}")
    if (sigma is None) == (cov is None):
        raise InputError("give the noise of tau as either sigma or cov")
    # A negative sigma keeps its sign, so that it is refused below.
    noise = np.asarray(cov, float) if sigma is None else sigma * abs(sigma) * np.eye(width)
    shape = (*values.shape, width)
    if not _is_covariance(noise, shape):
        raise InputError(
            f"sigma must be positive, or cov positive definite (..., {width}, {width})"
        )
    flat_noise = np.broadcast_to(noise, shape).reshape(-1, width, width)
    return values.shape[:-1], values.reshape(-1, width), flat_noise


def _is_covariance(noise: Floats, shape: tuple[int, ...]) -> bool:
    """Tell whether the matrices are positive definite, and broadcast to `shape`."""
    try:
        np.broadcast_to(noise, shape)
        return noise.shape[-2:] == shape[-2:] and bool(np.isfinite(np.linalg.cholesky(noise)).all())
    except (ValueError, np.linalg.LinAlgError):
        return False


def in_batches(
    solve: Callable[[slice], Result], shape: tuple[int, ...], rows: int = BATCH_ROWS
) -> Result:
    """Call `solve` on slices of the rows, and join its dataclasses of arrays under `shape`."""
    count = prod(shape)
    first = solve(slice(0, rows))
    whole = {
        name: np.empty((count, *field.shape[1:]), field.dtype)
        for name, field in vars(first).items()
    }
    for start in range(0, count, rows):
        batch = slice(start, start + rows)
        part = first if start == 0 else solve(batch)
        for name, field in vars(part).items():
            whole[name][batch] = field
    shaped = {name: field.reshape(shape + field.shape[1:]) for name, field in whole.items()}
    return type(first)(**shaped)

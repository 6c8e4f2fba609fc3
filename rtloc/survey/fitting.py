"""Robust least squares over named unknowns, with the uncertainty that it leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse import eye_array as identity
from scipy.sparse.linalg import splu

from rtloc.arrays import Floats, Indices, as_points, as_xy

Unknowns = TypeVar("Unknowns")
"""A dataclass of arrays."""

FLOOR_MOTIONS = 3
"""An array as a whole has two shifts and a turn."""
OUTLIER_SIGMAS = 4.0
"""A residual of more deviations than this is not explained."""
CAUCHY_SIGMAS = 2.4
"""Cauchy's loss halves a residual's weight here, and keeps 95% of the efficiency of squares."""
MOST_STEPS = 40
SETTLED = 0.01
"""A fit ends once a step gains less than this in χ²."""
FIRST_DAMPING = 1e-4
"""The damping starts near a plain Gauss-Newton step."""
AFTER_GAIN = 0.2
"""A step that lowers the cost multiplies the damping by this."""
AFTER_LOSS = 8.0
"""A step that does not multiplies it by this."""
HOPELESS_DAMPING = 1e8
"""At this damping, no step is left to try."""
NUDGE = 1e-6
"""The step by which derivatives are taken. Unknowns must be of the order of metres or radians."""


@dataclass(frozen=True)
class Residuals:
    """What a model leaves unexplained, in standard deviations.

    Both arrays have a row for each sound, which depends on no other sound's unknowns.
    """

    measured: Floats
    """Those of the measurements, which may be outliers. They are 0 where nothing was heard."""
    own_priors: Floats
    shared_priors: Floats
    """Those of the unknowns that all sounds share, (n,)."""

    def flat(self) -> Floats:
        by_sound = np.hstack([self.measured, self.own_priors])
        return np.concatenate([by_sound.ravel(), self.shared_priors])

    def weights(self) -> Floats:
        """Give each of the flat residuals the weight that Cauchy's loss leaves it."""
        measured = 1 / (1 + (self.measured / CAUCHY_SIGMAS) ** 2)
        ones = np.ones_like
        return Residuals(measured, ones(self.own_priors), ones(self.shared_priors)).flat()

    def cost(self) -> float:
        robust = CAUCHY_SIGMAS**2 * np.log1p((self.measured / CAUCHY_SIGMAS) ** 2)
        return float(robust.sum() + (self.own_priors**2).sum() + (self.shared_priors**2).sum())


@dataclass(frozen=True)
class Fit(Generic[Unknowns]):
    """The most probable unknowns."""

    shared: Unknowns
    own: Floats
    """The unknowns of each sound, (sounds, n)."""
    residuals: Residuals
    cov: Floats
    """The covariance of the shared unknowns, with their fields flattened in order."""
    log_information: float
    """The log-determinant of the information on all the unknowns, for the model's evidence."""


def fitted(
    model: Callable[[Unknowns, Floats], Residuals], shared: Unknowns, own: Floats
) -> Fit[Unknowns]:
    """Run Levenberg-Marquardt from `shared` and `own`, with the weights renewed at each step.

    scipy's solver takes a dense step for the whole, or an iterative one that stalls along the
    directions which only a weak prior holds. Here the sounds' independence keeps the step exact.
    """
    problem = _Problem(model, shared, own.shape)
    values = np.concatenate([_flattened(shared), own.ravel()])
    residuals, damping = problem.residuals(values), FIRST_DAMPING
    for _ in range(MOST_STEPS):
        information, gradient = problem.normal_equations(values, residuals)
        # A value that is given as exact has huge information, and must not damp the others.
        usual_information = np.median(information.diagonal())
        gain = -1.0
        while gain < 0 and damping < HOPELESS_DAMPING:
            damped = information + damping * usual_information * identity(len(values))
            trial = values - splu(damped.tocsc()).solve(gradient)
            gain = residuals.cost() - problem.residuals(trial).cost()
            damping *= AFTER_GAIN if gain >= 0 else AFTER_LOSS
        if gain >= 0:
            values, residuals = trial, problem.residuals(trial)
        if not gain > SETTLED:
            break

    information, _ = problem.normal_equations(values, residuals)
    shared_columns = np.eye(len(values), problem.shared_count)
    factors = splu(information.tocsc())
    cov = factors.solve(shared_columns)[: problem.shared_count]
    log_information = float(np.log(abs(factors.U.diagonal())).sum())
    return Fit(*problem.unknowns(values), residuals, cov, log_information)


class _Problem(Generic[Unknowns]):
    """A model as a function of one vector: the shared unknowns, and then each sound's."""

    def __init__(
        self,
        model: Callable[[Unknowns, Floats], Residuals],
        like: Unknowns,
        own_shape: tuple[int, ...],
    ) -> None:
        self._model = model
        self._like: Any = like
        self._own_shape = own_shape
        self.shared_count = len(_flattened(like))

    def unknowns(self, values: Floats) -> tuple[Unknowns, Floats]:
        parts, first = [], 0
        for field in vars(self._like).values():
            parts.append(values[first : first + field.size].reshape(field.shape))
            first += field.size
        return type(self._like)(*parts), values[first:].reshape(self._own_shape)

    def residuals(self, values: Floats) -> Residuals:
        return self._model(*self.unknowns(values))

    def normal_equations(self, values: Floats, residuals: Residuals) -> tuple[csr_array, Floats]:
        jacobian = self._jacobian(values, residuals)
        weighted = jacobian.T * residuals.weights()
        return weighted @ jacobian, weighted @ residuals.flat()

    def _jacobian(self, values: Floats, residuals: Residuals) -> csr_array:
        """Differentiate numerically. One unknown of every sound is nudged at the same time."""
        flat = residuals.flat()
        sounds, own_count = self._own_shape

        def slopes(nudged: Indices | int) -> Floats:
            moved = values.copy()
            moved[nudged] += NUDGE
            return (self.residuals(moved).flat() - flat) / NUDGE

        all_rows = np.arange(len(flat))
        entries = [
            _nonzero(slopes(column), all_rows, np.full(len(flat), column))
            for column in range(self.shared_count)
        ]
        sound_rows = all_rows[: len(flat) - len(residuals.shared_priors)]
        for unknown in range(own_count):
            columns = self.shared_count + own_count * np.arange(sounds) + unknown
            by_row = columns.repeat(len(sound_rows) // sounds)
            entries.append(_nonzero(slopes(columns)[sound_rows], sound_rows, by_row))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((data, (rows, columns)), shape=(len(flat), len(values)))


def _nonzero(data: Floats, rows: Indices, columns: Indices) -> tuple[Floats, Indices, Indices]:
    is_nonzero = data != 0
    return data[is_nonzero], rows[is_nonzero], columns[is_nonzero]


def _flattened(unknowns: Any) -> Floats:
    return np.concatenate([getattr(unknowns, field.name).ravel() for field in fields(unknowns)])


def aligned(points: Floats, guess: Floats) -> tuple[Floats, float]:
    """Shift and turn points (n, 3) over the floor to lie nearest to a guess, and give the turn."""
    plan, wanted = as_points(points[:, :2]), as_points(guess[:, :2])
    turn = float(np.angle(np.vdot(plan - plan.mean(), wanted - wanted.mean())))
    moved = (plan - plan.mean()) * np.exp(1j * turn) + wanted.mean()
    return np.column_stack([as_xy(moved), points[:, 2]]), turn


def floor_motions(points: Floats) -> Floats:
    """Give how points (n, 3) move under a shift along x, one along y, and a turn, (3 · n, 3).

    No sound shows such a motion of them all, so it is no error: it only chooses the axes.
    """
    motions = np.zeros((len(points), 3, 3))
    motions[:, 0, 0] = 1
    motions[:, 1, 1] = 1
    motions[:, :2, 2] = as_xy(1j * as_points(points[:, :2] - points[:, :2].mean(axis=0)))
    return motions.reshape(-1, 3)

"""Tests a fitted array against its rivals, and against sounds that it was not fitted to.

A fit's own covariance only says how sharp its minimum is. It knows nothing of other minima, of a
fault that the model lacks, or of an arrival that it believed without a second witness.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.linalg import norm
from scipy.stats import chi2

from rtloc.arrays import Floats, as_points, as_xy
from rtloc.survey.fitting import FLOOR_MOTIONS, aligned
from rtloc.survey.shape import Shape, fit_shape, refit_without

DECISIVE = 6.0
"""A rival is ruled out by a cost that is higher by this much, which is odds of 20 to 1."""
APART_SIGMAS = 2.5
"""Two fits are different answers if a microphone differs by this many deviations."""
BY_CHANCE = 1e-4
"""Channels count as late if chance would improve the fit so much only this seldom."""
BEST_GUESS = 0.05
"""No guess is taken to be better than this many metres."""
LITTLE_CHANGE = 0.3
"""A mirror image is worth a fit if it changes no distance by more than this many metres."""
FOLDS = 8
"""The sounds are left out in this many turns."""


def with_late_channels(shape: Shape) -> Shape:
    """Give the fit in which each channel has a delay of its own, if the sounds demand that."""
    sounds, beliefs = shape.model.sounds, shape.model.beliefs
    mics = len(beliefs.guess)
    own_clocks = replace(beliefs, clock_of=np.arange(mics))
    late = fit_shape(sounds, own_clocks, shape.mics)
    return late if shape.cost - late.cost > chi2.isf(BY_CHANCE, mics - 1) else shape


def with_mirror_images(shape: Shape) -> list[Shape]:
    """Give the best of a fit and its mirror images, and then the others that are not ruled out."""
    sounds, beliefs = shape.model.sounds, shape.model.beliefs
    images = [fit_shape(sounds, beliefs, start) for start in _mirror_images(shape.mics)]
    best, *others = sorted([shape, *images], key=fair_cost)
    return [best, *(other for other in others if is_rival(other, best))]


def is_rival(other: Shape, best: Shape) -> bool:
    """Tell whether a fit is another answer than the best, and nearly as good."""
    gaps = abs(other.mics - best.mics) if best.is_anchored else abs(_gaps(other, best))
    variances = (
        np.diag(best.mics_cov).reshape(-1, 3) if best.is_anchored else best.std[:, None] ** 2
    )
    is_apart = (gaps > APART_SIGMAS * np.sqrt(variances)).any()
    return bool(is_apart and fair_cost(other) - fair_cost(best) < DECISIVE)


def fair_cost(shape: Shape) -> float:
    """Give the cost with the guess judged by its own scatter, as Student's t does.

    A careful guess then settles a mirror image that a careless one leaves open.
    """
    beliefs = shape.model.beliefs
    moves = (shape.mics - beliefs.guess)[:, :2]
    freedom = moves.size - (0 if shape.is_anchored else FLOOR_MOTIONS)
    squares = (moves**2).sum()
    in_fit = squares / beliefs.guess_std[0] ** 2
    return float(shape.cost - in_fit + (freedom + 1) * np.log(squares + BEST_GUESS**2))


def _mirror_images(mics: Floats) -> Iterator[Floats]:
    """Mirror all the microphones in their main axis, and each alone in that of the others."""
    yield _mirrored(mics, mics)
    if len(mics) == 3:
        return
    for mic in range(len(mics)):
        image = mics.copy()
        image[mic] = _mirrored(mics, np.delete(mics, mic, axis=0))[mic]
        changes = norm(mics - image[mic], axis=1) - norm(mics - mics[mic], axis=1)
        if abs(np.delete(changes, mic)).max() < LITTLE_CHANGE:
            yield image


def _mirrored(points: Floats, along: Floats) -> Floats:
    line = as_points(along[:, :2])
    twice_its_angle = np.angle(((line - line.mean()) ** 2).sum())
    plan = (as_points(points[:, :2]) - line.mean()).conj() * np.exp(1j * twice_its_angle)
    return np.column_stack([as_xy(plan + line.mean()), points[:, 2]])


def contradictions(shape: Shape) -> Floats:
    """Give the RMS metres by which each microphone's coordinates hang on disputed sounds, (mics,).

    Some sounds are left out in turn. If the rest then settle surely on another answer, the two
    contradict each other, and nothing says which is right.
    """
    sounds = shape.model.sounds
    folds = np.arange(len(sounds)) % FOLDS
    disputed = np.zeros(len(shape.mics))
    for fold in np.unique(folds) if len(sounds) > 1 else []:
        rest = refit_without(shape, folds == fold)
        gaps = np.sqrt((_gaps(rest, shape) ** 2).mean(axis=1))
        if (gaps > APART_SIGMAS * rest.std).any():
            disputed = np.maximum(disputed, gaps)
    return disputed


def _gaps(one: Shape, other: Shape) -> Floats:
    """Give how two fits differ in shape, (mics, 3)."""
    gaps: Floats = aligned(one.mics, other.mics)[0] - other.mics
    return gaps

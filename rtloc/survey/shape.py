"""Fits one array's microphones, and the places of its sounds, to the arrivals.

A snap beside a microphone gives its distance to each of the others, less the snap's own stand-off.
A clap at an unknown place gives one equation for each microphone beyond the fourth. The guess is a
weak prior, which settles the mirror image and the axes, and the measured heights are a strong one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import OFF_ZERO, Floats, Mask
from rtloc.survey.fitting import OUTLIER_SIGMAS, Fit, Residuals, aligned, fitted, floor_motions
from rtloc.survey.sounds import Sounds

EXACT_SPEED = 1e-6
"""The deviation of a speed that is given as exact, as a share of it."""
RULER = 0.02
"""The metres to which heights are measured."""
BY_EYE = 0.5
"""A guess is good to this many metres."""
BY_EYE_SHARES = (0.07, 0.25)
"""That is limited to between these shares of the array's width."""
INWARD = 0.4
"""People snap on the side of a microphone that faces the others, by this share of the stand-off."""
INWARD_STD = 0.35
"""That share differs between people by this much."""
SIDEWAYS = 0.55
"""It differs between one person's snaps by this much."""
LEVEL_BIAS = 0.2
"""All stand-offs may be misjudged alike, by this share."""
ROOM_REACH = 2.5
"""Claps lie within about this many metres of the array, along the floor."""
HEIGHT_REACH = 1.2
"""They lie within about this many metres above or below it."""
NOISES = (0.12, 0.06, 0.03, 0.015)
"""The fit narrows by these deviations of an arrival, in metres, so that it finds its way first."""
LEAST_NOISE = 0.005
TRIED_PLACES = 3000
OWN_UNKNOWNS = 4
"""A sound has three coordinates and a moment."""


@dataclass(frozen=True)
class _Shared:
    """The unknowns that all sounds have in common."""

    mics: Floats
    slowness: Floats
    """The share by which sound is slower than configured."""
    inward: Floats
    level_bias: Floats


@dataclass(frozen=True)
class Shape:
    """A fitted array."""

    mics: Floats
    """In the axes nearest to the guess's, (mics, 3)."""
    std: Floats
    """The RMS error of each one's coordinates, (mics,)."""
    noise: float
    """The deviation of an arrival, in metres."""
    fits: Mask
    """Which sounds it explains, (sounds,)."""
    cost: float
    """The misfit of the sounds and of the guess, as a χ², under the last of the NOISES."""

    @property
    def position_std(self) -> float:
        return float(np.sqrt(np.mean(self.std**2)))


class _Model:
    """The arrivals as a function of the unknowns. A sound's own are its x, y, z and moment."""

    def __init__(self, sounds: Sounds, guess: Floats, speed_spread: float) -> None:
        self._sounds = sounds
        self._guess = guess
        self._speed_spread = max(speed_spread, EXACT_SPEED)
        self._middle = guess.mean(axis=0)
        width = norm(np.ptp(guess, axis=0))
        by_eye = np.clip(BY_EYE, *(width * np.array(BY_EYE_SHARES)))
        self._guess_std = np.array([by_eye, by_eye, RULER])
        self._reach = np.ptp(guess, axis=0) / 2 + [ROOM_REACH, ROOM_REACH, HEIGHT_REACH]

        self._snaps = np.flatnonzero(sounds.is_snap)
        self._beside = sounds.beside[self._snaps]
        self._stand_offs = sounds.stand_off[self._snaps]
        self._stand_off_stds = self._stand_offs * sounds.stand_off_spread[self._snaps]
        inward = self._middle - guess[self._beside] + OFF_ZERO
        self._inward = inward / norm(inward, axis=1, keepdims=True)

    def start(self) -> _Shared:
        return _Shared(self._guess, np.zeros(1), np.full(1, INWARD), np.zeros(1))

    def residuals(self, noise: float, shared: _Shared, own: Floats) -> Residuals:
        places, moments = own[:, :3], own[:, 3:]
        stand_offs = self._stand_offs * (1 + shared.level_bias)
        distances = norm(places[:, None] - shared.mics, axis=2)
        deviations = np.full(distances.shape, noise)
        # A snap's distance to its own microphone is known from the levels, and not from its place.
        distances[self._snaps, self._beside] = stand_offs
        deviations[self._snaps, self._beside] = np.hypot(noise, self._stand_off_stds)
        misfits = self._sounds.ranges - moments - (1 + shared.slowness) * distances

        expected = np.tile(self._middle, (len(places), 1))
        reach = np.tile(self._reach, (len(places), 1))
        inward = shared.inward * stand_offs[:, None] * self._inward
        expected[self._snaps] = shared.mics[self._beside] + inward
        reach[self._snaps] = SIDEWAYS * self._stand_offs[:, None] + LEAST_NOISE
        shared_priors = [
            ((shared.mics - self._guess) / self._guess_std).ravel(),
            shared.slowness / self._speed_spread,
            (shared.inward - INWARD) / INWARD_STD,
            shared.level_bias / LEVEL_BIAS,
        ]
        return Residuals(
            measured=np.where(self._sounds.heard, misfits / deviations, 0),
            own_priors=(places - expected) / reach,
            shared_priors=np.concatenate(shared_priors),
        )

    def placed(self, mics: Floats, noise: float, known: Floats | None) -> Floats:
        """Start each sound at the best of many places, or at its `known` one if that is better."""
        tried = self._middle + self._reach * np.random.default_rng(0).uniform(
            -1, 1, (TRIED_PLACES, 3)
        )
        own = np.zeros((len(self._sounds), OWN_UNKNOWNS))
        for index, ranges in enumerate(self._sounds.ranges):
            places = tried if known is None else np.vstack([tried, known[index, :3]])
            if self._sounds.is_snap[index]:
                places = mics[self._sounds.beside[index], None]
            heard = np.isfinite(ranges)
            misfits = ranges[heard] - norm(places[:, None] - mics[heard], axis=2)
            moments = np.median(misfits, axis=1, keepdims=True)
            best = np.log1p(((misfits - moments) / noise) ** 2).sum(axis=1).argmin()
            own[index] = [*places[best], *moments[best]]
        return own


def informative(sounds: Sounds) -> Mask:
    """Mark the sounds that say anything of the geometry."""
    has_spare: Mask = sounds.heard.sum(axis=1) > OWN_UNKNOWNS
    return sounds.is_snap | has_spare


def fit_shape(
    sounds: Sounds, guess: Floats, speed_spread: float, advance: Callable[[float], None]
) -> Shape:
    """Fit `informative` sounds, from a `guess` (mics, 3). It advances by 1 in all."""
    model = _Model(sounds, guess, speed_spread)
    shared, own = model.start(), None
    for noise in NOISES:
        fit = fitted(partial(model.residuals, noise), shared, model.placed(shared.mics, noise, own))
        shared, own = fit.shared, fit.own
        advance(1 / (len(NOISES) + 1))
    cost = fit.residuals.cost()

    noise = _noise_of(fit, sounds, NOISES[-1])
    fit = fitted(partial(model.residuals, noise), fit.shared, fit.own)
    advance(1 / (len(NOISES) + 1))
    agrees = sounds.heard & (abs(fit.residuals.measured) < OUTLIER_SIGMAS)
    heard = sounds.heard.sum(axis=1)
    needed = np.where(sounds.is_snap, (heard + 1) / 2, np.maximum(heard / 2, OWN_UNKNOWNS + 1))
    mics, _ = aligned(fit.shared.mics, guess)
    return Shape(mics, _errors(fit), noise, agrees.sum(axis=1) >= needed, cost)


def _noise_of(fit: Fit[_Shared], sounds: Sounds, assumed: float) -> float:
    """Estimate an arrival's deviation from the claps' residuals, allowing for what was fitted."""
    of_claps = sounds.heard & ~sounds.is_snap[:, None]
    count = int(of_claps.sum())
    spare = count - OWN_UNKNOWNS * np.count_nonzero(~sounds.is_snap) - 2 * sounds.ranges.shape[1]
    if spare < sounds.ranges.shape[1]:
        return 2 * LEAST_NOISE
    # This is the deviation of a Gaussian with the same median size.
    spread = 1.483 * assumed * np.median(abs(fit.residuals.measured[of_claps]))
    return max(float(spread * np.sqrt(count / spare)), LEAST_NOISE)


def _errors(fit: Fit[_Shared]) -> Floats:
    """Give the RMS error of each microphone's coordinates, without that of the axes."""
    mics = fit.shared.mics
    motions = floor_motions(mics)
    kept = np.eye(mics.size) - motions @ np.linalg.pinv(motions)
    variances = np.diag(kept @ fit.cov[: mics.size, : mics.size] @ kept)
    errors: Floats = np.sqrt(abs(variances).reshape(-1, 3).mean(axis=1))
    return errors

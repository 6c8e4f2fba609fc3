"""The model of when an array's microphones hear a survey's sounds.

A snap beside a microphone gives its distance to each of the others, less the snap's own stand-off.
A clap at an unknown place gives one equation for each microphone beyond the fourth. A snap at an
anchor ties the array to the room. Clocks are counted in metres of sound.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import OFF_ZERO, Floats, Indices
from rtloc.config.schema import Config
from rtloc.survey.fitting import Residuals
from rtloc.survey.sounds import Sounds

EXACT_SPEED = 1e-6
"""The deviation of a speed that is given as exact, as a share of it."""
RULER = 0.02
"""The metres to which heights are measured."""
BY_EYE = 0.5
"""A guess is good to this many metres."""
BY_EYE_SHARES = (0.07, 0.25)
"""That is limited to between these shares of the array's width."""
TAPE = 0.01
"""An anchor's coordinates are good to this many metres."""
AIM = 0.02
"""A snap at an anchor misses it by this many metres."""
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
NO_PRIOR = 1e3
"""A deviation that says nothing, and only keeps a fit from being singular."""
FINGER = 0.005
"""A snap is no point, but about this many metres wide."""
TRIED_PLACES = 3000
OWN_UNKNOWNS = 4
"""A sound has three coordinates and a moment."""


@dataclass(frozen=True)
class Beliefs:
    """What is known before any sound is heard."""

    guess: Floats
    """The microphones, (mics, 3)."""
    guess_std: Floats
    """The deviation of their x, y and z."""
    speed_spread: float
    clock_of: Indices
    """Each microphone's clock, (mics,). The others are measured against clock 0."""
    drift_std: float = 0.0
    """The metres by which a clock may run off in a second."""
    anchors: Floats = field(default_factory=lambda: np.zeros((0, 3)))

    @classmethod
    def by_eye(cls, config: Config) -> Beliefs:
        """The heights are measured, the rest is a guess, and all is on one clock."""
        guess = coordinates_of(config)
        width = norm(np.ptp(guess, axis=0))
        by_eye = np.clip(BY_EYE, *(width * np.array(BY_EYE_SHARES)))
        return cls(
            guess=guess,
            guess_std=np.array([by_eye, by_eye, RULER]),
            speed_spread=max(config.speed_std / config.speed, EXACT_SPEED),
            clock_of=np.zeros(len(guess), int),
        )


def coordinates_of(config: Config) -> Floats:
    """Give the microphones as (mics, 3), with z = 0 where the configuration has none."""
    return np.array([[*mic, 0][:3] for mic in config.mics], float)


@dataclass(frozen=True)
class Shared:
    """The unknowns that all sounds have in common."""

    mics: Floats
    offsets: Floats
    """How far each clock but the first is ahead, in the middle of the sounds."""
    gains: Floats
    """How much further it is ahead after the sounds' whole span. Clocks that do not drift have
    none."""
    anchors: Floats
    slowness: Floats
    """The share by which sound is slower than configured."""
    inward: Floats
    level_bias: Floats


class ArrivalModel:
    """The arrivals as a function of the unknowns. A sound's own are its x, y, z and moment."""

    def __init__(self, sounds: Sounds, beliefs: Beliefs) -> None:
        self.sounds = sounds
        self.beliefs = beliefs
        guess = beliefs.guess
        self._middle = guess.mean(axis=0)
        self._reach = np.ptp(guess, axis=0) / 2 + [ROOM_REACH, ROOM_REACH, HEIGHT_REACH]
        self.middle_time = float(sounds.times.min() + sounds.times.max()) / 2
        self.span = float(np.ptp(sounds.times)) + 1
        """In seconds. One is added, so that a single sound has a span too."""

        self._anchored = np.flatnonzero(sounds.is_anchored)
        self._snaps = np.flatnonzero(sounds.is_snap)
        self._beside = sounds.beside[self._snaps]
        self._stand_offs = sounds.stand_off[self._snaps]
        self._stand_off_stds = self._stand_offs * sounds.stand_off_spread[self._snaps]
        inward = self._middle - guess[self._beside] + OFF_ZERO
        self._inward = inward / norm(inward, axis=1, keepdims=True)

    def start(self, mics: Floats) -> Shared:
        clocks = self.beliefs.clock_of.max()
        return Shared(
            mics=mics,
            offsets=np.zeros(clocks),
            gains=np.zeros(clocks if self.beliefs.drift_std else 0),
            anchors=self.beliefs.anchors,
            slowness=np.zeros(1),
            inward=np.full(1, INWARD),
            level_bias=np.zeros(1),
        )

    def residuals(self, noise: float, shared: Shared, own: Floats) -> Residuals:
        places, moments = own[:, :3], own[:, 3:]
        stand_offs = self._stand_offs * (1 + shared.level_bias)
        distances = norm(places[:, None] - shared.mics, axis=2)
        # A snap's distance to its own microphone is known from the levels, and not from its place.
        distances[self._snaps, self._beside] = stand_offs
        misfits = self._on_one_clock(shared) - moments - (1 + shared.slowness) * distances
        return Residuals(
            measured=np.where(self.sounds.heard, misfits / self._deviations(noise), 0),
            own_priors=self._place_priors(shared, places, stand_offs),
            shared_priors=self._shared_priors(shared),
        )

    def log_variance(self, noise: float) -> float:
        """Sum the logarithms of the arrivals' variances."""
        return float(2 * np.log(self._deviations(noise))[self.sounds.heard].sum())

    def _deviations(self, noise: float) -> Floats:
        deviations: Floats = np.hypot(noise, self.sounds.blurs)
        deviations[self._snaps, self._beside] = np.hypot(
            deviations[self._snaps, self._beside], self._stand_off_stds
        )
        return deviations

    def _on_one_clock(self, shared: Shared) -> Floats:
        ahead = shared.offsets[None]
        if self.beliefs.drift_std:
            ahead = ahead + np.outer(self.sounds.times - self.middle_time, shared.gains / self.span)
        with_first = np.hstack([np.zeros((len(ahead), 1)), ahead])
        ranges: Floats = self.sounds.ranges - with_first[:, self.beliefs.clock_of]
        return ranges

    def _place_priors(self, shared: Shared, places: Floats, stand_offs: Floats) -> Floats:
        expected = np.tile(self._middle, (len(places), 1))
        reach = np.tile(self._reach, (len(places), 1))
        inward = shared.inward * stand_offs[:, None] * self._inward
        expected[self._snaps] = shared.mics[self._beside] + inward
        reach[self._snaps] = SIDEWAYS * self._stand_offs[:, None] + FINGER
        expected[self._anchored] = shared.anchors[self.sounds.anchor[self._anchored]]
        reach[self._anchored] = AIM
        priors: Floats = (places - expected) / reach
        return priors

    def _shared_priors(self, shared: Shared) -> Floats:
        beliefs = self.beliefs
        priors = [
            ((shared.mics - beliefs.guess) / beliefs.guess_std).ravel(),
            shared.offsets / NO_PRIOR,
            shared.gains / (beliefs.drift_std * self.span),
            ((shared.anchors - beliefs.anchors) / TAPE).ravel(),
            shared.slowness / beliefs.speed_spread,
            (shared.inward - INWARD) / INWARD_STD,
            shared.level_bias / LEVEL_BIAS,
        ]
        return np.concatenate(priors)

    def placed(self, shared: Shared, noise: float, known: Floats | None) -> Floats:
        """Start each sound at the best of many places, or at its `known` one if that is better."""
        sounds, mics = self.sounds, shared.mics
        spread = np.random.default_rng(0).uniform(-1, 1, (TRIED_PLACES, 3))
        tried = self._middle + self._reach * spread
        own = np.zeros((len(sounds), OWN_UNKNOWNS))
        for index, ranges in enumerate(self._on_one_clock(shared)):
            if sounds.is_snap[index]:
                places = mics[sounds.beside[index], None]
            elif sounds.is_anchored[index]:
                places = shared.anchors[sounds.anchor[index], None]
            else:
                places = tried if known is None else np.vstack([tried, known[index, :3]])
            heard = np.isfinite(ranges)
            misfits = ranges[heard] - norm(places[:, None] - mics[heard], axis=2)
            moments = np.median(misfits, axis=1, keepdims=True)
            best = np.log1p(((misfits - moments) / noise) ** 2).sum(axis=1).argmin()
            own[index] = [*places[best], *moments[best]]
        return own

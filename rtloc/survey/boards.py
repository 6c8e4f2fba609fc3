"""Surveys several boards, each recorded on its own clock, from rounds of a snap above each.

Take a snap above board A and one above B. The gap between them as A hears it, less the gap as B
hears it, is twice their travel time, whatever the clocks' offset. Further rounds give the drift.
The direction from which a board hears the others' snaps gives its rotation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import Floats, as_points, as_xy
from rtloc.config.files import changed
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.survey.arrivals import BY_EYE, EXACT_SPEED, LEVEL_BIAS, NO_PRIOR, RULER
from rtloc.survey.axes import Axes
from rtloc.survey.board_snaps import Snaps, snaps_of
from rtloc.survey.fitting import OUTLIER_SIGMAS, Fit, Residuals, aligned, fitted, floor_motions
from rtloc.survey.impulses import Impulse
from rtloc.survey.sounds import STAND_OFF_SPREAD

ARRIVAL_NOISES = (0.3, 0.05, 0.01)
"""The fit narrows by these deviations, in metres, of the moment at which a snap reaches a board."""
DELAY_NOISE = 0.001
"""The deviation, in metres, of its arrival at one microphone against the rest of that board."""
OWN_DELAY_NOISE = 0.01
"""The same for the board that it is above. A finger is no point from so close."""
DRIFT = 1e-4
"""Sound cards run fast or slow by about this share."""
ASIDE = 0.05
"""A snap is above the middle of its board to within this many metres."""
TALKER_RANGE = 2.0
"""An error of a board's origin counts as the error of bearing that it causes at this many
metres."""
WORST_ORIGIN = 0.06
"""A result is refused if an origin is unsure by more than this many metres."""
WORST_ROTATION = 4.0
"""It is also refused if a rotation is unsure by more than this many degrees."""
WORST_MOVE = 3 * BY_EYE
FEWEST_FITTING = 0.6


@dataclass(frozen=True)
class _Shared:
    """The unknowns of the boards. Clocks are counted in metres of sound."""

    origins: Floats
    rotations: Floats
    clock_offsets: Floats
    clock_drifts: Floats
    """In metres a second."""
    slowness: Floats
    level_bias: Floats


@dataclass(frozen=True)
class BoardsSurvey:
    """The surveyed boards, and how that came about."""

    guesses: list[Config]
    configs: list[Config]
    origin_stds: Floats
    axes: Axes
    """How unsure the boards' common axes are in the room."""
    used: int
    left_out: int


def origin_of(config: Config) -> Floats:
    return np.array([*(config.array.origin or [0, 0]), 0][:3], float)


def require_placed(guesses: list[Config]) -> None:
    names = [guess.name.casefold() for guess in guesses]
    for guess in guesses:
        if guess.array.origin is None:
            raise InputError(
                f"{guess.origin} has no array.origin; give the board's x and y by eye, and its z"
            )
        if names.count(guess.name.casefold()) > 1:
            raise InputError(f"two boards are named {guess.name!r}; give each its own `name`")


class _Model:
    """The arrivals as a function of the unknowns. A snap's own are its x, y, z and moment."""

    def __init__(self, guesses: list[Config], snaps: Snaps) -> None:
        self._snaps = snaps
        self._guess = np.array([origin_of(guess) for guess in guesses])
        self._own_mics = [np.array([[*m, 0][:3] for m in guess.array.mics]) for guess in guesses]
        self._speed = guesses[0].speed
        self._speed_spread = max(guesses[0].speed_std / self._speed, EXACT_SPEED)
        self._times = snaps.times - snaps.times.mean()

    def start(self) -> tuple[_Shared, Floats]:
        boards = len(self._guess)
        rotations = np.array([self._rough_rotation(board) for board in range(boards)])
        shared = _Shared(self._guess, rotations, *np.zeros((2, boards)), *np.zeros((2, 1)))
        places = self._guess[self._snaps.above] + np.outer(self._snaps.heights, [0, 0, 1])
        moments = -norm(places - self._guess[0], axis=1)
        return shared, np.column_stack([places, moments])

    def residuals(self, noise: float, shared: _Shared, own: Floats) -> Residuals:
        places, moments = own[:, :3], own[:, 3]
        measured = []
        for board, ranges in enumerate(self._snaps.ranges):
            mics = self._mics(board, shared)
            distances = (1 + shared.slowness) * norm(places[:, None] - mics, axis=2)
            clock = shared.clock_offsets[board] + shared.clock_drifts[board] * self._times
            misfits = ranges - distances - (moments + clock)[:, None]
            common = misfits.mean(axis=1, keepdims=True)
            is_own = self._snaps.above[:, None] == board
            delay_noise = np.where(is_own, OWN_DELAY_NOISE, DELAY_NOISE)
            measured += [common / noise, (misfits - common) / delay_noise]

        heights = self._snaps.heights * (1 + shared.level_bias)
        middles = np.array([self._mics(n, shared).mean(axis=0) for n in range(len(self._guess))])
        from_middle = places - middles[self._snaps.above]
        height_misfit = (from_middle[:, 2] - heights) / (STAND_OFF_SPREAD * self._snaps.heights)
        shared_priors = [
            ((shared.origins - self._guess) / [BY_EYE, BY_EYE, RULER]).ravel(),
            # These two only keep the unknowns that nothing measures from making the fit singular.
            shared.rotations / NO_PRIOR,
            shared.clock_offsets / NO_PRIOR,
            shared.clock_drifts / (DRIFT * self._speed),
            shared.slowness / self._speed_spread,
            shared.level_bias / LEVEL_BIAS,
        ]
        return Residuals(
            measured=np.nan_to_num(np.hstack(measured)),
            own_priors=np.column_stack([from_middle[:, :2] / ASIDE, height_misfit]),
            shared_priors=np.concatenate(shared_priors),
        )

    def _mics(self, board: int, shared: _Shared) -> Floats:
        own = self._own_mics[board]
        turned = as_points(own[:, :2]) * np.exp(1j * shared.rotations[board])
        mics: Floats = np.column_stack([as_xy(turned), own[:, 2]]) + shared.origins[board]
        return mics

    def _rough_rotation(self, board: int) -> float:
        """Compare where the other boards are guessed to be with where their snaps come from."""
        ranges = self._snaps.ranges[board]
        is_other = (self._snaps.above != board) & np.isfinite(ranges).all(axis=1)
        plan = as_points(self._own_mics[board][:, :2])
        # The microphones that hear a snap early lie towards it.
        heard_from = -ranges[is_other] @ (plan - plan.mean())
        guessed = as_points(self._guess[self._snaps.above[is_other], :2] - self._guess[board, :2])
        return float(np.angle(np.exp(1j * (np.angle(guessed) - np.angle(heard_from))).sum()))


def survey_boards(guesses: list[Config], impulses: list[list[Impulse]]) -> BoardsSurvey:
    """It raises an InputError that says what to do, if the snaps cannot place the boards."""
    guessed = np.array([origin_of(guess) for guess in guesses])
    snaps = snaps_of(impulses, guesses, guessed)
    model = _Model(guesses, snaps)
    shared, own = model.start()
    for noise in ARRIVAL_NOISES:
        fit = fitted(partial(model.residuals, noise), shared, own)
        shared, own = fit.shared, fit.own

    origins, turn = aligned(shared.origins, guessed)
    origin_stds, rotation_stds = _errors(fit, guesses)
    fits = (abs(fit.residuals.measured) < OUTLIER_SIGMAS).all(axis=1)
    if fits.mean() < FEWEST_FITTING or norm(origins - guessed, axis=1).max() > WORST_MOVE:
        raise InputError(
            "the snaps do not fit these boards; check that the recordings are in the order of the "
            "configurations, each array.origin, and each board's channels with `rtloc check`"
        )
    if origin_stds.max() > WORST_ORIGIN or rotation_stds.max() > WORST_ROTATION:
        raise InputError(
            f"{np.size(fits)} snaps cannot fix the boards and their clocks; go round thrice, and "
            "snap above each board, closer: about 10 cm"
        )

    configs = []
    for board, guess in enumerate(guesses):
        array = {
            "origin": origins[board].round(3).tolist(),
            "rotation": round(float(np.degrees(shared.rotations[board] + turn) % 360), 2),
            "rotation_std": round(float(rotation_stds[board]), 2),
        }
        configs.append(changed(guess, array=array))
    used = int(fits.sum())
    left_out = max(map(len, impulses)) - used
    axes = Axes.from_guess(origins, guessed)
    return BoardsSurvey(guesses, configs, origin_stds, axes, used, left_out)


def _errors(fit: Fit[_Shared], guesses: list[Config]) -> tuple[Floats, Floats]:
    """Give each origin's error over the floor, and each board's error of bearing in degrees."""
    origins, boards = fit.shared.origins, len(guesses)
    poses = origins.size + boards
    # Turning all the origins turns every board with them.
    motions = np.vstack([floor_motions(origins), np.tile([0, 0, 1], (boards, 1))])
    motion_of_error = np.pad(np.linalg.pinv(floor_motions(origins)), ((0, 0), (0, boards)))
    kept = np.eye(poses) - motions @ motion_of_error
    variances = abs(np.diag(kept @ fit.cov[:poses, :poses] @ kept.T))
    origin_variances = variances[: origins.size].reshape(-1, 3)[:, :2].mean(axis=1)

    # A board's own coordinates err in the same way for every snap.
    of_coordinates = []
    for guess in guesses:
        plan = np.array(guess.array.mics)[:, :2]
        of_coordinates.append(guess.array.position_std**2 / ((plan - plan.mean(axis=0)) ** 2).sum())
    of_bearing = variances[origins.size :] + of_coordinates + origin_variances / TALKER_RANGE**2
    return np.sqrt(origin_variances), np.degrees(np.sqrt(of_bearing))

"""Finds the offsets and drifts of recorders' clocks, from snaps beside them or claps at one place.

With a snap beside A and one beside B, the mean of the two lags between their files is the clocks'
offset, since the travel time cancels (Peng and others, BeepBeep). A later round gives the drift.
It is the survey's fit, with the clocks among the unknowns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.survey.arrivals import Beliefs, coordinates_of
from rtloc.survey.fitting import OUTLIER_SIGMAS
from rtloc.survey.impulses import Impulse, mics_among
from rtloc.survey.matching import FASTEST_DRIFT, UNHEARD, RecorderClock, match_moments
from rtloc.survey.shape import Shape, fit_shape
from rtloc.survey.sounds import (
    CLOSE,
    CLOSE_SHARE,
    NOWHERE,
    STAND_OFF_SPREAD,
    Sounds,
    longest_delay,
    stand_off_of,
)

DRIFT_STD = 5e-5
"""Two recorders' rates differ by about this share."""
IN_STEP = 2.5e-4
"""Channels are in step while they are within this many seconds, which is 9 cm of sound."""
ENDS = 60.0
"""The claps at a known place are within this many seconds of the first or the last shared sound."""
AS_LOUD = 0.1
"""They have this share of the loudest one's amplitude, since no two claps are alike."""
AS_SHARP = 0.5
"""They also have this share of its prominence, which a word's onset has not."""
FEWEST_FITTING = 0.75
"""At least this share of the snaps must agree on the clocks."""
EXACT = 1e-4
"""The deviation, in metres, of coordinates that are given as exact."""
ROUND = "snap within 5 cm of each recorder, at uneven intervals, once all of them run"


@dataclass(frozen=True)
class Recorded:
    """One file, and what it heard by its own clock."""

    name: str
    channels: range
    """Those that it holds, as the configuration counts them."""
    impulses: list[Impulse]


@dataclass(frozen=True)
class Synchrony:
    """The recorders' clocks against the first one's, and how well they are known."""

    clocks: list[RecorderClock]
    times: Floats
    """The seconds of the sounds that they rest on."""
    _shape: Shape
    _speed: float

    def errors_at(self, times: Floats) -> Floats:
        """Give each clock's deviation in seconds, (times, recorders)."""
        model, cov = self._shape.model, self._shape.clocks_cov
        others = len(self.clocks) - 1
        of_offsets, of_gains = np.split(cov.diagonal(), 2)
        shares = (times[:, None] - model.middle_time) / model.span
        variances = of_offsets + 2 * shares * cov.diagonal(others) + shares**2 * of_gains
        return np.pad(np.sqrt(variances) / self._speed, ((0, 0), (1, 0)))


@dataclass(frozen=True)
class _Common(Rows):
    """The first recorder's sounds, as all heard them. The arrays are (sounds, mics), with NaN."""

    arrivals: Floats
    """In seconds, on clocks that are roughly set to the first one."""
    prominences: Floats
    amplitudes: Floats

    @property
    def times(self) -> Floats:
        times: Floats = np.nanmin(self.arrivals, axis=1)
        return times


def synchronise(recorders: list[Recorded], config: Config, clapped_at: Floats | None) -> Synchrony:
    """It raises an InputError that says what to do, if the sounds cannot fix the clocks."""
    clock_of = np.zeros(len(config.mics), int)
    for number, recorder in enumerate(recorders):
        clock_of[mics_among(recorder.channels, config)] = number
    beliefs = replace(Beliefs.by_eye(config), clock_of=clock_of, drift_std=DRIFT_STD * config.speed)
    rough_clocks, shared = _matched(recorders, config)
    if clapped_at is None:
        sounds = _snaps(shared, config, clock_of)
        _require_snaps(recorders, clock_of[sounds.beside])
    else:
        sounds = _claps(shared, config)
        measured = np.full(3, max(config.array.position_std, EXACT))
        beliefs = replace(beliefs, guess_std=measured, anchors=clapped_at[None])

    shape = fit_shape(sounds, beliefs)
    clocks = _refined(rough_clocks, shape, config.speed)
    agrees = (abs(shape.fit.residuals.measured) < OUTLIER_SIGMAS).all(axis=1)
    synchrony = Synchrony(clocks, sounds.times[agrees], shape, config.speed)
    if agrees.mean() < FEWEST_FITTING or max(abs(clock.drift) for clock in clocks) > FASTEST_DRIFT:
        cure = "snap again, with nothing between the recorders"
        if clapped_at is not None:
            cure = "make no other loud sound near the start and the end, and check --at"
        raise InputError(
            f"the sounds at {moments_in_words(sounds.times)} fit no steady clocks; {cure}. "
            "A recorder that lost audio or was paused cannot be aligned"
        )
    errors = synchrony.errors_at(synchrony.times).min(axis=0)
    if errors.max() > IN_STEP:
        cure = ROUND if clapped_at is None else "measure array.mics better, or leave out --at"
        raise InputError(
            f"the sounds fix the clock of {recorders[errors.argmax()].name} only to "
            f"{1000 * errors.max():.2f} ms; {cure}"
        )
    return synchrony


def moments_in_words(times: Floats) -> str:
    listed = 8
    words = [f"{time:.1f}" for time in times]
    if len(words) > listed:
        words[listed // 2 : -listed // 2] = ["…"]
    return f"{', '.join(words)} s"


def _matched(recorders: list[Recorded], config: Config) -> tuple[list[RecorderClock], _Common]:
    # Two recorders' moments of one sound differ by up to their travel time, either way.
    tolerance = 2 * longest_delay(config)
    times = np.array([impulse.time for impulse in recorders[0].impulses])
    shared = _Common(*np.full((3, len(times), len(config.mics)), np.nan))
    clocks = []
    for recorder in recorders:
        if not recorder.impulses:
            raise InputError(f"{recorder.name} has no snap or clap; {ROUND}")
        match = match_moments(times, np.array([one.time for one in recorder.impulses]), tolerance)
        if not match.is_clear:
            raise InputError(
                f"it is unclear which sounds of {recorder.name} are those of {recorders[0].name}; "
                f"check that they are of one take, and {ROUND}"
            )
        clocks.append(match.clock)
        mics = mics_among(recorder.channels, config)
        for sound in np.flatnonzero(match.partners != UNHEARD):
            impulse = recorder.impulses[match.partners[sound]]
            arrivals = match.clock.on_first(impulse.arrivals)
            shared[sound, mics] = _Common(arrivals, impulse.prominence, impulse.direct)
    return clocks, shared


def _snaps(shared: _Common, config: Config, clock_of: Indices) -> Sounds:
    """Pick the sounds that were beside a microphone. Only the levels can tell, not the times."""
    shared = shared[np.isfinite(shared.arrivals[:, clock_of > 0]).any(axis=1)]
    mics, heard = coordinates_of(config), np.isfinite(shared.arrivals)
    beside = np.where(heard, shared.prominences, 0).argmax(axis=1)
    # A recorder's own microphones may be too close together to show how the level falls.
    is_witness = heard & (clock_of != clock_of[beside, None])
    is_witness[np.arange(len(beside)), beside] = True
    distances = np.where(is_witness, norm(mics[beside, None] - mics, axis=2), np.nan)
    stand_offs = np.array(list(map(stand_off_of, shared.prominences, distances)))
    is_snap = stand_offs < np.minimum(CLOSE, CLOSE_SHARE * np.sort(distances, axis=1)[:, 1])
    sounds = replace(_as_sounds(shared, config), beside=beside, stand_off=stand_offs)
    return sounds[is_snap]


def _require_snaps(recorders: list[Recorded], snapped: Indices) -> None:
    lacking = [one.name for number, one in enumerate(recorders) if number not in snapped]
    if lacking:
        raise InputError(
            f"no snap beside {', '.join(lacking)} was heard by the others; {ROUND}. If you "
            "clapped at one place instead, give it as --at"
        )


def _claps(shared: _Common, config: Config) -> Sounds:
    """Pick the loudest sounds near the start and the end, among those that all heard."""
    shared = shared[np.isfinite(shared.arrivals).all(axis=1)]
    if not len(shared):
        raise InputError("no clap is in all the files; clap at --at once all the recorders run")
    times = shared.times
    shared = shared[(times < times[0] + ENDS) | (times > times[-1] - ENDS)]
    loudness = np.median(shared.amplitudes / shared.amplitudes.max(axis=0), axis=1)
    sharpness = np.median(shared.prominences, axis=1)
    is_loud = loudness > AS_LOUD * loudness.max()
    is_sharp = sharpness > AS_SHARP * sharpness[loudness.argmax()]
    claps = _as_sounds(shared[is_loud & is_sharp], config)
    return replace(claps, anchor=np.zeros(len(claps), int))


def _as_sounds(shared: _Common, config: Config) -> Sounds:
    count = len(shared)
    return Sounds(
        ranges=(shared.arrivals - shared.times[:, None]) * config.speed - config.offsets,
        blurs=np.zeros(shared.arrivals.shape),
        times=shared.times,
        beside=np.full(count, NOWHERE),
        anchor=np.full(count, NOWHERE),
        stand_off=np.full(count, np.inf),
        stand_off_spread=np.full(count, STAND_OFF_SPREAD),
    )


def _refined(rough_clocks: list[RecorderClock], shape: Shape, speed: float) -> list[RecorderClock]:
    """Add what the fit found to the clocks that its sounds were timed by."""
    shared, model = shape.fit.shared, shape.model
    clocks = [rough_clocks[0]]
    for rough, offset, gain in zip(rough_clocks[1:], shared.offsets, shared.gains, strict=True):
        drift = gain / model.span / speed
        ahead_at_zero = offset / speed - drift * model.middle_time
        clock = RecorderClock(
            offset=float(rough.offset + (1 + rough.drift) * ahead_at_zero),
            drift=float((1 + rough.drift) * (1 + drift) - 1),
        )
        clocks.append(clock)
    return clocks

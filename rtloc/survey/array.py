"""Surveys one array: it fits the sounds, and vouches for the result or says what is lacking."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.files import changed, with_mics
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.survey.order import likelier_order
from rtloc.survey.shape import OWN_UNKNOWNS, Shape, fit_shape, informative
from rtloc.survey.sounds import NOWHERE, Sounds

SMALLEST_ARRAY = 0.3
"""In metres. A finger is too large for anything smaller, and a printed board is exact anyway."""
WORST_STD = 0.04
"""A result is refused if it is unsure by more than this many metres."""
WORST_STD_SHARES = (0.01, 0.04)
"""That limit is kept between these shares of the array's width."""
WORST_MIC = 2
"""One microphone may have this many times that error."""
MOST_SOUNDS = 200
"""More claps add time and no accuracy."""
FEWEST_FITTING = 0.5
WRONG_ORDER_CHI2 = 20.0
"""Another order of the channels is believed if it lowers the fit's χ² by this much."""
FIT_STEPS = 2
"""`survey_array` advances by this much."""


@dataclass(frozen=True)
class Survey:
    """A surveyed array, and how it came about."""

    guess: Config
    config: Config
    shape: Shape
    sounds: Sounds
    """Those that were fitted."""
    unneeded: int
    """How many more were heard."""


def coordinates_of(config: Config) -> Floats:
    """Give the microphones as (mics, 3), with z = 0 where the configuration has none."""
    return np.array([[*mic, 0][:3] for mic in config.mics], float)


def require_surveyable(guess: Config) -> None:
    if _width(guess) < SMALLEST_ARRAY:
        raise InputError(
            f"the array of {guess.origin} is too small to survey, and a printed board needs none; "
            "to place several boards, give a recording and a --config for each"
        )


def survey_array(guess: Config, heard: Sounds, advance: Callable[[float], None]) -> Survey:
    """It raises an InputError that says what to do, if the sounds cannot fix the geometry."""
    sounds = _chosen(heard)
    if not len(sounds):
        raise InputError(_what_is_lacking(guess, heard))
    start, speed_spread = coordinates_of(guess), guess.speed_std / guess.speed
    shape = fit_shape(sounds, start, speed_spread, advance)

    order = likelier_order(sounds, start)
    if order is None:
        advance(1)
    else:
        reordered = fit_shape(_reordered(sounds, order), start, speed_spread, advance)
        if reordered.cost < shape.cost - WRONG_ORDER_CHI2:
            raise InputError(
                f"{guess.origin} lists the microphones in another order than their channels. "
                f"Under [array], channels = {[guess.channels[mic] for mic in order]} would fit; "
                "the tap test of `rtloc check` can confirm that"
            )

    worst = float(np.clip(WORST_STD, *(_width(guess) * np.array(WORST_STD_SHARES))))
    if shape.position_std > worst or shape.std.max() > WORST_MIC * worst:
        raise InputError(_what_is_lacking(guess, heard))
    if shape.fits.mean() < FEWEST_FITTING:
        raise InputError(
            f"only {shape.fits.sum()} of {len(sounds)} sounds fit any one geometry; check the "
            f"heights and channels in {guess.origin}, and snap beside each microphone in quiet"
        )
    mics = shape.mics[:, : len(guess.mics[0])].round(4).tolist()
    array = {"position_std": round(shape.position_std, 4)}
    config = changed(with_mics(guess, mics), array=array)
    return Survey(guess, config, shape, sounds, unneeded=len(heard) - len(sounds))


def _width(config: Config) -> float:
    return float(np.linalg.norm(np.ptp(config.mics, axis=0)))


def _chosen(sounds: Sounds) -> Sounds:
    """Keep the snaps, and an even sample of the other sounds that say anything."""
    snaps = np.flatnonzero(sounds.is_snap)
    claps = np.flatnonzero(informative(sounds) & ~sounds.is_snap)
    if len(claps) > MOST_SOUNDS:
        claps = claps[np.linspace(0, len(claps) - 1, MOST_SOUNDS).astype(int)]
    return sounds[np.concatenate([snaps[:MOST_SOUNDS], claps])]


def _reordered(sounds: Sounds, order: list[int]) -> Sounds:
    beside = np.where(sounds.is_snap, np.argsort(order)[sounds.beside], NOWHERE)
    return replace(sounds, ranges=sounds.ranges[:, order], beside=beside)


def channels_in_words(config: Config, mics: list[int]) -> str:
    *others, last = (str(config.channels[mic]) for mic in mics)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def _what_is_lacking(guess: Config, sounds: Sounds) -> str:
    lacking, too_far = sounds.without_snap(), sounds.snapped_too_far()
    cause = f"the {len(sounds)} sounds cannot fix the geometry"
    if not len(sounds):
        cause = "no snap or clap was heard"
    if not lacking:
        return (
            f"{cause}; snap beside each microphone again, closer: within 5 cm. "
            "Give medium.temperature too"
        )
    cure = f"snap beside {channels_in_words(guess, lacking)}, within 5 cm of the microphone"
    if too_far:
        cause += f", and the nearest were about {100 * min(too_far.values()):.0f} cm away"
        cure = f"snap beside {channels_in_words(guess, lacking)}, closer: within 5 cm"
    elif len(sounds) and np.isinf(sounds.stand_off).any():
        cure += ", and name that microphone in the table's column `beside`"
    if len(guess.mics) > OWN_UNKNOWNS:
        cure += ". More claps all over the room, high and low, help too"
    return f"{cause}; {cure}"

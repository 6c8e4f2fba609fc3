"""Surveys one array: it fits the sounds, and vouches for the result or says what is lacking."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pipelines.survey.geometry import OWN_UNKNOWNS, Geometry, fit_geometry, informative
from pipelines.survey.order import likelier_order
from pipelines.survey.sounds import NOWHERE, Sounds
from rtloc.arrays import Floats
from rtloc.config.files import changed, with_mics
from rtloc.config.schema import Config
from rtloc.errors import InputError

SMALLEST_ARRAY = 0.3
"""In metres. A finger is too large for anything smaller, and a printed board is exact anyway."""
WORST_STD, WORST_STD_SHARES = 0.04, (0.01, 0.04)
"""A result is refused beyond so many metres of error, within these shares of the array's width."""
WORST_MIC = 2
"""One microphone may have so many times that error."""
MOST_SOUNDS = 200
"""More claps add time and no accuracy."""
FEWEST_FITTING = 0.5
WRONG_ORDER_CHI2 = 20.0
"""Another order of the channels is believed if it lowers the fit's χ² by so much."""
FIT_STEPS = 2
"""`survey_array` advances by this much."""


@dataclass(frozen=True)
class Survey:
    """A surveyed array, and how it came about."""

    guess: Config
    config: Config
    geometry: Geometry
    sounds: Sounds
    """Those that were fitted."""
    unneeded: int
    """How many more were heard."""

    def report(self) -> str:
        lines = ["channel        x        y        z   moved by   known to   snaps"]
        moves = np.linalg.norm(self.geometry.mics - coordinates_of(self.guess), axis=1)
        for mic, channel in enumerate(self.config.channels):
            x, y, z = self.geometry.mics[mic]
            errors = f"{100 * moves[mic]:7.1f} cm {100 * self.geometry.std[mic]:7.1f} cm"
            snaps = np.count_nonzero((self.sounds.beside == mic) & self.geometry.fits)
            lines.append(f"{channel:7} {x:8.3f} {y:8.3f} {z:8.3f} {errors} {snaps:7}")
        used = int(self.geometry.fits.sum())
        lines += [
            "",
            f"Sounds: {used} used, {len(self.sounds) - used} left out because they fit no place, "
            f"and {self.unneeded} not needed.",
            f"Remaining uncertainty, as position_std: {1000 * self.geometry.position_std:.0f} mm.",
        ]
        if self.guess.medium.temperature is None and self.guess.medium.speed is None:
            lines.append("All lengths rest on the speed of sound. Give medium.temperature.")
        return "\n".join(lines)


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
    geometry = fit_geometry(sounds, start, speed_spread, advance)

    order = likelier_order(sounds, start)
    if order is None:
        advance(1)
    else:
        reordered = fit_geometry(_reordered(sounds, order), start, speed_spread, advance)
        if reordered.cost < geometry.cost - WRONG_ORDER_CHI2:
            raise InputError(
                f"{guess.origin} lists the microphones in another order than their channels. "
                f"Under [array], channels = {[guess.channels[mic] for mic in order]} would fit; "
                "the tap test of `rtloc check` can confirm that"
            )

    worst = float(np.clip(WORST_STD, *(_width(guess) * np.array(WORST_STD_SHARES))))
    if geometry.position_std > worst or geometry.std.max() > WORST_MIC * worst:
        raise InputError(_what_is_lacking(guess, heard))
    if geometry.fits.mean() < FEWEST_FITTING:
        raise InputError(
            f"only {geometry.fits.sum()} of {len(sounds)} sounds fit any one geometry; check the "
            f"heights and channels in {guess.origin}, and snap beside each microphone in quiet"
        )
    mics = geometry.mics[:, : len(guess.mics[0])].round(4).tolist()
    array = {"position_std": round(geometry.position_std, 4)}
    config = changed(with_mics(guess, mics), array=array)
    return Survey(guess, config, geometry, sounds, unneeded=len(heard) - len(sounds))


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

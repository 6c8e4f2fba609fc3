"""Surveys one array: it fits the sounds, and vouches for the result or says what is lacking."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import degrees

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import Floats, as_points
from rtloc.config.files import changed, with_mics
from rtloc.config.schema import Config
from rtloc.config.tables import WIDEST_ROTATION_STD
from rtloc.errors import InputError
from rtloc.survey import anchors, rivals
from rtloc.survey.arrivals import Beliefs
from rtloc.survey.axes import Axes
from rtloc.survey.cures import channels_in_words, what_is_lacking
from rtloc.survey.order import likelier_order
from rtloc.survey.shape import Shape, fit_shape, informative
from rtloc.survey.sounds import NOWHERE, Sounds

SMALLEST_ARRAY = 0.3
"""In metres. A finger is too large for anything smaller, and a printed board is exact anyway."""
MOST_MICS = 128
"""The fit's time grows with the square of their number."""
WORST_STD = 0.04
"""A result is refused if it is unsure by more than this many metres."""
WORST_STD_SHARES = (0.01, 0.04)
"""That limit is kept between these shares of the array's width."""
WORST_MIC = 2
"""One microphone may have this many times that error."""
MOST_SOUNDS = 200
"""More claps add time and no accuracy."""
SCATTERED = 0.03
"""Arrivals that scatter by more than this many metres are not all of the direct sound."""
FEWEST_FITTING = 0.5
WRONG_ORDER_CHI2 = 20.0
"""Another order of the channels is believed if it lowers the fit's χ² by this much."""
FIT_STEPS = 4
"""`survey_array` advances by this much."""


@dataclass(frozen=True)
class Request:
    """What is to be surveyed, and in which axes."""

    guess: Config
    anchors: Floats
    """Places in the room at which there are two snaps each, (anchors, 3). There may be none."""
    has_own_axes: bool = False
    """Whether the result itself defines the axes, so that they cannot be wrong."""

    def __post_init__(self) -> None:
        guess = self.guess
        if _width(guess) < SMALLEST_ARRAY:
            raise InputError(
                f"the array of {guess.origin} is too small to survey, and a printed board needs "
                "none; to place several boards, give a recording and a --config for each"
            )
        if len(guess.mics) > MOST_MICS:
            raise InputError(
                f"{guess.origin} has {len(guess.mics)} microphones, and a survey takes at most "
                f"{MOST_MICS}; survey them in groups, with the same anchors"
            )
        if self.has_own_axes and len(self.anchors):
            raise InputError("--anchor asks for the room's axes, and --own-axes not; give one")
        anchors.require_apart(self.anchors)


@dataclass(frozen=True)
class Survey:
    """A surveyed array, and how it came about."""

    request: Request
    config: Config
    shape: Shape
    std: Floats
    """The RMS error of each microphone's coordinates, without that of the axes, (mics,)."""
    lateness: Floats
    """The seconds by which each channel was found to be late, beyond `array.delays`."""
    axes: Axes
    unneeded: int
    """How many more sounds were heard than fitted."""


def survey_array(request: Request, heard: Sounds, advance: Callable[[float], None]) -> Survey:
    """It raises an InputError that says what to do, if the sounds cannot fix the geometry."""
    guess, sounds = request.guess, _chosen(heard)
    if not len(sounds):
        raise InputError(what_is_lacking(guess, heard))
    shape = fit_shape(sounds, Beliefs.by_eye(guess))
    advance(1)
    shape = rivals.with_late_channels(shape)
    _require_order(guess, shape)
    advance(1)
    candidates = rivals.with_mirror_images(shape)
    _require_sharp(guess, heard, candidates[0])
    if len(request.anchors):
        candidates = _anchored(request, heard, candidates)
    advance(1)

    shape, *others = candidates
    std = np.hypot(shape.std, rivals.contradictions(shape))
    advance(1)
    _require_agreement(guess, shape, std)
    if others:
        raise InputError(_what_is_ambiguous(guess, shape, others[0]))
    return _survey_of(request, shape, std, unneeded=len(heard) - len(shape.model.sounds))


def _require_order(guess: Config, shape: Shape) -> None:
    sounds, beliefs = shape.model.sounds, shape.model.beliefs
    order = likelier_order(sounds, beliefs.guess)
    if order is None:
        return
    beside = np.where(sounds.is_snap, np.argsort(order)[sounds.beside], NOWHERE)
    reordered = replace(
        sounds, ranges=sounds.ranges[:, order], blurs=sounds.blurs[:, order], beside=beside
    )
    if fit_shape(reordered, beliefs).cost < shape.cost - WRONG_ORDER_CHI2:
        raise InputError(
            f"{guess.origin} lists the microphones in another order than their channels. "
            f"Under [array], channels = {[guess.channels[mic] for mic in order]} would fit; "
            "the tap test of `rtloc check` can confirm that"
        )


def _is_sharp(guess: Config, std: Floats) -> bool:
    worst = np.clip(WORST_STD, *(_width(guess) * np.array(WORST_STD_SHARES)))
    return bool(_rms(std) <= worst and std.max() <= WORST_MIC * worst)


def _require_sharp(guess: Config, heard: Sounds, shape: Shape) -> None:
    """Say what is lacking, unless the arrivals scatter so much that they are the cause."""
    if not _is_sharp(guess, shape.std):
        if shape.noise > SCATTERED and not heard.without_snap():
            _require_agreement(guess, shape, shape.std)
        raise InputError(what_is_lacking(guess, heard))


def _require_agreement(guess: Config, shape: Shape, std: Floats) -> None:
    if shape.fits.mean() < FEWEST_FITTING:
        raise InputError(
            f"only {shape.fits.sum()} of {len(shape.fits)} sounds fit any one geometry; check the "
            f"heights and channels in {guess.origin}, and snap beside each microphone in quiet"
        )
    if not _is_sharp(guess, std):
        raise InputError(
            f"the sounds contradict each other on {channels_in_words(guess, [int(std.argmax())])}, "
            "as when an echo is taken for the direct sound; snap three times beside each "
            "microphone, with nothing between it and the others"
        )


def _anchored(request: Request, heard: Sounds, shapes: list[Shape]) -> list[Shape]:
    """Fit again with the anchors. It gives the best fit, and those that are not ruled out."""
    beliefs = replace(shapes[0].model.beliefs, anchors=request.anchors)
    fits = [
        fit_shape(_chosen(marked), beliefs, start)
        for shape in shapes
        for marked, start in anchors.assignments(heard, shape.mics, beliefs)
    ]
    fits.sort(key=rivals.fair_cost)
    for index, anchor in enumerate(request.anchors):
        if not fits or not fits[0].fits[fits[0].model.sounds.anchor == index].any():
            raise InputError(
                f"no snaps fit the anchor {anchors.in_words(anchor)}; check the anchors' "
                f"coordinates, that {request.guess.origin} is in the same axes, and that each "
                "anchor is in sight of all the microphones"
            )
    return [fits[0], *(other for other in fits[1:] if rivals.is_rival(other, fits[0]))]


def _what_is_ambiguous(guess: Config, shape: Shape, rival: Shape) -> str:
    mic = int(norm(shape.mics - rival.mics, axis=1).argmax())
    here, there = (f"({x:.2f}, {y:.2f})" for x, y, _ in (shape.mics[mic], rival.mics[mic]))
    fact = f"the sounds fit {channels_in_words(guess, [mic])} both at {here} and at {there}"
    if shape.is_anchored:
        return f"{fact}; give one more --anchor, on another side of the array"
    return (
        f"{fact}, which is a mirror image, and {guess.origin} does not settle the side; correct "
        "array.mics there, or give three --anchor"
    )


def _survey_of(request: Request, shape: Shape, std: Floats, unneeded: int) -> Survey:
    guess, offsets = request.guess, shape.fit.shared.offsets
    lateness = np.append(0, offsets)[shape.model.beliefs.clock_of] / guess.speed
    # A delay against the first channel has the errors of two.
    delay_variance = shape.clocks_cov.diagonal().mean() / 2 if len(offsets) else 0
    array: dict[str, object] = {"position_std": round(np.sqrt(_rms(std) ** 2 + delay_variance), 4)}
    if len(offsets):
        array["delays"] = (guess.delays + lateness).round(7).tolist()

    config = with_mics(guess, shape.mics[:, : len(guess.mics[0])].round(4).tolist())
    if shape.is_anchored:
        axes = Axes.from_cov(shape.mics, shape.mics_cov)
    else:
        axes = Axes.from_guess(shape.mics, shape.model.beliefs.guess)
    # Degrees of latitude count from the first microphone, so the axes may have moved with it.
    pivot = axes.pivot + complex(*config.mics[0][:2]) - as_points(shape.mics[:, :2])[0]
    doubts = {
        "pivot": [round(pivot.real, 3), round(pivot.imag, 3)],
        "rotation_std": min(round(degrees(axes.rotation_std), 2), WIDEST_ROTATION_STD),
        "origin_std": round(axes.origin_std, 4),
    }
    array |= dict.fromkeys(doubts) if request.has_own_axes else doubts
    return Survey(request, changed(config, array=array), shape, std, lateness, axes, unneeded)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _width(config: Config) -> float:
    return float(norm(np.ptp(config.mics, axis=0)))


def _chosen(sounds: Sounds) -> Sounds:
    """Keep the snaps, and an even sample of the other sounds that say anything."""
    is_placed = sounds.is_snap | sounds.is_anchored
    claps = np.flatnonzero(informative(sounds) & ~is_placed)
    if len(claps) > MOST_SOUNDS:
        claps = claps[np.linspace(0, len(claps) - 1, MOST_SOUNDS).astype(int)]
    return sounds[np.concatenate([np.flatnonzero(is_placed)[: MOST_SOUNDS + MOST_MICS], claps])]

"""Puts a survey into words."""

from math import degrees

import numpy as np
from numpy.linalg import norm

from pipelines.setup.layout import FEWEST_SPOTS, floor_grid, predict
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.survey.array import Survey
from rtloc.survey.axes import Axes
from rtloc.survey.boards import TALKER_RANGE, BoardsSurvey, origin_of

SPEECH_SIGMA = 0.005
"""The deviation of a range difference, in metres, as `rtloc plan` assumes it."""


def array_report(survey: Survey) -> str:
    shape, guess = survey.shape, survey.request.guess
    lines = ["channel        x        y        z   moved by   known to   snaps"]
    moves = norm(shape.mics - shape.model.beliefs.guess, axis=1)
    for mic, channel in enumerate(survey.config.channels):
        x, y, z = shape.mics[mic]
        errors = f"{100 * moves[mic]:7.1f} cm {100 * survey.std[mic]:7.1f} cm"
        snaps = np.count_nonzero((shape.model.sounds.beside == mic) & shape.fits)
        lines.append(f"{channel:7} {x:8.3f} {y:8.3f} {z:8.3f} {errors} {snaps:7}")
    used = int(shape.fits.sum())
    lines += [
        "",
        f"Sounds: {used} used, {len(shape.fits) - used} left out because they fit no place, "
        f"and {survey.unneeded} not needed.",
        f"The array's shape is known to {1000 * survey.config.array.position_std:.0f} mm.",
        *_axes_of(survey),
        _coverage(survey.config),
    ]
    if guess.medium.temperature is None and guess.medium.speed is None:
        lines.append("All lengths rest on the speed of sound. Give medium.temperature.")
    return "\n".join(lines)


def _axes_of(survey: Survey) -> list[str]:
    if survey.request.has_own_axes:
        return ["The axes are the array's own, so zones and views must be measured from it."]
    if survey.shape.is_anchored:
        return [
            f"The anchors tie it to the room. {_cost(survey.axes)} Every ellipse includes that."
        ]
    return [
        f"Only the guess ties it to the room. {_cost(survey.axes)} Every ellipse includes that.",
        "A guess that is shifted or turned as a whole does not show at all.",
        "To cure both, snap twice at three measured places, and give each as --anchor X,Y,Z.",
    ]


def _cost(axes: Axes) -> str:
    return (
        f"Its place is known to {100 * axes.origin_std:.1f} cm and its turn to "
        f"{degrees(axes.rotation_std):.1f}°.\nThat costs a talker {TALKER_RANGE:g} m away "
        f"{100 * axes.error_at(TALKER_RANGE):.0f} cm."
    )


def _coverage(config: Config) -> str:
    forecast = predict(solver_of(config), floor_grid(config, FEWEST_SPOTS), SPEECH_SIGMA)
    has_no_range = forecast.inside & ~forecast.placed
    floor = "source.region" if config.region else "the floor around the array"
    share = has_no_range.sum() / forecast.inside.sum()
    return f"Of {floor}, {share:.0%} gets only bearings. `rtloc plan` draws the map."


def lateness_warning(survey: Survey) -> str:
    """Say which channel was the latest, if they were not in step."""
    if not survey.lateness.any():
        return ""
    channels, lateness = survey.config.channels, survey.lateness
    return (
        f"channel {channels[lateness.argmax()]} is {1000 * np.ptp(lateness):.2f} ms later than "
        f"channel {channels[lateness.argmin()]}, and array.delays now corrects that. If they are "
        "from recorders with clocks of their own, it changes with each take; use `rtloc sync` first"
    )


def boards_report(survey: BoardsSurvey) -> str:
    width = max(len(config.name) for config in survey.configs) + 2
    lines = [f"{'board':{width + 3}}       x        y   moved by   known to       rotation"]
    for guess, config, std in zip(survey.guesses, survey.configs, survey.origin_stds, strict=True):
        origin, array = origin_of(config), config.array
        errors = f"{100 * norm(origin - origin_of(guess)):7.1f} cm {100 * std:7.1f} cm"
        turn = f"{array.rotation:7.1f}° ± {array.rotation_std:.1f}°"
        lines.append(f"{config.name:{width + 3}}{origin[0]:8.3f} {origin[1]:8.3f} {errors}{turn}")
    lines += [
        "",
        f"Sounds: {survey.used} used, and {survey.left_out} left out.",
        f"Only the guess ties the group to the room. {_cost(survey.axes)}",
        "Fused ellipses are in the group's own axes, and do not include that. To cure it, measure "
        "each array.origin with a tape before the survey.",
    ]
    return "\n".join(lines)

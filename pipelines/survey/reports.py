"""Puts a survey into words."""

import numpy as np
from numpy.linalg import norm

from rtloc.survey.array import Survey, coordinates_of
from rtloc.survey.boards import BoardsSurvey, origin_of


def array_report(survey: Survey) -> str:
    lines = ["channel        x        y        z   moved by   known to   snaps"]
    moves = np.linalg.norm(survey.shape.mics - coordinates_of(survey.guess), axis=1)
    for mic, channel in enumerate(survey.config.channels):
        x, y, z = survey.shape.mics[mic]
        errors = f"{100 * moves[mic]:7.1f} cm {100 * survey.shape.std[mic]:7.1f} cm"
        snaps = np.count_nonzero((survey.sounds.beside == mic) & survey.shape.fits)
        lines.append(f"{channel:7} {x:8.3f} {y:8.3f} {z:8.3f} {errors} {snaps:7}")
    used = int(survey.shape.fits.sum())
    lines += [
        "",
        f"Sounds: {used} used, {len(survey.sounds) - used} left out because they fit no place, "
        f"and {survey.unneeded} not needed.",
        f"Remaining uncertainty, as position_std: {1000 * survey.shape.position_std:.0f} mm.",
    ]
    if survey.guess.medium.temperature is None and survey.guess.medium.speed is None:
        lines.append("All lengths rest on the speed of sound. Give medium.temperature.")
    return "\n".join(lines)


def boards_report(survey: BoardsSurvey) -> str:
    width = max(len(config.name) for config in survey.configs) + 2
    lines = [f"{'board':{width + 3}}       x        y   moved by   known to       rotation"]
    for guess, config, std in zip(survey.guesses, survey.configs, survey.origin_stds, strict=True):
        origin, array = origin_of(config), config.array
        errors = f"{100 * norm(origin - origin_of(guess)):7.1f} cm {100 * std:7.1f} cm"
        turn = f"{array.rotation:7.1f}° ± {array.rotation_std:.1f}°"
        lines.append(f"{config.name:{width + 3}}{origin[0]:8.3f} {origin[1]:8.3f} {errors}{turn}")
    return "\n".join([*lines, "", f"Sounds: {survey.used} used, and {survey.left_out} left out."])

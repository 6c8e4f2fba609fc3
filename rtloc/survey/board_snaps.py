"""Finds the same snaps in several boards' recordings, and which board each is above."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Indices
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.survey.impulses import Impulse
from rtloc.survey.matching import UNHEARD, match_moments
from rtloc.survey.sounds import GUESS_SLACK, GUESS_STRETCH, stand_off_of

HIGHEST = 0.3
"""A snap is above a board if it is within this many metres of it."""
LOWEST = 0.02


@dataclass(frozen=True)
class Snaps:
    """The snaps that were above some board. The arrays are (snaps, ...)."""

    times: Floats
    """In seconds, on the first board's clock."""
    ranges: list[Floats]
    """For each board, the metres after that time at which its microphones heard them, or NaN.

    Each board's clock has been set to within a few metres of the first one's.
    """
    above: Indices
    heights: Floats
    """The board that each was above, and by how many metres."""


def snaps_of(impulses: list[list[Impulse]], guesses: list[Config], origins: Floats) -> Snaps:
    """Match each board's `impulses` with the first board's. `origins` are the guessed ones."""
    distances = np.linalg.norm(origins[:, None] - origins, axis=2)
    speed = guesses[0].speed
    # Two boards' moments of one snap differ by up to their travel time, either way.
    tolerance = 2 * (GUESS_STRETCH * distances.max() + GUESS_SLACK) / speed
    times = np.array([impulse.time for impulse in impulses[0]])

    ranges, prominences = [], []
    for heard, guess in zip(impulses, guesses, strict=True):
        match = match_moments(times, np.array([impulse.time for impulse in heard]), tolerance)
        matches = match.partners
        if np.count_nonzero(matches != UNHEARD) < len(guesses):
            raise InputError(
                f"the recording of {guess.name!r} shares too few snaps with the others; start all "
                "the recordings, and then go round three times and snap above each board"
            )
        arrivals = np.array([impulse.arrivals for impulse in heard])[matches]
        own = (match.clock.on_first(arrivals) - times[:, None]) * speed - guess.offsets
        ranges.append(np.where(matches[:, None] == UNHEARD, np.nan, own))
        prominence = np.array([np.median(impulse.prominence) for impulse in heard])[matches]
        prominences.append(np.where(matches == UNHEARD, np.nan, prominence))

    above, heights = _boards_below(np.transpose(prominences), distances)
    is_snap = heights < HIGHEST
    for board, guess in enumerate(guesses):
        if board not in above[is_snap]:
            raise InputError(
                f"no snap was heard above {guess.name!r}; go round three times, and snap above "
                "each board, closer: about 10 cm"
            )
    kept = [board_ranges[is_snap] for board_ranges in ranges]
    return Snaps(times[is_snap], kept, above[is_snap], np.maximum(heights[is_snap], LOWEST))


def _boards_below(prominences: Floats, distances: Floats) -> tuple[Indices, Floats]:
    """Give the board nearest to each sound (sounds, boards), and the metres between them."""
    above = np.nanargmax(prominences, axis=1)
    heights = np.full(len(above), np.inf)
    for sound, (board, levels) in enumerate(zip(above, prominences, strict=True)):
        if np.isfinite(levels).sum() > 1:
            further = np.where(np.isfinite(levels), distances[board], np.nan)
            heights[sound] = stand_off_of(levels, further)
    return above, heights

"""Finds the same snaps in recordings that start apart, and which board each is above."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import TINY, Floats, Indices
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.geometry.offsets import vote_on_offset
from rtloc.survey.impulses import Impulse
from rtloc.survey.sounds import GUESS_SLACK, GUESS_STRETCH, stand_off_of

CLOCK_SLACK = 0.02
"""The seconds by which two clocks may drift apart during a survey."""
HIGHEST = 0.3
"""A snap is above a board if it is within this many metres of it."""
LOWEST = 0.02
UNHEARD = -1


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
    tolerance = 2 * (GUESS_STRETCH * distances.max() + GUESS_SLACK) / speed + CLOCK_SLACK
    times = np.array([impulse.time for impulse in impulses[0]])

    ranges, prominences = [], []
    for heard, guess in zip(impulses, guesses, strict=True):
        offset, matches = _matched(times, np.array([impulse.time for impulse in heard]), tolerance)
        if np.count_nonzero(matches != UNHEARD) < len(guesses):
            raise InputError(
                f"the recording of {guess.name!r} shares too few snaps with the others; start all "
                "the recordings, and then go round three times and snap above each board"
            )
        arrivals = np.array([impulse.arrivals for impulse in heard])[matches]
        own = (arrivals - offset - times[:, None]) * speed - guess.offsets
        ranges.append(np.where(matches[:, None] == UNHEARD, np.nan, own))
        prominence = np.array([_prominence(impulse) for impulse in heard])[matches]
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


def _matched(first: Floats, other: Floats, tolerance: float) -> tuple[float, Indices]:
    """Find the `other` clock's offset that pairs the most moments, and each `first` one's pair."""
    if not (len(first) and len(other)):
        return 0.0, np.full(len(first), UNHEARD)
    gaps = other - first[:, None]
    offset = vote_on_offset(gaps, tolerance, distinct=tolerance).offset
    misses = abs(gaps - offset)
    return offset, np.where(misses.min(axis=1) < tolerance, misses.argmin(axis=1), UNHEARD)


def _prominence(impulse: Impulse) -> float:
    """Give the direct sound against the reverberation, which does not depend on a board's gain."""
    return float(np.median(impulse.direct / (impulse.tail + TINY)))


def _boards_below(prominences: Floats, distances: Floats) -> tuple[Indices, Floats]:
    """Give the board nearest to each sound (sounds, boards), and the metres between them."""
    above = np.nanargmax(prominences, axis=1)
    heights = np.full(len(above), np.inf)
    for sound, (board, levels) in enumerate(zip(above, prominences, strict=True)):
        if np.isfinite(levels).sum() > 1:
            further = np.where(np.isfinite(levels), distances[board], np.nan)
            heights[sound] = stand_off_of(levels, further)
    return above, heights

"""Finds which sounds were the snaps at each anchor. They come in any order, twice at each."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import Floats, Indices, as_points, as_xy
from rtloc.errors import InputError
from rtloc.search.evidence import FEWEST_MICS
from rtloc.survey.arrivals import Beliefs
from rtloc.survey.sounds import NOWHERE, Sounds

SAME_PLACE = 0.06
"""Two sounds are from one place if their ranges differ by under this many metres, as an RMS."""
SAME_PLACE_SHARE = 0.04
"""In a small array, it is this share of the width."""
NEAREST_ANCHORS = 0.5
"""Anchors that are fewer metres apart than this, over the floor, cannot show a turn."""
TRIED_POSES = 4000
POSE_NOISE = 0.05
"""Among that many poses, one predicts the ranges to about this many metres."""
MOST_ASSIGNMENTS = 4
"""No more than this many ways of assigning the places are worth a fit."""
PLAUSIBLE = 25.0
"""Nor is one whose cost is over the best one's by more than this."""


def require_apart(anchors: Floats) -> None:
    """There may be no anchors, but not one alone, and no two in one place."""
    if len(anchors) == 1:
        raise InputError("one anchor cannot show the array's turn; give --anchor twice or more")
    plan = as_points(anchors[:, :2])
    distances = abs(plan - plan[:, None])[np.triu_indices(len(plan), 1)]
    if distances.min(initial=np.inf) < NEAREST_ANCHORS:
        raise InputError(
            f"two anchors are only {distances.min():.2f} m apart over the floor; choose places "
            "that are metres apart, on different sides of the array"
        )


def repeated_places(sounds: Sounds) -> list[Indices]:
    """Group the sounds that came from one place. A sound that was made only once is in none."""
    width = np.nanmax(sounds.ranges, initial=0)
    limit = min(SAME_PLACE, SAME_PLACE_SHARE * width + SAME_PLACE / 4)
    waiting = np.flatnonzero(sounds.heard.sum(axis=1) >= FEWEST_MICS)
    groups = []
    while len(waiting):
        is_same = _rms_gaps(sounds.ranges[waiting], sounds.ranges[waiting[0]]) < limit
        # A place in line behind a microphone has the delays of a snap beside it, but not the
        # levels.
        is_same &= sounds.beside[waiting] == sounds.beside[waiting[0]]
        if is_same.sum() > 1:
            groups.append(waiting[is_same])
        waiting = waiting[~is_same]
    return groups


def _rms_gaps(ranges: Floats, others: Floats) -> Floats:
    """Compare ranges (..., mics) whatever their moments, over the microphones that heard both."""
    gaps = np.ma.masked_invalid(ranges - others)
    rms: Floats = gaps.std(axis=-1).filled(np.inf)
    return rms


def assignments(sounds: Sounds, mics: Floats, beliefs: Beliefs) -> list[tuple[Sounds, Floats]]:
    """Give the likeliest ways to mark sounds as the anchors', each with the `mics` turned to suit.

    It tries many poses that the guess allows. In each, an anchor takes the place that fits it best.
    """
    anchors, places = beliefs.anchors, repeated_places(sounds)
    if len(places) < len(anchors):
        raise InputError(
            f"there are {len(anchors)} anchors, but {len(places)} place(s) with two snaps; "
            "snap twice at each anchor, a second apart, without moving the hand"
        )
    poses, costs = _poses(mics, beliefs)
    heard = np.array([sounds.ranges[group[0]] for group in places])
    chosen = np.zeros((len(poses), len(anchors)), int)
    for index, anchor in enumerate(anchors):
        expected = norm(poses - anchor, axis=2)
        gaps = np.transpose([_rms_gaps(expected, ranges) for ranges in heard])
        chosen[:, index] = gaps.argmin(axis=1)
        costs = costs + len(mics) * np.log1p((gaps.min(axis=1) / POSE_NOISE) ** 2)

    best_poses: dict[tuple[int, ...], Floats] = {}
    for pose in costs.argsort():
        is_one_each = len(set(chosen[pose])) == len(anchors)
        if is_one_each and costs[pose] < costs.min() + PLAUSIBLE:
            best_poses.setdefault(tuple(chosen[pose]), poses[pose])
    best = list(best_poses.items())[:MOST_ASSIGNMENTS]
    return [(_marked(sounds, [places[n] for n in numbers]), pose) for numbers, pose in best]


def _poses(mics: Floats, beliefs: Beliefs) -> tuple[Floats, Floats]:
    """Shift and turn the array at random, (poses, mics, 3), and give each pose's χ²."""
    plan = as_points(mics[:, :2])
    arms = plan - plan.mean()
    east, north, turns = np.random.default_rng(0).normal(size=(3, TRIED_POSES, 1))
    by_eye = beliefs.guess_std[0]
    shifts = (east + 1j * north) * by_eye / np.sqrt(len(mics))
    moved = plan.mean() + shifts + arms * np.exp(1j * turns * by_eye / norm(arms))
    heights = np.broadcast_to(mics[:, 2:], (TRIED_POSES, len(mics), 1))
    return np.concatenate([as_xy(moved), heights], axis=2), (east**2 + north**2 + turns**2)[:, 0]


def _marked(sounds: Sounds, groups: list[Indices]) -> Sounds:
    anchor = np.full(len(sounds), NOWHERE)
    for index, group in enumerate(groups):
        anchor[group] = index
    return replace(
        sounds, anchor=anchor, beside=np.where(anchor == NOWHERE, sounds.beside, NOWHERE)
    )


def in_words(anchor: Floats) -> str:
    return ",".join(f"{coordinate:g}" for coordinate in anchor)

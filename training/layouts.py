"""Microphones as people put them up.

Each layout takes the room's size in metres, (3,), and gives coordinates, (mics, 3). The numbers
are ranges in metres and shares of cases, chosen to cover what users are likely to build.
"""

import numpy as np

from rtloc.arrays import Floats
from training.chance import Random, happens, one_of, pick

COUNTS = {3: 0.38, 4: 0.36, 5: 0.07, 6: 0.07, 8: 0.07, 9: 0.03, 12: 0.02}
"""The number of microphones, and the share of arrays that have it."""


def cluster(rng: Random, size: Floats) -> Floats:
    """Put them on a table, or on stands close together."""
    radius = rng.uniform(0.35, 1.4)
    mics: Floats = _mid_room(rng, size) + radius * _ring(_turns(rng, pick(rng, COUNTS), 0.25))
    if happens(rng, 0.2):
        mics[:, 2] += rng.uniform(-0.4, 0.6, len(mics))
    return mics


def spread(rng: Random, size: Floats) -> Floats:
    """Spread them over the room: on stands, under the ceiling, or at all heights."""
    ring = _ring(_turns(rng, pick(rng, COUNTS), 0.25))
    mics: Floats = size / 2 + ring * size * rng.uniform(0.25, 0.48)
    on_stands = np.full(len(mics), rng.uniform(0.3, 1.8))
    under_ceiling = np.full(len(mics), size[2] - rng.uniform(0, 0.3))
    mics[:, 2] = one_of(rng, on_stands, under_ceiling, rng.uniform(0.6, 2.3, len(mics)))
    return mics


def walls(rng: Random, size: Floats) -> Floats:
    """Put them on the walls or near them: anywhere, in the corners, or in close pairs."""
    count = pick(rng, COUNTS)
    style = one_of(rng, "anywhere", "corners", "pairs")
    turns = _corner_turns(rng, count) if style == "corners" else _turns(rng, count, 0.4)
    if style == "pairs" and count > 5:
        seconds = np.arange(1, count, 2)
        turns[seconds] = turns[seconds - 1] + rng.uniform(0.008, 0.03, len(seconds))

    ring = _ring(turns)
    square = ring / abs(ring).max(axis=1, keepdims=True)
    from_wall = 0.005 if happens(rng, 0.35) else rng.uniform(0.05, 0.6)
    mics: Floats = size / 2 + square * (size / 2 - from_wall)
    mics[:, :2] += rng.uniform(-0.3, 0.3, (count, 2)) * from_wall
    is_level = happens(rng, 0.4)
    mics[:, 2] = rng.uniform(1.6, 2.2) if is_level else rng.uniform(0.6, 2.3, count)
    return mics


def line(rng: Random, size: Floats) -> Floats:
    """Put them in a row, as in a camera or on a bar."""
    count = rng.integers(3, 7)
    along = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / (count - 1) - 0.5
    length = rng.uniform(0.06, 0.3) if happens(rng, 0.3) else rng.uniform(0.6, 2)
    direction = _ring(rng.random(1))
    mics: Floats = _mid_room(rng, size) + length * along[:, None] * direction
    return mics


def board(rng: Random, size: Floats) -> Floats:
    """Put them on a small even ring, mostly of the size that boards are sold in."""
    count = one_of(rng, 3, 4, 4, 4, 6, 8)
    radius = rng.uniform(0.025, 0.05) if happens(rng, 0.6) else rng.uniform(0.006, 0.2)
    mics: Floats = _mid_room(rng, size) + radius * _ring(_turns(rng, count, 0))
    if happens(rng, 0.1):
        mics[::2, 2] += radius
    return mics


LAYOUTS = {cluster: 0.26, spread: 0.25, walls: 0.22, line: 0.05, board: 0.22}
"""Each layout, and the share of rooms that have it."""


def _mid_room(rng: Random, size: Floats) -> Floats:
    return np.append(size[:2] * rng.uniform(0.35, 0.65, 2), rng.uniform(0.6, 1.6))


def _turns(rng: Random, count: int, unevenness: float) -> Floats:
    """Space points around a circle, as shares of it. Each is off by that share of the spacing."""
    shifts = rng.uniform(-unevenness, unevenness, count)
    turns: Floats = (np.arange(count) + shifts) / count + rng.random()
    return turns


def _corner_turns(rng: Random, count: int) -> Floats:
    """Fill the four corners, then the middles of the walls, and then go beside the corners."""
    corners = 1 / 8 + np.arange(4) / 4
    places = np.concatenate([corners, corners + 1 / 8, corners + 0.06])
    turns: Floats = places[:count] + rng.normal(0, 0.008, count)
    return turns


def _ring(turns: Floats) -> Floats:
    angles = 2 * np.pi * turns
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])

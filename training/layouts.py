"""Microphones as people put them up. Each layout takes the room's size and gives (N, 3)."""

import numpy as np

from rtloc.arrays import Floats


def _count(rng: np.random.Generator) -> int:
    return int(rng.choice([3, 4, 5, 6, 8, 9, 12], p=[0.38, 0.36, 0.07, 0.07, 0.07, 0.03, 0.02]))


def _turns(rng: np.random.Generator, count: int, unevenness: float) -> Floats:
    """Around a circle, as shares of it."""
    shifts = rng.uniform(-unevenness, unevenness, count)
    turns: Floats = (np.arange(count) + shifts) / count + rng.random()
    return turns


def _ring(turns: Floats) -> Floats:
    return np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns), 0 * turns])


def _middle(rng: np.random.Generator, size: Floats) -> Floats:
    return np.append(size[:2] * rng.uniform(0.35, 0.65, 2), rng.uniform(0.6, 1.6))


def cluster(rng: np.random.Generator, size: Floats) -> Floats:
    """On a table, or on stands close together."""
    mics: Floats = _middle(rng, size) + rng.uniform(0.35, 1.4) * _ring(
        _turns(rng, _count(rng), 0.25)
    )
    mics[:, 2] += rng.uniform(-0.4, 0.6, len(mics)) * (rng.random() < 0.2)
    return mics


def spread(rng: np.random.Generator, size: Floats) -> Floats:
    """Over the room: on stands, under the ceiling, or at all heights."""
    ring = _ring(_turns(rng, _count(rng), 0.25))
    mics: Floats = size / 2 + ring * size * rng.uniform(0.25, 0.48)
    heights = (
        rng.uniform(0.3, 1.8),
        size[2] - rng.uniform(0, 0.3),
        rng.uniform(0.6, 2.3, len(mics)),
    )
    mics[:, 2] = heights[rng.integers(3)]
    return mics


def walls(rng: np.random.Generator, size: Floats) -> Floats:
    """On the walls or near them, often in corners, and sometimes in close pairs."""
    count, style = _count(rng), rng.integers(3)
    turns = _turns(rng, count, 0.4)
    if style == 0:
        turns = (np.arange(count) * 2 + np.arange(count) // 4) / 8 + 1 / 8
        turns += rng.normal(0, 0.008, count) + 0.06 * (np.arange(count) // 8)
    elif style == 1 and count > 5:
        turns[1::2] = turns[: count // 2 * 2 : 2] + rng.uniform(0.008, 0.03, count // 2)
    ring = _ring(turns)
    gap = rng.choice([0.005, rng.uniform(0.05, 0.6)], p=[0.35, 0.65])
    mics: Floats = size / 2 + ring / abs(ring).max(1, keepdims=True) * (size / 2 - gap)
    mics[:, :2] += rng.uniform(-0.3, 0.3, (count, 2)) * gap
    mics[:, 2] = rng.uniform(1.6, 2.2) if rng.random() < 0.4 else rng.uniform(0.6, 2.3, count)
    return mics


def line(rng: np.random.Generator, size: Floats) -> Floats:
    count = rng.integers(3, 7)
    along = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / (count - 1) - 0.5
    length = rng.choice([rng.uniform(0.06, 0.3), rng.uniform(0.6, 2)], p=[0.3, 0.7])
    mics: Floats = _middle(rng, size) + length * along[:, None] * _ring(np.array([rng.random()]))
    return mics


def board(rng: np.random.Generator, size: Floats) -> Floats:
    count = rng.choice([3, 4, 4, 4, 6, 8])
    radius = rng.choice([rng.uniform(0.025, 0.05), rng.uniform(0.006, 0.2)], p=[0.6, 0.4])
    mics: Floats = _middle(rng, size) + radius * _ring(_turns(rng, count, 0))
    mics[::2, 2] += radius * (rng.random() < 0.1)
    return mics


LAYOUTS = {cluster: 0.27, spread: 0.27, walls: 0.25, line: 0.05, board: 0.16}
"""With the share of rooms that have each."""

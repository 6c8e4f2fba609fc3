"""Looks for another order of the channels that suits the guess better."""

from itertools import combinations, permutations

import numpy as np

from rtloc.arrays import TINY, Floats
from rtloc.survey.sounds import Sounds

ALL_ORDERS_UP_TO = 8
"""With more microphones, pairs are swapped for as long as that helps."""
MUCH_BETTER = 0.5
"""Another order is worth a fit if it has less than this share of the given one's misfit."""
AS_GOOD = 1.5
"""A symmetric layout suits several orders. Of those within this factor, the least change wins."""
LONGEST = 0.97
"""This quantile of the claps' delays stands for the longest, which could be an outlier."""


def likelier_order(sounds: Sounds, guess: Floats) -> list[int] | None:
    """Give, for each guessed microphone, the column that seems to hold it; or None if they do."""
    measured = _distances(sounds)
    guessed = np.linalg.norm(guess[:, None] - guess, axis=2)
    given = np.arange(len(guess))
    if len(guess) <= ALL_ORDERS_UP_TO:
        orders = np.array(list(permutations(given)))
    else:
        orders = _swapped_while_better(given, measured, guessed)[None]
    misfits = _misfits(orders, measured, guessed)
    if misfits.min() >= MUCH_BETTER * _misfits(given[None], measured, guessed)[0]:
        return None
    good = orders[misfits <= AS_GOOD * misfits.min()]
    best: list[int] = good[(good != given).sum(axis=1).argmin()].tolist()
    return best


def _distances(sounds: Sounds) -> Floats:
    """Estimate the microphones' distances by the longest delay between each two, (mics, mics)."""
    delays = np.nan_to_num(abs(sounds.ranges[:, :, None] - sounds.ranges[:, None]))
    distances: Floats = np.quantile(delays, LONGEST, axis=0)
    for mic, ranges in zip(
        sounds.beside[sounds.is_snap], sounds[sounds.is_snap].ranges, strict=True
    ):
        heard = np.isfinite(ranges)
        distances[mic, heard] = distances[heard, mic] = ranges[heard]
    return distances


def _misfits(orders: Floats, measured: Floats, guessed: Floats) -> Floats:
    """Give each order's squared error. Claps fall short of the distances, so the scale is free."""
    reordered = measured[orders[:, :, None], orders[:, None]].reshape(len(orders), -1)
    explained = (reordered @ guessed.ravel()) ** 2 / ((measured**2).sum() + TINY)
    misfits: Floats = np.maximum((guessed**2).sum() - explained, 0)
    return misfits


def _swapped_while_better(order: Floats, measured: Floats, guessed: Floats) -> Floats:
    while True:
        options = [order]
        for first, second in combinations(range(len(order)), 2):
            swapped = order.copy()
            swapped[[first, second]] = order[[second, first]]
            options.append(swapped)
        best = _misfits(np.array(options), measured, guessed).argmin()
        if best == 0:
            return order
        order = options[best]

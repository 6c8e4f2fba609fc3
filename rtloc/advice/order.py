"""Tells whether the delays would fit if the channels were in another order."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from rtloc.advice.clear_sounds import ClearSounds
from rtloc.config.schema import Config
from rtloc.search.evidence import FEWEST_MICS
from rtloc.solvers.solver import Solver

ALL_ORDERS_UP_TO = 4
"""With more microphones, only two are swapped at a time."""
MOST_MICS = 16
"""With more than this, even the swaps are too many to try."""
FIRST_LOOK = 4
"""The orders are tried after this many clear seconds, and again whenever their number doubles."""
FEWEST_PLACES = 2
"""The delays of one place fit some other order by chance."""
MOST = 0.85
"""Another order must explain this share of the seconds."""
TOO_FEW = 0.6
"""The given one must explain no more than this share."""


class OrderCheck:
    """Tries other orders on the clear sounds, if the given one leaves many unexplained."""

    def __init__(self, config: Config, solver: Solver, sounds: ClearSounds) -> None:
        self._channels = config.channels
        self._solver = replace(solver, region=None)
        self._sounds = sounds
        self._seconds = 0
        self._next_look = FIRST_LOOK

    def advice(self) -> str:
        """Note that a clear sound was added, and say what is wrong, if anything."""
        sounds, solver, mics = self._sounds, self._solver, len(self._channels)
        self._seconds += 1
        if self._seconds < self._next_look or not FEWEST_MICS < mics <= MOST_MICS:
            return ""
        if sounds.count_places(solver.geometry.aperture) < FEWEST_PLACES:
            return ""
        self._next_look = 2 * self._seconds
        if sounds.share_explained(solver) > TOO_FEW:
            return ""
        fitting = [order for order in _orders(mics) if sounds.share_explained(solver, order) > MOST]
        return self._in_words(fitting) if fitting else ""

    def _in_words(self, fitting: list[list[int]]) -> str:
        """A symmetric array fits several orders, which differ by a turn or a mirror image."""
        changes = [np.count_nonzero(order != np.arange(len(order))) for order in fitting]
        simplest = [order for order, n in zip(fitting, changes, strict=True) if n == min(changes)]
        lines = [f"channels = {[self._channels[mic] for mic in order]}" for order in simplest]
        doubt = (
            "can confirm that" if len(fitting) == 1 else "tells which of the fitting orders is true"
        )
        return (
            f"the delays do not fit array.mics in this order of the channels. Under [array], "
            f"{' or '.join(lines)} would fit; the tap test of `rtloc check` {doubt}"
        )


def _orders(mics: int) -> list[list[int]]:
    if mics <= ALL_ORDERS_UP_TO:
        return [list(order) for order in permutations(range(mics))][1:]
    orders = []
    for first, second in combinations(range(mics), 2):
        order = list(range(mics))
        order[first], order[second] = second, first
        orders.append(order)
    return orders

"""Finds the segments that hold only the known background, whatever their level.

An automatic gain turns a fan up in every pause and down under every word, so it has no floor.
The whitening takes the gain out again, and so the fan's cross-spectrum stays what it was.
"""

import numpy as np

from gcc_phat.floor import WINDOW
from gcc_phat.rows import Array

WHOLE = 0.85
"""Over a window, steps of background hold at least this share of the noise cross-spectrum."""
EVEN = 1.25
"""None of them is larger than this many times the usual step. The onset of a word is."""


class Resemblance:
    """Follows how successive steps compare with the noise cross-spectrum."""

    def __init__(self) -> None:
        self._multiples = np.zeros(WINDOW)
        self._sizes = np.zeros(WINDOW)

    def holds(self, multiples: Array, sizes: Array) -> bool:
        """Note the next segment's steps, and tell whether it is only background."""
        self._multiples = np.concatenate([self._multiples, multiples])[-WINDOW:]
        self._sizes = np.concatenate([self._sizes, sizes])[-WINDOW:]
        return bool(self._multiples.sum() > WHOLE * WINDOW and self._sizes.max() < EVEN)

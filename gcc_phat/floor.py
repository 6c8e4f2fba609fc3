"""Finds the segments in which nothing sounds but what always does, by the level alone.

A fan, a leak or a hiss sets a *floor* that the level keeps returning to, and stays at. Music and
rattles pulse, but are as loud from one half second to the next, and never fall silent. Speech does
neither: it has deep dips, and each of them is at another level.
"""

import numpy as np

from gcc_phat.rows import Array

WINDOW = 16
"""In steps: about half a second."""
FLOOR_WINDOWS = 6
"""The floor is sought in this many windows. A new fan takes that long to become it."""
EVEN_FLOOR = 1.8
"""The floor is the power that a window's worth of steps stay below. It counts only if it is within
this factor of the quietest step."""
AT_FLOOR = 1.3
"""A segment is at the floor up to this factor. Steady noise varies by a tenth or so."""

PULSING_WINDOWS = 3
"""A sound must pulse for this many windows."""
REMEMBERED_WINDOWS = 16
"""It is compared with this many windows of the past."""
EVEN_WINDOWS = 1.5
"""A sound pulses evenly if its last few windows are within this factor of the quietest of all."""
DEEPEST_DIP = 6.0
"""None of its steps may be below their mean by more than this factor."""
KIND_SEGMENTS = 40
"""This many segments of background, about 4 s, tell which kind it is."""


def noise_floor(levels: Array, share: float) -> Array:
    """Give the level that a `share` of the rows of `levels` (n, ...) stay below.

    Sounds come and go, so the quietest rows hold only the noise.

    >>> noise_floor(np.array([9, 1, 80, 2, 2, 50, 1, 3]), share=0.25).item()
    2
    """
    rank = int(share * len(levels))
    floor: Array = np.partition(levels, rank, axis=0)[rank]
    return floor


class Floor:
    """Follows the power of successive steps."""

    def __init__(self) -> None:
        self._powers = np.zeros(0)
        self._segments = 0
        self.is_at_floor = False
        """Whether the latest segment was."""
        self.pulsing = 0.0
        """The share of the latest background that pulsed, and was at no floor."""

    def holds(self, powers: Array) -> bool:
        """Note the powers of the next segment's steps, and tell whether it is only background."""
        self._powers = np.concatenate([self._powers, powers])[-REMEMBERED_WINDOWS * WINDOW :]
        self.is_at_floor = self._is_at_floor(powers.sum() / len(powers))
        is_pulsing = not self.is_at_floor and self._pulses_evenly()
        if self.is_at_floor or is_pulsing:
            self._segments = min(self._segments + 1, KIND_SEGMENTS)
            self.pulsing += (float(is_pulsing) - self.pulsing) / self._segments
        return self.is_at_floor or is_pulsing

    def _is_at_floor(self, power: float) -> bool:
        if len(self._powers) < WINDOW:
            return False
        quietest_first = np.sort(self._powers[-FLOOR_WINDOWS * WINDOW :])
        floor = quietest_first[WINDOW - 1]
        return bool(floor <= EVEN_FLOOR * quietest_first[0] and power <= AT_FLOOR * floor)

    def _pulses_evenly(self) -> bool:
        count = len(self._powers) // WINDOW
        if count < PULSING_WINDOWS:
            return False
        windows = self._powers[-count * WINDOW :].reshape(count, WINDOW)
        means = windows.sum(axis=1) / WINDOW
        latest = means[-PULSING_WINDOWS:]
        if latest.max() > EVEN_WINDOWS * means.min():
            return False
        return bool(DEEPEST_DIP * windows[-PULSING_WINDOWS:].min() >= latest.mean())

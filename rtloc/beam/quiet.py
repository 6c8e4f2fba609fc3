"""Finds the frames in which only the background sounds.

A voice may stand out in one band alone, and even a trace of it in the background's covariance makes
the beam turn it down. So every band must be at its floor, and must have been for a while.
"""

import numpy as np

from gcc_phat.floor import noise_floor
from rtloc.arrays import Floats

BAND_STARTS = (4, 40, 80, 160, 320)
"""In bins of about 16 Hz. Each band has enough of them for the level of noise to be steady."""
SMOOTHING = 0.3
"""Each frame has this share in the level."""
REMEMBERED_FRAMES = 300
"""The floor is sought in this many frames, or about 10 s."""
FLOOR_SHARE = 0.15
"""The floor is the level that this share of them stayed below."""
AT_FLOOR = 1.4
"""The level of steady noise mostly stays within this factor of its floor."""
LOUD = 2.0
"""A level of over this many times the floor is no chance."""
FADING_FRAMES = 30
"""The echoes of such a level take this many frames to fade."""
SETTLING_FRAMES = 4
"""After a level that is neither at the floor nor loud, it waits for this many frames."""


class Quiet:
    """Follows the power of successive frames."""

    def __init__(self, bins: int) -> None:
        self._band_starts = [start for start in BAND_STARTS if start < bins] or [0]
        self._levels: Floats = np.zeros((0, len(self._band_starts)), np.float32)
        self._frames_to_wait = 0

    def __call__(self, powers: Floats) -> bool:
        """Note the power in each bin of the next frame, and tell whether it is only background."""
        levels = np.add.reduceat(powers, self._band_starts)
        if len(self._levels):
            levels = SMOOTHING * levels + (1 - SMOOTHING) * self._levels[-1]
        self._levels = np.vstack([self._levels[1 - REMEMBERED_FRAMES :], levels])
        floor = noise_floor(self._levels, FLOOR_SHARE)
        self._frames_to_wait = max(self._frames_to_wait - 1, 0)
        if (levels > LOUD * floor).any() and len(self._levels) > FADING_FRAMES:
            self._frames_to_wait = FADING_FRAMES
        elif (levels > AT_FLOOR * floor).any():
            self._frames_to_wait = max(self._frames_to_wait, SETTLING_FRAMES)
        return not self._frames_to_wait

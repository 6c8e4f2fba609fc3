"""What a room, or the open air, does to sound: its surfaces, its furniture and the mounts.

The numbers are ranges and shares of cases, chosen to cover bare and furnished rooms alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import Floats
from training.chance import Random, happens, one_of, unit_vectors

SABINE = 55.3
"""RT60 = SABINE · volume / (speed · absorbing area)."""
MOST_ABSORBED = 0.9
"""The mean surface absorbs no more than this share."""
MOST_ABSORBED_BY_ONE = 0.97
"""No single surface absorbs more than this share."""
PIECES_OF_FURNITURE = 40
BOARD_SIZE = 0.5
"""In metres. The microphones of a smaller array share one mount, and nothing blocks just one."""


@dataclass(frozen=True)
class Surfaces:
    """The six sides of a box with a corner at the origin."""

    size: Floats
    near: Floats
    far: Floats
    """The amplitude that the sides at zero, and those opposite, reflect. Both are (3,)."""
    decay: float | None
    """The share of late energy that is lost in each metre, by Eyring. It is None outdoors."""

    @classmethod
    def of(cls, rng: Random, size: Floats, rt60: float, speed: float) -> Surfaces:
        """With an `rt60` of 0, only the floor reflects, if that."""
        if not rt60:
            floor = one_of(rng, 0, rng.uniform(0, 0.8))
            return cls(size, near=np.array([0, 0, floor]), far=np.zeros(3), decay=None)
        volume = size.prod()
        area = 2 * (volume / size).sum()
        absorbed = min(SABINE * volume / (speed * area * rt60), MOST_ABSORBED)
        unevenness = one_of(rng, 0, 0.4, 0.8)
        by_side = absorbed * (1 + unevenness * rng.uniform(-1, 1, (2, 3)))
        near, far = np.sqrt(1 - np.minimum(by_side, MOST_ABSORBED_BY_ONE))
        mean_free_path = 4 * volume / area
        return cls(size, near, far, decay=-np.log(1 - absorbed) / mean_free_path)


@dataclass(frozen=True)
class Furnishing:
    """All that makes a room differ from a bare box."""

    roughness: float
    """The metres by which an echo's image is off, for its first reflection."""
    treble_loss: float
    """The share of the treble that each reflection takes."""
    detour: float
    """The most metres that sound goes around a head or a cabinet, to what is behind it."""
    furniture: Floats
    scattering: Floats
    """Points that scatter sound, (n, 3), and how strongly each one does, (n,)."""
    mounts: Floats
    """From each microphone to what it is mounted on or stands beside, (mics, 3) or (1, 3)."""
    mount_gain: float
    mic_rear: float
    mic_aims: Floats
    """The microphones' treble gain to the rear, and the way that each one points, (mics, 3)."""
    blocked_share: float
    """The chance that something stands between a source and one microphone."""

    @classmethod
    def of(cls, rng: Random, size: Floats, mics: Floats, longest_detour: float) -> Furnishing:
        is_board = np.ptp(mics, axis=0).max() <= BOARD_SIZE
        mounts = 1 if is_board else len(mics)
        aims = size / 2 - mics + rng.normal(size=3)
        return cls(
            roughness=rng.uniform(0, 0.06),
            treble_loss=rng.uniform(0, 0.15),
            detour=rng.uniform(0, longest_detour),
            furniture=rng.random((PIECES_OF_FURNITURE, 3)) * size * [1, 1, 0.7],
            scattering=rng.normal(0, rng.uniform(0.02, 0.15), PIECES_OF_FURNITURE),
            mounts=unit_vectors(rng, mounts) * rng.uniform(0.03, 0.4, (mounts, 1)),
            mount_gain=rng.uniform(0, 0.6) if happens(rng, 0.6) else 0,
            mic_rear=rng.uniform(0.1, 1) if happens(rng, 0.3) else 1,
            mic_aims=aims / norm(aims, axis=1, keepdims=True),
            blocked_share=0 if is_board else 0.08,
        )

    @property
    def shifts_peaks(self) -> bool:
        """Whether a detour or a mount moves the direct sound's peak, as a wrong survey would."""
        return bool(self.detour or self.mount_gain)

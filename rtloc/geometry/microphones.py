"""Where the microphones are, and the ranges that follow: the TDOA map (5) and its derivative."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import TINY, Floats, Points, as_points, as_xy
from rtloc.errors import InputError

FAR_APERTURES = 1e4
"""Infinity stands at this many apertures: the wavefront is flat, and G still has 8 good digits."""
FLAT_TRIANGLE = 1e-5
"""Below this area, in squared apertures, three microphones count as a line."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """Microphones relative to their centroid, so that map coordinates lose no precision."""

    origin: complex
    points: Points
    lifts: Floats
    """Each microphone's height over the source's plane."""

    @classmethod
    def of(cls, mics: ArrayLike, height: float | None = None) -> Geometry:
        """From (N, 2) or (N, 3) coordinates; the plane's `height` defaults to their mean z."""
        xyz = np.asarray(mics, float)
        if xyz.ndim != 2 or len(xyz) < 3 or xyz.shape[1] not in (2, 3):
            raise InputError("give three or more microphones, each as [x, y] or [x, y, z]")
        if not np.isfinite(xyz).all():
            raise InputError("a microphone's coordinate is not a finite number; correct it")
        plan = as_points(xyz[:, :2])
        if (plan == plan[0]).all():
            raise InputError("all microphones have the same x and y; spread them over the floor")
        z = xyz[:, 2] if xyz.shape[1] == 3 else np.zeros(len(xyz))
        plane = z[0] + (z - z[0]).mean() if height is None else height
        return cls(complex(plan.mean()), plan - plan.mean(), z - plane)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def xyz(self) -> Floats:
        return np.column_stack([as_xy(self.points), self.lifts])

    @cached_property
    def baselines(self) -> Floats:
        """The distance between each two microphones, (N, N)."""
        distances: Floats = np.linalg.norm(self.xyz[:, None] - self.xyz, axis=-1)
        return distances

    @cached_property
    def aperture(self) -> float:
        return float(self.baselines.max())

    @cached_property
    def far(self) -> float:
        return FAR_APERTURES * self.aperture

    @cached_property
    def is_triangle(self) -> bool:
        """Whether there are exactly three microphones, not on a line as seen from above."""
        first, second = self.points[1:3] - self.points[0]
        area = abs((first.conjugate() * second).imag) / 2
        return len(self) == 3 and bool(area > FLAT_TRIANGLE * self.aperture**2)

    @cached_property
    def is_papers_case(self) -> bool:
        """Whether they form a triangle in the source's plane."""
        return self.is_triangle and bool(abs(self.lifts).max() <= 1e-9 * self.aperture)

    def ranges(self, x: Points) -> Floats:
        """From points (...) to every microphone, (..., N)."""
        offset = x[..., None] - self.points
        ranges: Floats = np.sqrt(offset.real**2 + offset.imag**2 + self.lifts**2)
        return ranges

    def tau(self, x: Points) -> Floats:
        """The TDOA map (5): range i minus range 0, (..., N - 1)."""
        ranges = self.ranges(x)
        return ranges[..., 1:] - ranges[..., :1]

    def gradients(self, x: Points) -> tuple[Points, Floats]:
        """Each range's gradient at x, zero at a microphone, and the ranges. Both (..., N)."""
        ranges = self.ranges(x)
        return (x[..., None] - self.points) / (ranges + TINY), ranges

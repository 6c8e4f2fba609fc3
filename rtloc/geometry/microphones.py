"""Where the microphones are, and the ranges that follow: the TDOA map (5) and its derivative."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import TINY, Floats, Heights, Mask, Points, as_points, as_xy
from rtloc.errors import InputError

FAR_APERTURES = 1e4
"""Infinity stands at this many apertures: the wavefront is flat, and G still has 8 good digits."""
FLAT_TRIANGLE = 1e-5
"""Below this area, in squared apertures, three microphones count as a line."""
TALLEST_RANGE = 20_000.0
"""Metres: more than the troposphere or any sea."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """Microphones relative to their centroid, so that map coordinates lose no precision."""

    origin: complex
    points: Points
    lifts: Floats
    """Each microphone's height over the source's plane."""
    plane: float
    """The z of that plane: the source's height, or the middle of its range."""
    half_range: float
    """How far above or below the plane the source may be."""

    @classmethod
    def of(cls, mics: ArrayLike, height: ArrayLike | None = None) -> Geometry:
        """From (N, 2) or (N, 3) coordinates; `height` is a z or a range, by default their mean."""
        xyz = np.asarray(mics, float)
        if xyz.ndim != 2 or len(xyz) < 3 or xyz.shape[1] not in (2, 3):
            raise InputError("give three or more microphones, each as [x, y] or [x, y, z]")
        if not np.isfinite(xyz).all():
            raise InputError("a microphone's coordinate is not a finite number; correct it")
        plan = as_points(xyz[:, :2])
        if (plan == plan[0]).all():
            raise InputError("all microphones have the same x and y; spread them over the floor")
        z = xyz[:, 2] if xyz.shape[1] == 3 else np.zeros(len(xyz))
        low, high = _range_of(z[0] + (z - z[0]).mean() if height is None else height)
        plane = (low + high) / 2
        return cls(complex(plan.mean()), plan - plan.mean(), z - plane, plane, (high - low) / 2)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def xyz(self) -> Floats:
        return np.column_stack([as_xy(self.points), self.lifts])

    @cached_property
    def coordinates(self) -> list[list[float]]:
        """In the user's axes."""
        moved: list[list[float]] = (
            self.xyz + np.array([self.origin.real, self.origin.imag, self.plane])
        ).tolist()
        return moved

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

    def is_far(self, x: Points) -> Mask:
        """Whether points stand for infinity, give or take rounding."""
        is_far: Mask = abs(x) > 0.999 * self.far
        return is_far

    @cached_property
    def is_triangle(self) -> bool:
        """Whether there are exactly three microphones, not on a line as seen from above."""
        first, second = self.points[1:3] - self.points[0]
        area = abs((first.conjugate() * second).imag) / 2
        return len(self) == 3 and bool(area > FLAT_TRIANGLE * self.aperture**2)

    @cached_property
    def is_papers_case(self) -> bool:
        """Whether they form a triangle in the source's plane."""
        off_plane = float(abs(self.lifts).max()) + self.half_range
        return self.is_triangle and off_plane <= 1e-9 * self.aperture

    def ranges(self, x: Points, z: Heights = 0.0) -> Floats:
        """From points (...), at z over the plane, to every microphone: (..., N)."""
        offset, lifts = x[..., None] - self.points, self.lifts - np.asarray(z)[..., None]
        ranges: Floats = np.sqrt(offset.real**2 + offset.imag**2 + lifts**2)
        return ranges

    def tau(self, x: Points) -> Floats:
        """The TDOA map (5): range i minus range 0, (..., N - 1)."""
        ranges = self.ranges(x)
        return ranges[..., 1:] - ranges[..., :1]

    def gradients(self, x: Points, z: Heights = 0.0) -> tuple[Points, Floats]:
        """Each range's gradient at x, zero at a microphone, and the ranges. Both (..., N)."""
        ranges = self.ranges(x, z)
        return (x[..., None] - self.points) / (ranges + TINY), ranges


def _range_of(height: ArrayLike) -> tuple[float, float]:
    ends = np.asarray(height, float)
    if ends.shape not in ((), (2,)) or not np.isfinite(ends).all():
        raise InputError("give the height as one number or as [low, high], in metres")
    low, high = np.broadcast_to(ends, 2).tolist()
    if low > high:
        raise InputError(f"the range of heights is reversed; write [{high:g}, {low:g}]")
    if high - low > TALLEST_RANGE:
        raise InputError(f"the heights span {high - low:g} m; give a narrower range, in metres")
    return low, high

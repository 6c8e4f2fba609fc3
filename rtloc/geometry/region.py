"""The part of the plane where the source can be."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rtloc.arrays import Floats, Mask, Points, as_points
from rtloc.errors import InputError


@dataclass(frozen=True, eq=False)
class Region:
    """A polygon."""

    corners: Points

    @classmethod
    def of(cls, corners: ArrayLike, origin: complex = 0j) -> Region:
        """From two corners of a box, or three or more of a polygon; kept relative to `origin`."""
        xy = np.asarray(corners, float)
        if xy.ndim != 2 or len(xy) < 2 or xy.shape[1] != 2 or not np.isfinite(xy).all():
            raise InputError("give two corners of a box or three or more of a polygon, as [x, y]")
        if len(xy) == 2:
            (left, bottom), (right, top) = xy.min(0), xy.max(0)
            xy = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        points = as_points(xy) - origin
        local = points - points[0]
        if abs((local.conjugate() * np.roll(local, -1)).imag.sum()) <= 1e-9 * abs(local).max() ** 2:
            raise InputError(
                "the shape is empty; give opposite corners of a box, "
                "or a polygon's corners in order around it"
            )
        return cls(points)

    @cached_property
    def _ends(self) -> Points:
        return np.roll(self.corners, -1)

    @cached_property
    def area(self) -> float:
        return float(abs((self.corners.conjugate() * self._ends).imag.sum()) / 2)

    @cached_property
    def holds_origin(self) -> bool:
        return bool(self.contains(np.zeros(1, complex))[0])

    def contains(self, x: Points) -> Mask:
        """Whether points (...) are inside or on the border, by the angle that the border sweeps."""
        turns = (self._ends - x[..., None]) * (self.corners - x[..., None]).conjugate()
        angles = np.arctan2(turns.imag, turns.real)
        on_border = ((abs(angles) > np.pi - 1e-9) | (turns == 0)).any(-1)
        inside: Mask = (abs(angles.sum(-1)) > 1) | on_border
        return inside

    def reach(self, direction: Points) -> Floats:
        """How far from the origin a ray last leaves the region; 0 if it never enters."""
        start = self.corners * direction[..., None].conjugate()
        end = self._ends * direction[..., None].conjugate()
        crosses = (start.imag > 0) != (end.imag > 0)
        share = start.imag / np.where(crosses, start.imag - end.imag, 1)
        distance = start.real + share * (end.real - start.real)
        farthest: Floats = np.where(crosses, distance, 0).max(-1, initial=0)
        return farthest


def corners_of(shape: list[list[float]]) -> list[list[float]]:
    """Give a polygon's corners as they are, and the four of a box in their order."""
    if len(shape) != 2:
        return shape
    (x0, y0), (x1, y1) = shape
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]

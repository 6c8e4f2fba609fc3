"""Cuts the space where the source can be into cells whose arrivals vary little.

Cells are therefore small near the microphones and large far away, so the same code serves a table,
a valley, and no region at all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, as_xy
from rtloc.search.layout import Layout

MOST_CELLS = 6000
"""It bounds the cost of a search. A larger space gets larger cells, and wider windows to match."""
HORIZON = 50.0
"""A wavefront from more apertures away than this is flat."""
HORIZON_HEIGHTS = 3
"""The horizon is also this many times as far as the source can be above the microphones."""
SPLIT_FROM = 0.8
"""Each round splits the cells that vary by this share of the most that any cell does."""
USUAL_CELLS = 0.95
"""The search's window is made to fit this share of the cells."""


@dataclass(frozen=True)
class SearchVolume:
    """A box of places (x, y, z). For an array without range, it is a box of directions."""

    low: Floats
    high: Floats
    mics: Floats
    horizon: float | None
    """In a box of directions (bearing, elevation, 0), they stand for places this many metres
    away."""

    @classmethod
    def of(cls, layout: Layout) -> SearchVolume:
        geometry, region = layout.solver.geometry, layout.solver.region
        mics = geometry.xyz[layout.mics]
        horizon = HORIZON * geometry.aperture
        if not layout.solver.gives_range:
            high = np.array([np.pi, np.pi / 2, 0])
            return cls(-high, high, mics, horizon)

        if region:
            # An ignored source must be found too, or its echoes would pass for sources.
            shapes = (region, *layout.solver.ignored)
            corners = as_xy(np.concatenate([shape.corners for shape in shapes]))
        else:
            highest = abs(geometry.lifts).max() + geometry.half_range
            far = max(horizon, HORIZON_HEIGHTS * highest)
            corners = np.array([[-far, -far], [far, far]])
        low = np.append(corners.min(axis=0), -geometry.half_range)
        high = np.append(corners.max(axis=0), geometry.half_range)
        return cls(low, high, mics, horizon=None)

    def ranges(self, points: Floats) -> Floats:
        """Give the metres from points of the box (..., 3) to each microphone, (..., mics)."""
        if self.horizon is not None:
            points = self.mics.mean(axis=0) + self.horizon * _unit_vectors(points)
        # |p - m|² is expanded, so that no array holds a vector for each point and microphone.
        squares = np.vecdot(points, points)[..., None] - 2 * points @ self.mics.T
        ranges: Floats = np.sqrt(abs(squares + np.vecdot(self.mics, self.mics)))
        return ranges


def _unit_vectors(directions: Floats) -> Floats:
    bearing, elevation, _ = np.moveaxis(directions, -1, 0)
    level = np.cos(elevation)
    return np.stack([np.cos(bearing) * level, np.sin(bearing) * level, np.sin(elevation)], axis=-1)


@dataclass(frozen=True)
class Tiles(Rows):
    """Boxes in a space. Each field is (tiles, 3)."""

    middles: Floats
    half_widths: Floats
    variations: Floats
    """The most by which a pair's lag changes from the middle to a face, along each axis."""

    @classmethod
    def of(cls, space: SearchVolume, middles: Floats, half_widths: Floats, lag: float) -> Tiles:
        steps = half_widths[:, None] * np.eye(3)
        at_faces = space.ranges(middles[:, None] + np.array([steps, -steps]))
        changes = at_faces - space.ranges(middles)[:, None]
        # numpy reduces a long first axis much faster than a short last one.
        by_mic = np.moveaxis(changes, -1, 0).copy()
        return cls(middles, half_widths, np.ptp(by_mic, axis=0).max(axis=0) / lag)

    @property
    def radii(self) -> Floats:
        """The most by which a pair's lag changes from each tile's middle to a corner."""
        radii: Floats = np.sqrt(np.vecdot(self.variations, self.variations))
        return radii

    @property
    def usual_radius(self) -> float:
        return float(max(np.quantile(self.radii, USUAL_CELLS), 1))


def tiles_of(space: SearchVolume, lag: float) -> Tiles:
    """Split the space until no tile varies by a lag, or until there are too many."""
    middle = (space.low + space.high) / 2
    half_width = (space.high - space.low) / 2
    tiles = Tiles.of(space, middle[None], half_width[None], lag)
    while len(tiles) <= MOST_CELLS and tiles.radii.max() >= 1:
        is_coarse = tiles.radii > SPLIT_FROM * tiles.radii.max()
        tiles = Tiles.joined([tiles[~is_coarse], _halved(tiles[is_coarse], space, lag)])
    return tiles


def _halved(tiles: Tiles, space: SearchVolume, lag: float) -> Tiles:
    """Cut each tile in two, across the axis along which it varies most."""
    axes = np.eye(3)[tiles.variations.argmax(axis=1)]
    shift = axes * tiles.half_widths / 2
    middles = np.vstack([tiles.middles - shift, tiles.middles + shift])
    half_widths = np.tile(tiles.half_widths - shift, (2, 1))
    return Tiles.of(space, middles, half_widths, lag)

"""The cells that the search tries, each with the arrivals that it predicts."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, as_xy
from rtloc.search.layout import Layout
from rtloc.search.tiling import SearchVolume, Tiles, tiles_of

LARGEST_NEIGHBOURHOOD = 16
"""Cells that lie side by side share their peaks, so such a group proposes only its best."""
WANTED_NEIGHBOURHOODS = 128
"""A small grid gets smaller groups, so that it has this many."""
FEWEST_NEIGHBOURHOODS = 32
"""A tiny grid repeats its cells, to have this many groups to choose from."""
SAME_CELL = 0.6
"""Tiles whose arrivals differ by less than this share of a tile's radius are one cell."""
WINDOW_RADII = 0.9
"""A window covers this share of a cell's radius."""
WINDOW_SIGMAS = 2.5
"""It also covers this many deviations of the survey."""
THINNEST = 0.05
"""A cell has no extent along an axis that changes its arrivals by less than this share."""
UNKNOWN_PLACE = 1e-4
"""The prior information on x and y, in 1/m². It only keeps a matrix from being singular."""
THINNEST_RANGE = 1e-3
"""An exact height counts as a range of this many metres."""


@dataclass(frozen=True)
class Cells(Rows):
    """What is known of each cell. Each field is (cells, ...)."""

    arrivals: Floats
    """The arrivals from its middle, (cells, mics)."""
    tangents: Floats
    """An orthonormal basis of how the arrivals change within it, (cells, mics, 3)."""
    nearest: Floats
    furthest: Floats
    """The metres to the nearest and to the furthest microphone."""
    dilution: Floats
    """The error in x and y, or in radians of bearing, that an error of one lag causes."""
    border: Floats
    """The metres to the side of the region's bounding box."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells, with the first of every neighbourhood, then the second of each, and so on."""

    cells: Cells
    neighbourhood: int
    """The number of cells in each."""
    window: int
    """By how many lags a source's peak may miss that of its cell."""
    mics_border: float
    """The median microphone's metres to the side of the region's bounding box."""
    steering: csr_array
    """It adds up each cell's value in every pair's curve, (cells, pairs · lags)."""

    @classmethod
    def of(cls, layout: Layout) -> Grid:
        space = SearchVolume.of(layout)
        tiles = tiles_of(space, layout.lag)
        radius = tiles.usual_radius
        ranges = space.ranges(tiles.middles)
        arrivals = (ranges + layout.offsets[layout.mics]) / layout.lag
        arrivals -= arrivals.mean(axis=1, keepdims=True)

        neighbourhoods = _neighbourhoods(arrivals, _distinct(arrivals, radius))
        order = neighbourhoods.T.ravel()
        tiles, ranges, arrivals = tiles[order], ranges[order], arrivals[order]
        slopes = _slopes(space, tiles, ranges, layout.lag)
        cells = Cells(
            arrivals=arrivals.astype(np.float32),
            tangents=_tangents(slopes, radius).astype(np.float32),
            nearest=ranges.min(axis=1),
            furthest=ranges.max(axis=1),
            dilution=_dilution(slopes, tiles, space),
            border=_border(layout, tiles.middles[:, :2]),
        )
        mics = as_xy(layout.solver.geometry.points)
        return cls(
            cells=cells,
            neighbourhood=neighbourhoods.shape[1],
            window=ceil(np.hypot(WINDOW_RADII * radius, WINDOW_SIGMAS * layout.survey_std)),
            mics_border=float(np.median(_border(layout, mics))),
            steering=_steering(layout, arrivals),
        )


def _distinct(arrivals: Floats, radius: float) -> Indices:
    """Keep one of the tiles that have the same arrivals, as mirror images and far places do."""
    rounded = np.rint((arrivals - arrivals[:, :1]) / (SAME_CELL * radius))
    # A random projection tells rows apart as surely as comparing them, and much sooner.
    keys = rounded @ np.random.default_rng(0).random(rounded.shape[1])
    _, firsts = np.unique(keys, return_index=True)
    return firsts


def _neighbourhoods(arrivals: Floats, cells: Indices) -> Indices:
    """Group `cells` by their arrivals, to (neighbourhoods, size)."""
    # A k-d tree lists its points so that those near each other follow one another.
    in_order = cells[KDTree(arrivals[cells], leafsize=4).indices]
    size = int(np.clip(len(cells) // WANTED_NEIGHBOURHOODS, 1, LARGEST_NEIGHBOURHOOD))
    count = max(ceil(len(cells) / size), FEWEST_NEIGHBOURHOODS)
    return np.resize(in_order, (count, size))


def _slopes(space: SearchVolume, tiles: Tiles, ranges: Floats, lag: float) -> Floats:
    """Give how the arrivals change from each tile's middle to three faces, (tiles, 3, mics)."""
    faces = tiles.middles[:, None] + tiles.half_widths[:, None] * np.eye(3)
    changes = (space.ranges(faces) - ranges[:, None]) / lag
    slopes: Floats = changes - changes.mean(axis=2, keepdims=True)
    return slopes


def _tangents(slopes: Floats, radius: float) -> Floats:
    """Make the slopes orthonormal. The ridge leaves out an axis along which a cell is flat."""
    metric = slopes @ slopes.mT + (THINNEST * radius) ** 2 * np.eye(3)
    return np.linalg.solve(np.linalg.cholesky(metric), slopes).mT


def _dilution(slopes: Floats, tiles: Tiles, space: SearchVolume) -> Floats:
    units = np.where(tiles.half_widths > 0, tiles.half_widths, 1)
    jacobian = slopes / units[..., None]
    # A height is held loosely by its range, and an elevation by nothing.
    height_range = space.high[2] - space.low[2] + THINNEST_RANGE
    prior = np.diag([UNKNOWN_PLACE, UNKNOWN_PLACE, 3 / height_range**2])
    cov = np.linalg.inv(jacobian @ jacobian.mT + prior)
    is_bearing = space.horizon is not None
    variance = cov[:, 0, 0] if is_bearing else cov[:, 0, 0] + cov[:, 1, 1]
    dilution: Floats = np.sqrt(abs(variance))
    return dilution


def _border(layout: Layout, xy: Floats) -> Floats:
    """Measure how far points (n, 2) are from where walls commonly are, with their early echoes."""
    region = layout.solver.region
    if region is None or not layout.solver.gives_range:
        return np.full(len(xy), np.inf)
    corners = as_xy(region.corners)
    insets = np.minimum(xy - corners.min(axis=0), corners.max(axis=0) - xy)
    distances: Floats = abs(insets.min(axis=1))
    return distances


def _steering(layout: Layout, arrivals: Floats) -> csr_array:
    """Make the matrix that has, in each cell's row, a 1 at its lag in every pair's curve."""
    reach, pairs = layout.plan.reach, len(layout.pairs)
    curve_size = 2 * reach + 1
    lags = np.rint(layout.lags_of(arrivals)).astype(np.int32).clip(-reach, reach)
    columns = curve_size * np.arange(pairs, dtype=np.int32) + reach + lags
    row_starts = pairs * np.arange(len(arrivals) + 1, dtype=np.int32)
    ones = np.ones(columns.size, np.float32)
    return csr_array((ones, columns.ravel(), row_starts), (len(arrivals), pairs * curve_size))

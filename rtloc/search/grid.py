"""Cells that tile the places where the source can be, each with the arrivals that it predicts.

Cells are split until their arrivals vary little, so they are small near the microphones and large
far away. The same code thus serves a table, a valley, and no region at all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from rtloc.arrays import Floats, Indices, as_xy
from rtloc.search.layout import Layout

MOST_CELLS = 6000
"""It bounds the cost of a step. A larger space gets larger cells, and wider windows to match."""
NEIGHBOURHOOD = 16
"""Cells that lie side by side and propose only their best, since they share their peaks."""
HORIZON = 50.0
"""In apertures: a wavefront from further away is flat."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The first cell of every neighbourhood, then the second of each, and so on."""

    arrivals: Floats
    """(cells, mics), at each cell's middle."""
    tangents: Floats
    """(cells, mics, 3): an orthonormal basis of how the arrivals change within a cell."""
    nearest: Floats
    furthest: Floats
    """(cells,): the ranges to the microphones, in metres."""
    dilution: Floats
    """(cells,): the error in x and y, or in radians, that an error of a lag causes."""
    border: Floats
    """(cells,): metres to the side of the region's bounding box."""
    mics_border: float
    """The median of that over the microphones."""
    window: int
    """By how many lags a source's peak may miss that of its cell."""
    neighbourhood: int
    summing: csr_array
    """(cells, pairs · lags): it adds up each cell's value in every pair's curve."""

    @classmethod
    def of(cls, layout: Layout) -> "Grid":
        box, ranges_at = _space(layout)
        middles, halves, radius = _tiles(box, ranges_at, layout.lag)
        ranges = ranges_at(middles)
        arrivals = (ranges + layout.offsets[layout.mics]) / layout.lag
        arrivals -= arrivals.mean(1, keepdims=True)
        cells, neighbourhood = _distinct_in_order(arrivals, radius)

        steps = halves[cells, None] * np.eye(3)
        slopes = (ranges_at(middles[cells, None] + steps) - ranges[cells, None]) / layout.lag
        slopes -= slopes.mean(2, keepdims=True)
        # The ridge leaves out a direction in which the cell has no extent.
        metric = slopes @ slopes.mT + (0.05 * radius) ** 2 * np.eye(3)
        tangents = np.linalg.solve(np.linalg.cholesky(metric), slopes).mT
        # A height is held by its range, and an elevation by nothing.
        scale = halves[cells] + (halves[cells] == 0)
        prior = np.diag([1e-4, 1e-4, 3 / (np.ptp(box[:, 2]) + 1e-3) ** 2])
        cov = np.linalg.inv(slopes @ slopes.mT / (scale[:, None] * scale[..., None]) + prior)

        reach, pairs = layout.plan.reach, len(layout.pairs)
        lags = np.rint(layout.lags_of(arrivals[cells])).astype(np.int32).clip(-reach, reach)
        columns = lags + reach + (2 * reach + 1) * np.arange(pairs, dtype=np.int32)
        rows = pairs * np.arange(len(cells) + 1, dtype=np.int32)
        shape = len(cells), pairs * (2 * reach + 1)
        geometry = layout.solver.geometry
        return cls(
            arrivals=arrivals[cells].astype(np.float32),
            tangents=tangents.astype(np.float32),
            nearest=ranges[cells].min(1),
            furthest=ranges[cells].max(1),
            dilution=np.sqrt(abs(cov[:, 0, 0] + cov[:, 1, 1] * layout.solver.gives_range)),
            border=_border(layout, middles[cells, :2]),
            mics_border=float(np.median(_border(layout, as_xy(geometry.points)))),
            window=int(np.ceil(np.hypot(0.9 * radius, 2.5 * layout.survey_std))),
            neighbourhood=neighbourhood,
            summing=csr_array((np.ones(lags.size, np.float32), columns.ravel(), rows), shape),
        )


def _space(layout: Layout) -> tuple[Floats, Callable[[Floats], Floats]]:
    """A box (2, 3), and the ranges from its points. Without range, it is a box of directions."""
    geometry, region = layout.solver.geometry, layout.solver.region
    mics = geometry.xyz[layout.mics]

    def from_places(places: Floats) -> Floats:
        squares = np.vecdot(places, places)[..., None] - 2 * places @ mics.T
        ranges: Floats = np.sqrt(abs(squares + np.vecdot(mics, mics)))
        return ranges

    def from_directions(angles: Floats) -> Floats:
        level = np.exp(1j * angles[..., 0]) * np.cos(angles[..., 1])
        units = np.concatenate([as_xy(level), np.sin(angles[..., 1:2])], -1)
        return from_places(mics.mean(0) + HORIZON * geometry.aperture * units)

    if not layout.solver.gives_range:
        return np.pi * np.array([[-1, -0.5, 0], [1, 0.5, 0]]), from_directions
    far = max(HORIZON * geometry.aperture, 3 * (abs(geometry.lifts).max() + geometry.half_range))
    corners = as_xy(region.corners) if region else np.array([[-far, -far], [far, far]])
    plan = np.array([corners.min(0), corners.max(0)])
    return np.c_[plan, [-geometry.half_range, geometry.half_range]], from_places


def _tiles(
    box: Floats, ranges_at: Callable[[Floats], Floats], lag: float
) -> tuple[Floats, Floats, float]:
    """The cells' middles and half-widths, and the most by which a lag varies within one."""

    def variation(middles: Floats, halves: Floats) -> Floats:
        """From the middle to a face, along each axis."""
        faces = middles[:, None] + halves[:, None] * np.vstack([np.eye(3), -np.eye(3)])
        change = (ranges_at(faces) - ranges_at(middles)[:, None]).T.copy()
        along: Floats = np.ptp(change, axis=0).reshape(2, 3, -1).max(0).T / lag
        return along

    middles, halves = box.mean(0)[None], np.ptp(box, axis=0)[None] / 2
    varies = variation(middles, halves)
    while True:
        radii = np.sqrt(np.vecdot(varies, varies))
        if len(middles) > MOST_CELLS or radii.max() < 1:
            return middles, halves, float(max(np.quantile(radii, 0.95), 1))
        split = radii > 0.8 * radii.max()
        shift = np.eye(3)[varies[split].argmax(1)] * halves[split] / 2
        new_middles = np.vstack([middles[split] - shift, middles[split] + shift])
        new_halves = np.vstack([halves[split] - shift] * 2)
        middles = np.vstack([middles[~split], new_middles])
        halves = np.vstack([halves[~split], new_halves])
        varies = np.vstack([varies[~split], variation(new_middles, new_halves)])


def _distinct_in_order(arrivals: Floats, radius: float) -> tuple[Indices, int]:
    """The cells whose arrivals differ, a neighbourhood in each column; and the columns' length."""
    rounded = np.rint((arrivals - arrivals[:, :1]) / (0.6 * radius))
    _, cells = np.unique(rounded @ np.random.default_rng(0).random(len(rounded.T)), True)
    cells = cells[KDTree(arrivals[cells], leafsize=4).indices]
    size = int(np.clip(len(cells) // 128, 1, NEIGHBOURHOOD))
    groups = np.resize(cells, (max(-(-len(cells) // size), 32), size))
    return groups.T.ravel(), size


def _border(layout: Layout, xy: Floats) -> Floats:
    """Walls are commonly there, and with them the echoes that are hardest to tell apart."""
    region = layout.solver.region
    if region is None or not layout.solver.gives_range:
        return np.full(len(xy), np.inf)
    corners = as_xy(region.corners)
    gaps: Floats = np.minimum(xy - corners.min(0), corners.max(0) - xy).min(1)
    return abs(gaps)

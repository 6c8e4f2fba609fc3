"""The search for a better layout."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipelines.setup.layout import Advance, floor_grid, predict
from rtloc.arrays import TINY, Floats, Points, as_points, as_xy
from rtloc.config.files import with_mics
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.geometry.microphones import Geometry

SEARCH_SPOTS = 200
FAILURE = 0.05
"""A spot that is ambiguous or has no range counts as erring by this share of the floor's diagonal.
No spot costs more."""
TRIALS = 4000
"""This is divided by the number of microphones, so that the search takes some seconds."""
FROM_WALLS = 0.3
"""Without bounds, microphones keep this many metres from the walls, whose echoes blur the peak."""


def optimised(
    config: Config,
    sigma: float,
    bounds: list[float] | None,
    heights: list[float] | None,
    advance: Advance,
) -> Config:
    """The microphones keep their z, unless they may have any within `heights`."""
    solver, floor = solver_of(config), floor_of(config)
    if (region := solver.region) is None:
        raise InputError(
            f"{config.origin}: --optimise needs source.region; give the room's corners"
        )
    if heights and config.source.height is None:
        raise InputError(f"{config.origin}: --mic-heights needs source.height; give its range")
    margin = np.minimum(FROM_WALLS, np.ptp(floor, axis=0) / 10)
    box = np.sort(np.reshape(bounds, (2, 2)), 0) if bounds else floor + np.array([margin, -margin])
    if not np.ptp(box, axis=0).any():
        raise InputError("--bounds is a single point; give opposite corners of a box")
    spots = floor_grid(config, SEARCH_SPOTS)
    failure = FAILURE * np.linalg.norm(np.ptp(floor, axis=0))
    mics, axes = np.array(config.mics), 3 if heights else 2
    if heights:
        mics = np.pad(mics, ((0, 0), (0, 3 - mics.shape[1])))
        box = np.c_[box, sorted(heights)]
    origin, range_std = solver.geometry.origin, np.hypot(sigma / 2**0.5, solver.position_std)

    def cost(moved: Floats) -> float:
        plan = as_points(moved[:, :2])
        in_region = bounds or region.contains(plan - origin).all()
        if not in_region or len(np.unique(plan.round(3))) < len(plan):
            return np.inf
        geometry = Geometry.of(np.hstack([moved, mics[:, axes:]]), config.source.height)
        area = replace(region, corners=region.corners + origin - geometry.origin)
        # The middle plane shows the twins at a fraction of the cost of all the slices.
        in_plane = replace(solver, geometry=replace(geometry, half_range=0.0), region=area)
        result = predict(in_plane, spots, sigma)
        error = np.hypot(result.error, _from_height(geometry, spots, range_std))
        errors = np.where(result.found.ambiguous, failure, np.fmin(error, failure))
        return float(errors[result.inside].mean())

    best = _search(cost, mics[:, :axes], box, advance)
    return with_mics(config, np.hstack([best.round(3), mics[:, axes:]]).tolist())


def _from_height(geometry: Geometry, spots: Points, range_std: float) -> Floats | float:
    """Give the RMS error in x and y that the unknown height adds, to first order."""
    if not geometry.half_range:
        return 0.0
    z = geometry.half_range / 3**0.5 * np.array([-1, 1])
    gradients, ranges = geometry.gradients(spots[..., None] - geometry.origin, z)
    slopes = np.concatenate(
        [as_xy(gradients), ((z[:, None] - geometry.lifts) / (ranges + TINY))[..., None]], -1
    )
    slopes -= slopes.mean(-2, keepdims=True)
    prior = np.diag([1e-9, 1e-9, 3 / geometry.half_range**2])
    cov = np.linalg.inv(slopes.mT @ slopes / range_std**2 + prior)
    added: Floats = np.sqrt(((cov[..., :2, 2] ** 2).sum(-1) / abs(cov[..., 2, 2])).mean(-1))
    return added


def _search(
    cost: Callable[[Floats], float], current: Floats, box: Floats, advance: Advance
) -> Floats:
    """Start from the best of some rings, and move one microphone at a time in ever smaller steps.

    The cost jumps where a twin enters the region, which defeats methods that follow a gradient.
    """
    rng, count, size = np.random.default_rng(0), len(current), np.ptp(box, axis=0)
    turns = np.exp(2j * np.pi * (np.arange(count) + np.arange(8)[:, None] / 8) / count)
    zigzag = (-1.0) ** np.arange(count)
    shapes = [np.c_[as_xy(ring), zigzag][:, : len(size)] for ring in turns]
    rings = [box.mean(0) + reach * size * shape for shape in shapes for reach in (0.3, 0.7)]
    best: Floats = min((np.clip(plan, *box) for plan in (current, *rings)), key=cost)
    lowest, steps = cost(best), np.geomspace(0.4, 0.01, TRIALS // count)
    for step in steps:
        trial = best.copy()
        trial[rng.integers(count)] += step * size * rng.normal(size=len(size))
        if (value := cost(trial := np.clip(trial, *box))) < lowest:
            best, lowest = trial, value
        advance(1 / len(steps))
    return best

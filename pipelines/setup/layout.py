"""What a layout can do, from the paper's asymptotic covariance; and the search for a better one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rtloc.arrays import Floats, Mask, Points, as_points, as_xy
from rtloc.config.files import changed
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.geometry.measurement import Measurement
from rtloc.geometry.microphones import Geometry
from rtloc.solvers.batches import BATCH_ROWS, in_batches
from rtloc.solvers.locate import Locations, locations_of
from rtloc.solvers.solver import Solver

MAP_SPOTS, SEARCH_SPOTS = 12_000, 200
FAILURE = 0.05
"""What an ambiguous or rangeless spot costs in the search, as an error: this share of the floor's
diagonal. No spot costs more."""
TRIALS = 4000
"""Divided by the number of microphones, so that the search takes some seconds."""
FROM_WALLS = 0.3
"""Metres, unless bounds are given. A wall's echo at a microphone beside it blurs the peak."""


@dataclass(frozen=True)
class Forecast:
    """Each field is (rows, columns) of the floor."""

    spots: Points
    inside: Mask
    found: Locations

    @property
    def error(self) -> Floats:
        """The RMS error in metres; NaN where there is no position."""
        error: Floats = np.sqrt(np.trace(self.found.cov, axis1=-2, axis2=-1))
        return error

    @property
    def areas(self) -> dict[str, Mask]:
        placed, ambiguous = self.found.outcome == "position", self.found.ambiguous
        areas = {
            "one trusted position": placed & ~ambiguous & self.found.trusted,
            "an untrusted ellipse": placed & ~ambiguous & ~self.found.trusted,
            "two answers": ambiguous,
            "only a bearing": (self.found.outcome == "bearing") & ~ambiguous,
            "no answer": np.isnan(self.found.bearing),
        }
        return {name: area & self.inside for name, area in areas.items()}

    def summary(self) -> str:
        shares = {name: area.sum() / self.inside.sum() for name, area in self.areas.items()}
        parts = [f"{share:.0%} gets {name}" for name, share in shares.items() if share >= 0.005]
        text = f"Of the floor, {', '.join(parts)}."
        errors = self.error[self.inside & np.isfinite(self.error)]
        if len(errors):
            median, most = 100 * np.quantile(errors, [0.5, 0.95])
            text += f" Positions err by {median:.1f} cm in the median, and {most:.1f} cm at 95%."
        elif not np.isnan(spread := self.found.bearing_std[self.inside]).all():
            text += f" Bearings err by {np.nanmedian(spread):.1f}°; for range, spread the array."
        if shares["two answers"] > 0.02:
            text += " A tighter source.region or another microphone removes second answers."
        return text


def _grid(config: Config, count: int) -> Points:
    low, high = floor_of(config)
    cell = np.sqrt(np.prod(high - low) / count)
    cells = np.clip(np.round((high - low) / cell), 2, count // 2).astype(int)
    x, y = (
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, cells, strict=True)
    )
    spots: Points = x + 1j * y[:, None]
    return spots


def _predict(solver: Solver, spots: Points, sigma: float) -> Forecast:
    """Each microphone adds the same noise, so that every range difference has `sigma`."""
    geometry, local = solver.geometry, spots - solver.geometry.origin
    ranges, mics = geometry.ranges(local).reshape(spots.size, -1), len(geometry)
    noise = np.broadcast_to(sigma**2 / 2 * np.eye(mics), (spots.size, mics, mics))
    heard = np.ones(ranges.shape, bool)
    found = in_batches(
        lambda rows: locations_of(solver, Measurement(ranges[rows], noise[rows], heard[rows])),
        spots.shape,
        max(BATCH_ROWS // mics, 1),
    )
    inside = solver.region.contains(local) if solver.region else np.ones(spots.shape, bool)
    if not inside.any():
        raise InputError("source.region is too thin to map; widen it")
    return Forecast(spots, inside, found)


def forecast(config: Config, sigma: float) -> Forecast:
    return _predict(solver_of(config), _grid(config, MAP_SPOTS), sigma)


def optimised(config: Config, sigma: float, bounds: list[float] | None) -> Config:
    """The microphones keep their heights."""
    if not config.source.region:
        raise InputError(
            f"{config.origin}: --optimise needs source.region; give the room's corners"
        )
    floor, solver = floor_of(config), solver_of(config)
    margin = np.minimum(FROM_WALLS, np.ptp(floor, axis=0) / 10)
    box = np.sort(np.reshape(bounds, (2, 2)), 0) if bounds else floor + np.array([margin, -margin])
    if not np.ptp(box, axis=0).any():
        raise InputError("--bounds is a single point; give opposite corners of a box")
    spots, failure = _grid(config, SEARCH_SPOTS), FAILURE * np.linalg.norm(np.ptp(floor, axis=0))
    region = solver.region
    assert region is not None
    mics = np.array(config.array.mics)

    def cost(plan: Floats) -> float:
        in_region = bounds or region.contains(as_points(plan) - solver.geometry.origin).all()
        if not in_region or len(np.unique(plan.round(3), axis=0)) < len(plan):
            return np.inf
        geometry = Geometry.of(np.hstack([plan, mics[:, 2:]]), config.source.height)
        moved = replace(region, corners=region.corners + solver.geometry.origin - geometry.origin)
        result = _predict(replace(solver, geometry=geometry, region=moved), spots, sigma)
        errors = np.where(result.found.ambiguous, failure, np.fmin(result.error, failure))
        return float(errors[result.inside].mean())

    best = _search(cost, mics[:, :2], box)
    return changed(config, array={"mics": np.hstack([best.round(3), mics[:, 2:]]).tolist()})


def _search(cost: Callable[[Floats], float], current: Floats, box: Floats) -> Floats:
    """The best of some rings, then one microphone at a time in ever smaller random steps.

    The cost jumps where a twin enters the region, which defeats methods that follow a gradient.
    """
    rng, count, size = np.random.default_rng(0), len(current), np.ptp(box, axis=0)
    turns = np.exp(2j * np.pi * (np.arange(count) + np.arange(8)[:, None] / 8) / count)
    rings = [box.mean(0) + reach * size * as_xy(ring) for ring in turns for reach in (0.3, 0.7)]
    best: Floats = min((np.clip(plan, *box) for plan in (current, *rings)), key=cost)
    lowest = cost(best)
    for step in np.geomspace(0.4, 0.01, TRIALS // count):
        trial = best.copy()
        trial[rng.integers(count)] += step * size * rng.normal(size=2)
        if (value := cost(trial := np.clip(trial, *box))) < lowest:
            best, lowest = trial, value
    return best

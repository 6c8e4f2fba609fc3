"""What a layout can do, from the paper's asymptotic covariance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Mask, Points
from rtloc.config.files import changed
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.geometry.batches import in_batches
from rtloc.geometry.measurement import Measurement
from rtloc.solvers.locate import Locations, locations_of
from rtloc.solvers.solver import Solver

MAP_BATCHES = 100
"""A map takes this many of the solver's batches, so a slow layout gets a coarser one."""
FEWEST_SPOTS = 400
"""It has at least this many spots."""
MOST_SPOTS = 12_000
"""It has at most this many spots."""
MOUTHS = 0.65
"""A seated and a standing person's mouths are this many metres apart."""

Advance = Callable[[float], None]
"""It is told of each further share of the work that is done."""


@dataclass(frozen=True)
class Forecast:
    """Each field is (rows, columns) of the floor."""

    spots: Points
    inside: Mask
    found: Locations

    @property
    def error(self) -> Floats:
        """The RMS error in metres, which is NaN where there is no position."""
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

    @property
    def placed(self) -> Mask:
        return self.inside & np.isfinite(self.error)

    def summary(self) -> str:
        shares = {name: area.sum() / self.inside.sum() for name, area in self.areas.items()}
        parts = [f"{share:.0%} gets {name}" for name, share in shares.items() if share >= 0.005]
        text = f"Of the floor, {', '.join(parts)}."
        if self.placed.any():
            median, most = 100 * np.quantile(self.error[self.placed], [0.5, 0.95])
            text += f" Positions err by {median:.1f} cm in the median, and {most:.1f} cm at 95%."
            if z_std := np.median(self.found.z_std[self.placed]):
                text += f" Their z errs by {100 * z_std:.1f} cm."
        elif not np.isnan(spread := self.found.bearing_std[self.inside]).all():
            text += f" Bearings err by {np.nanmedian(spread):.1f}°; for range, spread the array."
        if shares["two answers"] > 0.02:
            text += " A tighter source.region or another microphone removes second answers."
        return text


def floor_grid(config: Config, count: int) -> Points:
    low, high = floor_of(config)
    cell = np.sqrt(np.prod(high - low) / count)
    cells = np.clip(np.round((high - low) / cell), 2, count // 2).astype(int)
    x, y = (
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, cells, strict=True)
    )
    spots: Points = x + 1j * y[:, None]
    return spots


def predict(
    solver: Solver, spots: Points, sigma: float, advance: Advance | None = None
) -> Forecast:
    """Solve for sources at the middle height, with `sigma` on every range difference."""
    geometry, local = solver.geometry, spots - solver.geometry.origin
    ranges, mics = geometry.ranges(local).reshape(spots.size, -1), len(geometry)
    noise = np.broadcast_to(sigma**2 / 2 * np.eye(mics), (spots.size, mics, mics))
    heard = np.ones(ranges.shape, bool)

    def solve(rows: slice) -> Locations:
        if advance:
            advance(len(ranges[rows]) / len(ranges))
        return locations_of(solver, Measurement(ranges[rows], noise[rows], heard[rows]))

    inside = solver.region.contains(local) if solver.region else np.ones(spots.shape, bool)
    if not inside.any():
        raise InputError("source.region is too thin to map; widen it")
    return Forecast(spots, inside, in_batches(solve, spots.shape, solver.batch_rows))


def forecast(config: Config, sigma: float, advance: Advance | None = None) -> Forecast:
    solver = solver_of(config)
    count = min(max(MAP_BATCHES * solver.batch_rows, FEWEST_SPOTS), MOST_SPOTS)
    return predict(solver, floor_grid(config, count), sigma, advance)


def cost_of_height(config: Config, sigma: float, advance: Advance | None = None) -> str:
    """Say what the layout would do with an exact height in place of a range, or the reverse."""
    solver = solver_of(config)
    if not solver.gives_range:
        return ""
    plane, is_range = solver.geometry.plane, solver.geometry.half_range > 0
    height = plane if is_range else [plane - MOUTHS / 2, plane + MOUTHS / 2]
    other = solver_of(changed(config, source={"height": height}))
    result = predict(other, floor_grid(config, FEWEST_SPOTS), sigma, advance)
    outcome = "no part of the floor would get a position"
    if result.placed.any():
        share = result.placed.sum() / result.inside.sum()
        median = np.median(result.error[result.placed])
        outcome = f"{share:.0%} would get a position, erring by {100 * median:.1f} cm in the median"
    if is_range:
        return f"If the source were known to be at z = {plane:.3g} m, {outcome}."
    return (
        f"That holds for a source at exactly z = {plane:.3g} m. For people, whose mouths vary by "
        f"{MOUTHS} m, make source.height a range: {outcome}."
    )

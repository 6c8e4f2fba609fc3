"""What the estimator makes of a configuration."""

from dataclasses import replace
from math import radians

import numpy as np

from rtloc.arrays import Floats, as_xy
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.solver import NOISIEST_HEARD_BEARING, Solver


def solver_of(config: Config) -> Solver:
    geometry = Geometry.of(config.mics, config.source.height)
    region = Region.of(config.source.region, geometry.origin) if config.source.region else None
    pivot = config.array.pivot or config.array.origin or [0, 0]
    return Solver(
        geometry,
        region,
        position_std=config.array.position_std,
        speed_spread=config.speed_std / config.speed,
        significance=config.gate.significance,
        wind_spread=config.wind_std / config.speed,
        rotation_std=radians(config.array.rotation_std),
        pivot=complex(*pivot[:2]) - geometry.origin,
        origin_std=config.array.origin_std,
        ignored=tuple(Region.of(shape, geometry.origin) for shape in config.ignored),
    )


def floor_of(config: Config) -> Floats:
    """The lowest and the highest corner of the region, or of the space around the array."""
    if config.source.region:
        return np.array([np.min(config.source.region, 0), np.max(config.source.region, 0)])
    geometry = Geometry.of(config.mics)
    reach = max(1.5 * geometry.aperture, 2.0)
    return as_xy(geometry.origin + np.array([-1 - 1j, 1 + 1j]) * reach)


def node_solver_of(config: Config) -> Solver:
    """For fixes from audio."""
    return replace(solver_of(config), noisiest_bearing=NOISIEST_HEARD_BEARING)

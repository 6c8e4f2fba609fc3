"""What the estimator makes of a configuration."""

import numpy as np

from rtloc.arrays import Floats, as_xy
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region
from rtloc.solvers.solver import Solver


def solver_of(config: Config) -> Solver:
    geometry = Geometry.of(config.array.mics, config.source.height)
    region = Region.of(config.source.region, geometry.origin) if config.source.region else None
    spread = config.speed_std / config.speed
    return Solver(geometry, region, config.array.position_std, spread, config.gate.significance)


def floor_of(config: Config) -> Floats:
    """The lowest and the highest corner of the region, or of the space around the array."""
    if config.source.region:
        return np.array([np.min(config.source.region, 0), np.max(config.source.region, 0)])
    geometry = Geometry.of(config.array.mics)
    reach = max(1.5 * geometry.aperture, 2.0)
    return as_xy(geometry.origin + np.array([-1 - 1j, 1 + 1j]) * reach)

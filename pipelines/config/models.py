"""What the estimator makes of a configuration."""

import numpy as np

from pipelines.config.schema import Config
from rtloc.arrays import Floats, as_xy
from rtloc.geometry import Geometry
from rtloc.locator import Locator
from rtloc.region import Region


def locator_of(config: Config) -> Locator:
    geometry = Geometry.of(config.array.mics, config.source.height)
    region = Region.of(config.source.region, geometry.origin) if config.source.region else None
    spread = config.speed_std / config.speed
    return Locator(geometry, region, config.array.position_std, spread, config.gate.significance)


def floor_of(config: Config) -> Floats:
    """The lowest and the highest corner of the region, or of the space around the array."""
    if config.source.region:
        return np.array([np.min(config.source.region, 0), np.max(config.source.region, 0)])
    geometry = Geometry.of(config.array.mics)
    reach = max(1.5 * geometry.aperture, 2.0)
    return as_xy(geometry.origin + np.array([-1 - 1j, 1 + 1j]) * reach)

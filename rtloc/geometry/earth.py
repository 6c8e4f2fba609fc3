"""Latitude and longitude, against metres east and north of a point."""

from typing import NamedTuple

import pymap3d


class Earth(NamedTuple):
    """The plane that touches the WGS 84 ellipsoid there. Heights are not converted."""

    lat: float
    lon: float
    height: float = 0.0

    def to_metres(self, lat: float, lon: float) -> list[float]:
        east, north, _ = pymap3d.geodetic2enu(lat, lon, self.height, *self)
        return [float(east), float(north)]

    def to_degrees(self, x: float, y: float) -> dict[str, float]:
        lat, lon, _ = pymap3d.enu2geodetic(x, y, 0, *self)
        return {"lat": float(lat), "lon": float(lon)}

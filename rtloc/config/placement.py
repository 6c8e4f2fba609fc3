"""From microphones as they are written, in degrees or in a board's own axes, to the room's."""

from cmath import rect
from itertools import combinations
from math import dist, radians

from rtloc.geometry.earth import Earth

Coordinates = list[list[float]]

CLOSEST_MICS = 1e-4
"""Metres."""
WIDEST_SITE = 200_000.0
"""Metres. No sound carries so far, and the ground is no longer flat."""


def earth_of(lat_lon: Coordinates) -> Earth:
    return Earth(*lat_lon[0])


def from_degrees(lat_lon: Coordinates) -> Coordinates:
    earth = earth_of(lat_lon)
    return [[*earth.to_metres(lat, lon), *height] for lat, lon, *height in lat_lon]


def placed(mics: Coordinates, origin: list[float] | None, rotation: float) -> Coordinates:
    """Turned about their own z axis, and then moved."""
    if origin is None and not rotation:
        return mics
    x, y, z = (*(origin or [0, 0]), 0)[:3]
    turned = [complex(*mic[:2]) * rect(1, radians(rotation)) for mic in mics]
    heights = [z + sum(mic[2:]) for mic in mics]
    return [[x + p.real, y + p.imag, height] for p, height in zip(turned, heights, strict=True)]


def unplaced(mics: Coordinates, origin: list[float] | None, rotation: float) -> Coordinates:
    if origin is None and not rotation:
        return mics
    moved = placed(mics, [-value for value in origin or [0, 0]], 0)
    return [[round(value, 5) for value in mic] for mic in placed(moved, None, -rotation)]


def require_form(points: Coordinates, most: int, forms: str) -> None:
    if not 3 <= len(points) <= most:
        raise ValueError(f"there are {len(points)} microphones; give 3 to {most}")
    if {len(point) for point in points} not in ({2}, {3}):
        raise ValueError(f"the microphones differ in form; give all as {forms}")


def require_metres(mics: Coordinates) -> None:
    """In degrees, an array is tiny and yet very far from the origin."""
    size = max(dist(mics[0][:2], mic[:2]) for mic in mics)
    if 0 < size < 0.05 and 1000 * size < max(map(abs, mics[0][:2])) <= 180:
        raise ValueError("these look like degrees; give them as array.lat_lon, or in metres")


def require_degrees(lat_lon: Coordinates) -> None:
    for index, (lat, lon, *_) in enumerate(lat_lon):
        if abs(lat) > 90 or abs(lon) > 360:
            swapped = abs(lon) <= 90 and abs(lat) <= 360
            cure = "they seem swapped; write [lat, lon]" if swapped else "give decimal degrees"
            raise ValueError(
                f"microphone {index} is at latitude {lat:g}, longitude {lon:g}; {cure}"
            )
        here, first = Earth(lat, lon), earth_of(lat_lon)
        if (
            abs(lat - first.lat) > 2
            or dist(here.to_metres(*first[:2]), [0, 0]) > WIDEST_SITE
            or 5 < abs(lon - first.lon) < 355
        ):
            raise ValueError(
                f"microphones 0 and {index} are hundreds of kilometres apart; check the signs, "
                "and that none has latitude and longitude swapped"
            )


def require_spread(mics: Coordinates) -> None:
    for (i, a), (j, b) in combinations(enumerate(mics), 2):
        if dist(a, b) < CLOSEST_MICS:
            raise ValueError(f"microphones {i} and {j} coincide; give each its own position")
    if len({tuple(mic[:2]) for mic in mics}) < 3:
        raise ValueError("the microphones are above one another; spread three over the floor")

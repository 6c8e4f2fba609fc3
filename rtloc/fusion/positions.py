"""A room's clues as positions, with the fields that a node's own have."""

from math import atan2, degrees, dist, hypot, radians, sqrt, tan

import numpy as np

from rtloc.fusion.clues import Clue
from rtloc.fusion.crossing import ELEVATION_BIAS, Crossing, crossings
from rtloc.fusion.members import Room
from rtloc.messages.fields import Estimate
from rtloc.messages.types import Fields
from rtloc.tracking.tracker import Answer

LEAST_PROBABILITY = 0.92
OUTVOTES_FOR = 0.5
"""Seconds for which a place that other nodes agree on overrules a node's own position."""


def positions_in(room: Room, fresh: list[Clue], now: float) -> list[tuple[float, Estimate]]:
    """For each source that a fresh clue is of, with its timestamp."""
    clues = [clue for member in room.members for clue in member.clues]
    # What reaches us both directly and through another fuser must count once.
    relayed = {name for clue in clues for name in clue.sources if name != clue.node}
    clues = [clue for clue in clues if clue.node not in relayed]
    unused = [clue for clue in clues if any(clue is new for new in fresh)]
    agreed = [c for c in crossings(clues, now, room) if c.probability > LEAST_PROBABILITY]
    found = []
    for crossing in agreed:
        if own := [new for new in unused if any(new is clue for clue in crossing.clues)]:
            unused = [new for new in unused if not any(new is clue for clue in own)]
            found.append((max(clue.timestamp for clue in own), _fused(crossing, room)))
    for clue in unused:
        voters = (
            sum(now - other.timestamp < OUTVOTES_FOR for other in crossing.clues)
            for crossing in agreed
            if all(other.node != clue.node for other in crossing.clues)
        )
        if clue.places and max(voters, default=0) < 2:
            found.append((clue.timestamp, _passed_on(clue)))
    return [(timestamp, _estimate(fields, room)) for timestamp, fields in found]


def _passed_on(clue: Clue) -> Fields:
    kept = ("x", "y", "z", "cov", "z_std", "chi2", "bearing", "bearing_std", "model")
    first, *twins = ({key: place.get(key) for key in kept} for place in clue.places)
    rest = {key: clue.message.get(key) for key in ("bias", "trusted", "ambiguous")}
    return (
        first | rest | {"alternatives": twins, "confidence": clue.confidence, "nodes": clue.sources}
    )


def _fused(crossing: Crossing, room: Room) -> Fields:
    (x, y), ((xx, xy), (_, yy)) = crossing.xy.tolist(), crossing.cov.tolist()
    middle = np.mean([room.middles[clue.node] for clue in crossing.clues], 0).tolist()
    east, north = x - middle[0], y - middle[1]
    across = (north**2 * xx - 2 * east * north * xy + east**2 * yy) / (
        hypot(east, north) ** 4 + 1e-30
    )
    return {
        "x": x,
        "y": y,
        "cov": [[xx, xy], [xy, yy]],
        **_height(crossing, room),
        "chi2": float(crossing.chi2),
        "model": None,
        "bearing": degrees(atan2(north, east)) % 360 % 360,
        "bearing_std": min(degrees(sqrt(abs(across))), 104.0),
        "bias": None,
        "trusted": all(clue.message.get("trusted", True) for clue in crossing.clues),
        "ambiguous": False,
        "alternatives": [],
        "confidence": float(crossing.probability),
        "nodes": sorted({name for clue in crossing.clues for name in clue.sources}),
    }


def _height(crossing: Crossing, room: Room) -> Fields:
    """The nodes' heights and elevations, and the range of heights as one more measurement."""
    heights = []
    if room.height:
        low, high = room.height
        heights.append(((low + high) / 2, (high - low) / 12**0.5))
    for clue in crossing.clues:
        told = clue.message
        place = min(clue.places, key=lambda p: dist((p["x"], p["y"]), crossing.xy), default={})
        if place.get("z") is not None:
            heights.append((place["z"], place["z_std"] or 0))
        elif told.get("elevation") is not None and clue.node in room.heights:
            away = dist(crossing.xy, room.middles[clue.node][:2])
            slope = tan(radians(told["elevation"]))
            std = hypot(radians(told["elevation_std"] or 0), ELEVATION_BIAS) * away * (1 + slope**2)
            std = hypot(std, slope * crossing.cov.trace() ** 0.5)
            heights.append((room.heights[clue.node] + away * slope, std))
    if not heights:
        return {"z": None, "z_std": None}
    z, std = np.array(heights).T
    if not std.all():
        return {"z": float(z[std == 0].mean()), "z_std": 0.0}
    weights = std**-2 / (std**-2).sum()
    mean = float(np.clip(weights @ z, *room.height or (None, np.inf)))
    # Their errors are alike, as the same echoes cause them, so many are little better than one.
    return {"z": mean, "z_std": float(sqrt(weights @ (std**2 + (z - mean) ** 2) / len(z) ** 0.5))}


def _estimate(fields: Fields, room: Room) -> Estimate:
    answers = []
    for place in (fields, *fields["alternatives"]):
        cov = np.diag([0, 0, (place["z_std"] or 0) ** 2 + 1e-12])
        cov[:2, :2] = place["cov"]
        # A message does not say how much of its error is the same every time, so all may be.
        at = np.array([place["x"], place["y"], place["z"] or 0])
        answers.append(Answer(at, cov / 2, cov, has_free_height=bool(place["z_std"])))
    ranges = [dist((fields["x"], fields["y"]), middle[:2]) for middle in room.middles.values()]
    return Estimate(
        "position",
        fields | {"tau": [], "tau_cov": [], "used": None},
        answers,
        travel=sum(ranges) / len(ranges) / room.speed,
    )

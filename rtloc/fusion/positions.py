"""Turns a room's observations into positions, with the fields that a node's own have."""

from math import degrees, dist, hypot, radians, sqrt, tan

import numpy as np

from rtloc.arrays import OFF_ZERO, bearing_of, quadratic_form
from rtloc.fusion.answers import ELEVATION_BIAS
from rtloc.fusion.crossing import Crossing, crossings
from rtloc.fusion.observations import Observation
from rtloc.fusion.rooms import Room
from rtloc.messages.fields import EXACT_HEIGHT, Estimate
from rtloc.messages.types import Fields
from rtloc.solvers.solutions import UNIFORM_BEARING_VARIANCE
from rtloc.tracking.spaces import Answer

LEAST_PROBABILITY = 0.92
OUTVOTES_FOR = 0.5
"""For so many seconds, a place that two other nodes agree on overrules a node's own position."""
PLACE_FIELDS = ("x", "y", "z", "cov", "z_std", "chi2", "bearing", "bearing_std", "model")
FIX_FIELDS = ("bias", "trusted", "ambiguous")
"""These are passed on from a node's own position."""


def positions_in(room: Room, fresh: list[Observation], now: float) -> list[tuple[float, Estimate]]:
    """Give a timestamp and a position for each source that a `fresh` observation is of."""
    found = []
    # A fan's ray must not cross a talker's, nor outvote it.
    for is_steady in sorted({observation.is_steady for observation in fresh}):
        alike = [seen for seen in _independent(room) if seen.is_steady == is_steady]
        for timestamp, fields in _positions(alike, fresh, room, now):
            found.append((timestamp, _estimate(fields | {"steady": is_steady}, room)))
    return found


def _positions(
    observations: list[Observation], fresh: list[Observation], room: Room, now: float
) -> list[tuple[float, Fields]]:
    agreed = [
        crossing
        for crossing in crossings(observations, now, room)
        if crossing.probability > LEAST_PROBABILITY
    ]
    unused = [observation for observation in observations if observation in fresh]
    found = []
    for crossing in agreed:
        news = [observation for observation in unused if observation in crossing.observations]
        if news:
            unused = [observation for observation in unused if observation not in news]
            timestamp = max(observation.timestamp for observation in news)
            found.append((timestamp, _fused(crossing, room)))
    for observation in unused:
        if observation.places and not _is_outvoted(observation, agreed, now):
            found.append((observation.timestamp, _passed_on(observation)))
    return found


def _independent(room: Room) -> list[Observation]:
    """List the room's observations, without those that also come through another fuser."""
    observations = [seen for member in room.members for seen in member.observations]
    relayed = {name for seen in observations for name in seen.heard_by if name != seen.node}
    return [seen for seen in observations if seen.node not in relayed]


def _is_outvoted(observation: Observation, agreed: list[Crossing], now: float) -> bool:
    for crossing in agreed:
        voters = crossing.observations
        recent = [voter for voter in voters if voter.age(now) < OUTVOTES_FOR]
        if len(recent) >= 2 and all(voter.node != observation.node for voter in voters):
            return True
    return False


def _passed_on(observation: Observation) -> Fields:
    best, *twins = ({key: place.get(key) for key in PLACE_FIELDS} for place in observation.places)
    return {
        **best,
        **{key: observation.message.get(key) for key in FIX_FIELDS},
        "alternatives": twins,
        "confidence": observation.confidence,
        "nodes": observation.heard_by,
    }


def _fused(crossing: Crossing, room: Room) -> Fields:
    x, y = crossing.xy.tolist()
    (xx, xy), (_, yy) = crossing.cov.tolist()
    observations = crossing.observations
    return {
        "x": x,
        "y": y,
        "cov": [[xx, xy], [xy, yy]],
        **_height(crossing, room),
        "chi2": crossing.chi2,
        "model": None,
        **_bearing(crossing, room),
        "bias": None,
        "trusted": all(seen.message.get("trusted", True) for seen in observations),
        "ambiguous": False,
        "alternatives": [],
        "confidence": crossing.probability,
        "nodes": sorted({name for seen in observations for name in seen.heard_by}),
    }


def _bearing(crossing: Crossing, room: Room) -> Fields:
    """Give the bearing from the middle of the nodes that heard it."""
    middle = np.mean([room.middles[seen.node][:2] for seen in crossing.observations], axis=0)
    way = np.array(complex(*(crossing.xy - middle)) + OFF_ZERO)
    variance = abs(quadratic_form(crossing.cov, 1j * way / abs(way) ** 2))
    std = degrees(sqrt(min(float(variance), UNIFORM_BEARING_VARIANCE)))
    return {"bearing": float(bearing_of(way)), "bearing_std": std}


def _height(crossing: Crossing, room: Room) -> Fields:
    """Combine what each node says of z. The range of heights counts as one more measurement."""
    heights = [_height_by(seen, crossing, room) for seen in crossing.observations]
    if room.height:
        low, high = room.height
        heights.append(((low + high) / 2, (high - low) / sqrt(12)))
    known = [height for height in heights if height is not None]
    if not known:
        return {"z": None, "z_std": None}
    z, std = np.array(known).T
    if not std.all():
        return {"z": float(z[std == 0].mean()), "z_std": 0.0}

    weights = std**-2
    mean = float(np.average(z, weights=weights))
    if room.height:
        mean = float(np.clip(mean, *room.height))
    variance = np.average(std**2 + (z - mean) ** 2, weights=weights)
    # Their errors are alike, as the same echoes cause them, so many are little better than one.
    return {"z": mean, "z_std": sqrt(variance / sqrt(len(z)))}


def _height_by(seen: Observation, crossing: Crossing, room: Room) -> tuple[float, float] | None:
    """Give the z and its deviation that one node's place or elevation implies, if any."""
    if seen.places:
        place = min(seen.places, key=lambda place: dist((place["x"], place["y"]), crossing.xy))
        return None if place.get("z") is None else (place["z"], place["z_std"] or 0)
    if seen.message.get("elevation") is None or seen.node not in room.node_heights:
        return None
    distance = dist(crossing.xy, room.middles[seen.node][:2])
    slope = tan(radians(seen.message["elevation"]))
    angle_std = hypot(radians(seen.message["elevation_std"] or 0), ELEVATION_BIAS)
    by_angle = angle_std * distance * (1 + slope**2)
    by_distance = slope * sqrt(crossing.cov.trace())
    return room.node_heights[seen.node] + distance * slope, hypot(by_angle, by_distance)


def _estimate(fields: Fields, room: Room) -> Estimate:
    answers = [_answer(place) for place in (fields, *fields["alternatives"])]
    ranges = [dist((fields["x"], fields["y"]), middle[:2]) for middle in room.middles.values()]
    no_delays: Fields = {"tau": [], "tau_cov": [], "used": None}
    travel = sum(ranges) / len(ranges) / room.speed
    return Estimate("position", fields | no_delays, answers, travel=travel)


def _answer(place: Fields) -> Answer:
    cov = np.diag([0, 0, (place["z_std"] or 0) ** 2 + EXACT_HEIGHT])
    cov[:2, :2] = place["cov"]
    xyz = np.array([place["x"], place["y"], place["z"] or 0])
    # A message does not say how much of its error is the same every time, so all of it may be.
    return Answer(xyz, noise=cov / 2, systematic=cov, has_free_height=bool(place["z_std"]))

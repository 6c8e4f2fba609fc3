"""Turns a room's observations into positions."""

from dataclasses import replace
from math import degrees, dist, hypot, radians, sqrt, tan

import numpy as np

from rtloc.arrays import OFF_ZERO, bearing_of, quadratic_form
from rtloc.fixes.fix import Direction, Fix, Place, Solution, Span, is_covariance
from rtloc.fusion.answers import ELEVATION_BIAS
from rtloc.fusion.crossing import Crossing, crossings
from rtloc.fusion.observations import Observation
from rtloc.fusion.rooms import Room
from rtloc.solvers.solutions import UNIFORM_BEARING_VARIANCE

LEAST_PROBABILITY = 0.92
OUTVOTES_FOR = 0.5
"""For this many seconds, a place that two other nodes agree on overrules a node's own position."""
PAUSE = 0.22
"""This many seconds without a fix part two sounds. A node sends about ten fixes a second."""
STEEPEST = 89.0
"""An elevation of more degrees than this says nothing of the height."""
BRIEFEST = 0.05
"""A message does not say how long its sound was, and it is taken to last this many seconds."""


def positions_in(room: Room, fresh: list[Observation], now: float, epoch: float) -> list[Fix]:
    """Give a position for each source that a `fresh` observation is of, with `t` from `epoch`."""
    found = []
    # A fan's ray must not cross a talker's, nor outvote it.
    for is_steady in sorted({observation.is_steady for observation in fresh}):
        alike = [seen for seen in _independent(room) if seen.is_steady == is_steady]
        for timestamp, fix in _positions(alike, fresh, room, now):
            t = timestamp - epoch
            span = Span(unbroken_since=t - PAUSE, start=t, end=t + BRIEFEST, level=None)
            travel = _travel(fix.places[0], room)
            found.append(replace(fix, t=t, spans=(span,), travel=travel, is_steady=is_steady))
    return found


def _positions(
    observations: list[Observation], fresh: list[Observation], room: Room, now: float
) -> list[tuple[float, Fix]]:
    agreed = [
        crossing
        for crossing in crossings(observations, now, room)
        if crossing.probability > LEAST_PROBABILITY and is_covariance(crossing.cov)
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


def _passed_on(observation: Observation) -> Fix:
    placed = tuple(solution for solution in observation.fix.solutions if solution.place)
    return replace(
        observation.fix, solutions=placed, is_background=False, nodes=tuple(observation.heard_by)
    )


def _fused(crossing: Crossing, room: Room) -> Fix:
    x, y = crossing.xy.tolist()
    z, z_std = _height(crossing, room) or (None, None)
    place = Place(x, y, crossing.cov, z, z_std)
    observations = crossing.observations
    return Fix(
        t=0.0,
        solutions=(
            Solution(_direction(crossing, room), place, has_range=True, chi2=crossing.chi2),
        ),
        confidence=crossing.probability,
        is_trusted=all(seen.fix.is_trusted for seen in observations),
        speech=_speech(observations),
        nodes=tuple(sorted({name for seen in observations for name in seen.heard_by})),
    )


def _speech(observations: list[Observation]) -> float | None:
    """Take the word of the node that has most lately judged it."""
    judged = [seen for seen in observations if seen.fix.speech is not None]
    return max(judged, key=lambda seen: seen.timestamp).fix.speech if judged else None


def _direction(crossing: Crossing, room: Room) -> Direction:
    """Give the bearing from the middle of the nodes that heard it."""
    middle = np.mean([room.middles[seen.node][:2] for seen in crossing.observations], axis=0)
    way = np.array(complex(*(crossing.xy - middle)) + OFF_ZERO)
    variance = abs(quadratic_form(crossing.cov, 1j * way / abs(way) ** 2))
    std = degrees(sqrt(min(float(variance), UNIFORM_BEARING_VARIANCE)))
    return Direction(float(bearing_of(way)), std)


def _height(crossing: Crossing, room: Room) -> tuple[float, float] | None:
    """Give z and its deviation, from what each node says and from the range of heights."""
    heights = [_height_by(seen, crossing, room) for seen in crossing.observations]
    if room.height:
        low, high = room.height
        heights.append(((low + high) / 2, (high - low) / sqrt(12)))
    known = [height for height in heights if height is not None]
    if not known:
        return None
    z, std = np.array(known).T
    if not std.all():
        return float(z[std == 0].mean()), 0.0

    weights = std**-2
    mean = float(np.average(z, weights=weights))
    if room.height:
        mean = float(np.clip(mean, *room.height))
    variance = np.average(std**2 + (z - mean) ** 2, weights=weights)
    # Their errors are alike, as the same echoes cause them, so several are little better than one.
    return mean, sqrt(variance / sqrt(len(z)))


def _height_by(seen: Observation, crossing: Crossing, room: Room) -> tuple[float, float] | None:
    """Give the z and its deviation that one node's place or elevation implies, if any."""
    if seen.places:
        place = min(seen.places, key=lambda place: dist((place.x, place.y), crossing.xy))
        return None if place.z is None else (place.z, place.z_std or 0)
    direction = seen.fix.direction
    if direction.elevation is None or seen.node not in room.node_heights:
        return None
    if abs(direction.elevation) > STEEPEST:
        return None
    distance = dist(crossing.xy, room.middles[seen.node][:2])
    slope = tan(radians(direction.elevation))
    angle_std = hypot(radians(direction.elevation_std or 0), ELEVATION_BIAS)
    by_angle = angle_std * distance * (1 + slope**2)
    by_distance = slope * sqrt(crossing.cov.trace())
    return room.node_heights[seen.node] + distance * slope, hypot(by_angle, by_distance)


def _travel(place: Place, room: Room) -> float:
    """Give the seconds that sound takes from a place to the average node."""
    ranges = [dist((place.x, place.y), middle[:2]) for middle in room.middles.values()]
    return sum(ranges) / len(ranges) / room.speed

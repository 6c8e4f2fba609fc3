"""A random room or field with its microphones, its sources' places, and its owner's configuration.

The numbers are ranges in metres and seconds, and shares of cases.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import Floats
from training.chance import Random, happens, log_uniform, one_of, pick, unit_vectors
from training.layouts import LAYOUTS
from training.paths import Body, Emitter
from training.surroundings import BOARD_SIZE

SWAY = 0.03
"""Someone who stands still moves at this many metres a second."""
SWAY_RADIUS = 0.015
"""They sway on a circle with this radius in metres."""
FROM_WALLS = 0.08
"""Sources keep this share of the room from its walls."""
FROM_MICS = 0.3
"""They keep this many metres from the microphones."""
SURVEY_ERRORS = {0: 0.2, 0.002: 0.1, 0.005: 0.33, 0.01: 0.13, 0.02: 0.12, 0.04: 0.12}
"""For an array of a metre or more, in a room."""
BODY_EDGES = 3
FIELD_DIAGONALS = (50, 900)
"""In metres. The node takes no array that is much wider."""


@dataclass(frozen=True)
class Site:
    """The truth about a place."""

    kind: str
    """The name of its layout of microphones."""
    size: Floats
    rt60: float
    """It is 0 in the open air."""
    mics: Floats
    heights: Floats
    """The lowest and the highest z of a source."""
    speed: float
    survey_error: float
    """The deviation of the coordinates that its owner measures."""

    @classmethod
    def draw(cls, rng: Random, hall_share: float, *, is_field: bool) -> Site:
        """Draw a room, or now and then the open air. A *field* is always open and wide."""
        size = rng.uniform([3.8, 3.5, 2.4], [8.5, 7, 3.5])
        if happens(rng, hall_share):
            size *= rng.uniform(1.3, 2.2)
        layout = pick(rng, LAYOUTS)
        mics = np.clip(layout(rng, size), 0.004, size - 0.004)
        heights = _heights(rng, mics)
        rt60 = rng.uniform(0.12, one_of(rng, 0.6, 1))

        is_outdoors = is_field or happens(rng, 0.08)
        if is_outdoors:
            rt60 = 0
            if heights[1] > heights[0]:
                heights[1] += rng.uniform(0, 4)
            size[2] = max(size[2], heights[1] + 0.1)
        if is_outdoors and np.ptp(mics, axis=0).max() > BOARD_SIZE:
            scales = np.divide(FIELD_DIAGONALS, norm(size)) if is_field else (1, 50)
            scale = log_uniform(rng, *scales)
            size, mics, heights = size * scale, mics * scale, heights * scale
        speed = rng.uniform(338, 349)
        kind = "field" if is_field else layout.__name__
        return cls(kind, size, rt60, mics, heights, speed, _survey_error(rng, size, mics))

    @property
    def floor(self) -> tuple[Floats, Floats]:
        """The lowest and the highest x and y of a source."""
        return FROM_WALLS * self.size[:2], (1 - FROM_WALLS) * self.size[:2]

    def free_place(self, rng: Random) -> Floats:
        while True:
            place = np.append(rng.uniform(*self.floor), rng.uniform(*self.heights))
            if norm(place - self.mics, axis=1).min() >= FROM_MICS:
                return place

    def emitter(self, rng: Random, start: float, *, may_move: bool) -> Emitter:
        """Draw a source that stands, sways, or walks in an arc from the moment `start`."""
        place = self.free_place(rng)
        if len(self.mics) < 5 and happens(rng, 0.07):
            place = self._at_equal_delays(place)
        pace = pick(rng, {0.0: 0.72, SWAY: 0.03, rng.uniform(0.3, 1.4): 0.25}) if may_move else 0
        radius = rng.uniform(0.5, 3) if pace > SWAY else SWAY_RADIUS
        first_angle = rng.uniform(0, 2 * np.pi)

        def place_at(time: Floats) -> Floats:
            angle = first_angle + pace / radius * (time - start)
            east, north = np.cos(angle) - np.cos(first_angle), np.sin(angle) - np.sin(first_angle)
            places = place + radius * np.stack([east, north, np.zeros_like(east)], axis=-1)
            places[..., :2] = places[..., :2].clip(*self.floor)
            return places

        ahead = unit_vectors(rng, 1)[0] * [1, 1, 0.3]
        rear = 1 if happens(rng, 0.3) else rng.uniform(0.05, 0.5)
        body = _body(rng) if not pace and happens(rng, 0.3) else None
        return Emitter(place_at, ahead / norm(ahead), rear, pace, body)

    def fixtures(self, rng: Random, count: int) -> list[Emitter]:
        """Draw machines or loudspeakers. They stand anywhere, or in a row along a wall."""
        places = [self.free_place(rng) for _ in range(count)]
        ahead = unit_vectors(rng, 1)[0]
        if happens(rng, 0.6 if count > 1 else 0.2):
            wall = rng.integers(2)
            spacing = np.eye(3)[1 - wall] * rng.uniform(0.05, 0.35) * self.size[1 - wall]
            first = self.size * rng.uniform(0.15, 0.6, 3)
            first[wall] = self.size[wall] * rng.uniform(0.03, 0.12)
            first[2] = rng.uniform(*self.heights)
            places = [first + number * spacing for number in range(count)]
            ahead = np.eye(3)[wall]
        elif happens(rng, 0.2):
            # It is on the floor or in the ceiling, outside the heights that the owner expects.
            places[0][2] = self.size[2] * one_of(rng, 0.08, 0.95)
        rear = 1 if happens(rng, 0.4) else rng.uniform(0.1, 0.5)
        return [Emitter(partial(_standing_at, place), ahead, rear, pace=0) for place in places]

    def _at_equal_delays(self, place: Floats) -> Floats:
        """Move a place to where all delays are nearly 0, as for hiss, if the floor has such."""
        plan = self.mics[:, :2]
        squares = ((self.mics - [0, 0, place[2]]) ** 2).sum(axis=1)
        centre, *_ = np.linalg.lstsq(2 * (plan[1:] - plan[0]), squares[1:] - squares[0])
        is_on_floor = (centre == centre.clip(*self.floor)).all()
        if is_on_floor and np.ptp(plan, axis=0).min() > BOARD_SIZE:
            return np.append(centre, place[2])
        return place

    def configuration(self, rng: Random, rate: int) -> dict[str, Any]:
        """Write down what the owner knows, as the tables of a configuration."""
        # Some owners measure better than they claim.
        error = self.survey_error * pick(rng, {1.0: 0.8, 0.3: 0.2})
        surveyed = self.mics + rng.normal(0, error, self.mics.shape)
        speed_std = one_of(rng, 0.0, 1.2, 3.0) if self.survey_error else 0.0
        speed = self.speed + rng.normal(0, speed_std / 2)
        tables = {
            "array": {"mics": surveyed.tolist(), "position_std": self.survey_error},
            "medium": {"speed": speed, "speed_std": speed_std},
            "source": self._source_table(rng),
        }
        if happens(rng, 0.12):
            top = rng.uniform(0.15, 0.45) * rate
            tables["detection"] = {"band": [rng.uniform(0.03, 0.75) * top, top]}
        return tables

    def _source_table(self, rng: Random) -> dict[str, Any]:
        heights = self.heights
        # Fewer microphones could not tell a wrong height.
        if len(self.mics) > 4 and happens(rng, 0.05):
            heights = heights + rng.normal(0, 0.3)
        low, high = heights.tolist()
        table = {"height": [low, high] if high > low else low}
        if happens(rng, 0.8):
            before, after = np.zeros((2, 2))
            if happens(rng, 0.08):
                # The region leaves out a part of the room, and the sounds there.
                before, after, _ = 0.85 * rng.dirichlet([1, 1, 1.5], 2).T
            table["region"] = (self.size[:2] * [before, 1 - after]).tolist()
        return table


def _body(rng: Random) -> Body:
    return Body(
        edges=unit_vectors(rng, BODY_EDGES) * rng.uniform(0.04, 0.25, (BODY_EDGES, 1)),
        gains=rng.normal(0, rng.uniform(0.1, 0.4), BODY_EDGES),
        bass_rear=rng.uniform(0.25, 1),
    )


def _standing_at(place: Floats, time: Floats) -> Floats:
    return np.broadcast_to(place, (*time.shape, 3))


def _heights(rng: Random, mics: Floats) -> Floats:
    """Draw a range of heights, or one exact height, which is mostly that of the microphones."""
    middle, reach = rng.uniform(1.1, 1.6), rng.uniform(0.15, 0.6)
    if happens(rng, 0.35):
        reach = 0
        if happens(rng, 0.65):
            middle = min(mics[:, 2].mean(), 2)
    return np.array([middle - reach, middle + reach])


def _survey_error(rng: Random, size: Floats, mics: Floats) -> float:
    """Small arrays are measured more finely, and large sites more roughly."""
    smallness = min(float(norm(np.ptp(mics, axis=0))), 1) ** 0.8
    return float(pick(rng, SURVEY_ERRORS) * smallness * max(size[0] / 20, 1))

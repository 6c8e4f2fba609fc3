"""The simulated meeting of `rtloc demo --meeting`: four people take turns, and a door bangs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from pipelines.sources.simulation import SimulatedRoom
from rtloc.arrays import Floats
from rtloc.config.files import config_of
from rtloc.config.schema import Config
from rtloc.intake.block import Block


@dataclass(frozen=True)
class _Person:
    """Someone at the table."""

    seat: complex
    pitch: float
    """In hertz."""
    talkativeness: float


PEOPLE = {
    "window": _Person(1.8 + 2.6j, pitch=115, talkativeness=0.35),
    "board": _Person(3.1 + 3.7j, pitch=200, talkativeness=0.3),
    "door": _Person(4.3 + 2.4j, pitch=135, talkativeness=0.2),
    "shelf": _Person(2.9 + 1.2j, pitch=180, talkativeness=0.15),
}
"""Each seat is named after what is behind it."""
SEAT_REACH = 0.45 + 0.45j
DOOR = 5.6 + 0.7j
TURNS_TO_A_BANG = 4
BANG_LOUDNESS = 4.0
SHORTEST_TURN = 2.5
LONGEST_TURN = 5.0
PAUSE = 0.6
"""Each sound is followed by this many seconds of quiet."""
REVERBERATION_TIME = 0.25
BLOCKS_A_SECOND = 50


def meeting_config() -> Config:
    zones = {}
    for name, person in PEOPLE.items():
        corners = person.seat - SEAT_REACH, person.seat + SEAT_REACH
        zones[name] = [[round(corner.real, 2), round(corner.imag, 2)] for corner in corners]
    return config_of(
        {
            "name": "meeting",
            "array": {"mics": [[2.5, 2.1, 0.75], [3.5, 2.1, 0.75], [3.0, 3.0, 0.75]]},
            "source": {"height": [1.1, 1.4], "region": [[0, 0], [6, 5]]},
            "capture": {"sample_rate": 16000},
            "zones": zones,
            "views": {"camera": {"at": [0.4, 4.5, 1.9], "heading": -40}},
        }
    )


def meeting_blocks(config: Config, rate: int, epoch: float) -> Iterator[Block]:
    room, position = SimulatedRoom(config, rate, REVERBERATION_TIME, seed=0), 0
    for sound, place in _sounds(room):
        standing = partial(np.full_like, fill_value=place, dtype=complex)
        audio = room.record(sound, standing, len(sound) / rate + PAUSE)
        for first in range(0, len(audio), rate // BLOCKS_A_SECOND):
            samples = audio[first : first + rate // BLOCKS_A_SECOND]
            yield Block(samples, rate, position, epoch + position / rate)
            position += len(samples)


def _sounds(room: SimulatedRoom) -> Iterator[tuple[Floats, complex]]:
    people, talker = list(PEOPLE.values()), None
    # A sound that is there from the first sample, and never pauses, is taken for the room's own.
    yield np.zeros(1), DOOR
    for turn in count(1):
        others = [person for person in people if person is not talker]
        odds = np.array([person.talkativeness for person in others])
        talker = others[room.rng.choice(len(others), p=odds / odds.sum())]
        yield room.voice(room.rng.uniform(SHORTEST_TURN, LONGEST_TURN), talker.pitch), talker.seat
        if turn % TURNS_TO_A_BANG == 0:
            yield BANG_LOUDNESS * room.tap(), DOOR

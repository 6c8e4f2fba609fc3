"""Simulated homes from pyroomacoustics, and what both pipelines make of them."""

import logging
from dataclasses import dataclass

import numpy as np

from benchmarks.textbook import textbook
from rtloc.fixes.fix import Direction, Fix, Place, Solution
from rtloc.messages.reading import fix_of
from rtloc.messages.wire import typed
from rtloc.scoring import JudgedTake, TrueSound
from tests.rooms import SIZE, SPEED, Scene, listen, of_type

MOUTHS = (1.1, 1.75)
TAPE = 0.005
"""The coordinates are off by this many metres, as those of a tape measure are."""
ROOMS = ((0.3, 25), (0.45, 20), (0.6, 15))
"""Each room has a reverberation time in seconds, and its sound's decibels over its noise."""
SOURCES = 20
TALK_SECONDS = 2.5
FAN_PLACE = (0.9, 4.2, 1.2)
FAN_DECIBELS = -10
CLAP_OVERLOAD = 4
"""The loudest clap is this many times what the converter can hold."""


@dataclass(frozen=True)
class Home:
    """An array, and what sounds around it."""

    mics: list
    has_fan: bool = False
    has_claps: bool = False

    def scene(self, room):
        """Render one of the ROOMS, and give it with the coordinates that its owner measures."""
        mics = np.array(self.mics)
        rng = np.random.default_rng([room, *np.rint(100 * mics).astype(int).ravel()])
        low, high = [0.6, 0.6, MOUTHS[0]], [SIZE[0] - 0.6, SIZE[1] - 0.6, MOUTHS[1]]
        spots = rng.uniform(low, high, (5 * SOURCES, 3))
        spots = spots[np.linalg.norm(spots[:, None] - mics, axis=2).min(axis=1) > 0.5][:SOURCES]
        rt60, snr = ROOMS[room]
        scene = Scene(self.mics, rt60, seed=room, snr=snr, directional=True)
        if self.has_claps:
            for turn, spot in enumerate(spots):
                scene.play(_lasting_clap(rng, scene.rate), spot, 0.5 + turn)
        else:
            scene.talk(spots, TALK_SECONDS)
        if self.has_fan:
            scene.fan(FAN_DECIBELS, FAN_PLACE)
        return scene, mics + rng.normal(0, TAPE, mics.shape)

    def audio(self, scene):
        if self.has_claps:
            return (CLAP_OVERLOAD * scene.audio / abs(scene.audio).max()).clip(-1, 1)
        return scene.audio


TABLE = [[2.6, 2.1, 0.75], [3.6, 2.1, 0.75], [3.1, 3.0, 0.75]]
CEILING = [[1.6, 1.3, 2.6], [4.6, 1.3, 2.6], [4.6, 3.8, 2.6], [1.6, 3.8, 2.6]]
CORNERS = [[1.0, 0.9, 2.2], [5.2, 0.9, 0.9], [5.2, 4.2, 2.2], [1.0, 4.2, 0.9]]
SIDES = [[3.1, 0.6, 1.8], [5.6, 2.5, 1.5], [3.1, 4.5, 0.8], [0.6, 2.6, 1.6]]
HOMES = {
    "3 on a table": Home(TABLE),
    "3 on stands": Home([[1.2, 1.0, 1.4], [5.0, 1.1, 1.4], [3.1, 4.1, 1.4]]),
    "4 below the ceiling": Home(CEILING),
    "4, high and low": Home(CORNERS),
    "8, high and low": Home(CORNERS + SIDES),
    "3 on a table, with a fan": Home(TABLE, has_fan=True),
    "4 below the ceiling, claps that clip": Home(CEILING, has_claps=True),
}


def _lasting_clap(rng, rate):
    """Make a clap of cupped hands, which swells for a millisecond and rings for several more."""
    time = np.arange(round(0.08 * rate)) / rate
    ringing = np.exp(-time[:40] / 0.0006) * np.cos(2 * np.pi * rng.uniform(800, 2200) * time[:40])
    noise = np.convolve(rng.normal(size=len(time)), ringing, "same")
    return noise * (1 - np.exp(-time / 0.001)) * np.exp(-time / rng.uniform(0.005, 0.015))


def judged_by_node(home, scene, surveyed, confidence, **node_options):
    logging.disable()
    tables = scene.tables(
        array={"mics": surveyed.tolist(), "position_std": TAPE},
        source={"height": MOUTHS},
        detection={"confidence": confidence},
    )
    messages = listen(home.audio(scene), scene.rate, tables, **node_options)
    fixes = [fix_of(typed(message)) for message in of_type(messages, "position", "bearing")]
    return JudgedTake.of(fixes, _true_sounds(scene))


def judged_by_textbook(home, scene, surveyed):
    points = textbook(home.audio(scene), scene.rate, surveyed, SIZE[:2], np.mean(MOUTHS), SPEED)
    return JudgedTake.of([_bare_fix(point) for point in points], _true_sounds(scene))


def _bare_fix(point):
    """The textbook states no error, so only the plain measures mean anything for it."""
    place = Place(point["x"], point["y"], 1e-12 * np.eye(2))
    return Fix(t=point["t"], solutions=(Solution(Direction(0, 0), place, has_range=True),))


def _true_sounds(scene):
    """What sounds after the SOURCES is the fan."""
    return [
        TrueSound(start, end, complex(*place), is_wanted=number < SOURCES)
        for number, (start, end, place) in enumerate(scene.sounds)
    ]

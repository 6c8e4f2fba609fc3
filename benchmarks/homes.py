"""Simulated homes from pyroomacoustics, and the measures by which their answers are judged."""

import logging
from dataclasses import dataclass
from math import floor, inf

import numpy as np
from scipy.stats import chi2

from benchmarks.textbook import textbook
from rtloc.arrays import turn_between
from tests.rooms import SIZE, SPEED, Scene, listen, of_type

MOUTHS = (1.1, 1.75)
TAPE = 0.005
"""The coordinates are off by this many metres, as those of a tape measure are."""
ROOMS = ((0.3, 25), (0.45, 20), (0.6, 15))
"""Each room has a reverberation time in seconds, and its sound's decibels over its noise."""
SOURCES = 20
TALK_SECONDS = 2.5
WINDOW = 0.25
"""Each stretch of sound of this many seconds is to get a right answer."""
FAR_METRES = 0.25
FAR_DEGREES = 15.0
EARLY = 0.1
"""A fix may be of a sound that begins this many seconds after it."""
LATE = 0.5
"""It may be of one that ended this many seconds before it."""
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


@dataclass(frozen=True)
class Answer:
    """One fix beside the truth."""

    confidence: float
    metres: float | None
    """This is the plain error of its first answer. A bearing has none."""
    is_covered: bool
    """Its 95% region, or that of one of its alternatives, holds the truth."""
    is_wrong: bool
    """It is far off, and the truth is also outside all its 99.9% regions."""
    window: tuple | None
    """The sound and the stretch of it that this answer finds, if any."""


@dataclass(frozen=True)
class Judged:
    """The answers in one room."""

    answers: list[Answer]
    windows: int


@dataclass(frozen=True)
class Figures:
    """The measures of docs/accuracy.md. Shares are of 1, and the median is in metres."""

    positions: int
    median: float
    far: float
    found: float
    covered: float
    wrong: float
    stated: float

    @classmethod
    def of(cls, rooms, least_confidence):
        kept = [[a for a in room.answers if a.confidence >= least_confidence] for room in rooms]
        answers = [answer for room in kept for answer in room]
        metres = np.array([answer.metres for answer in answers if answer.metres is not None])
        found = sum(len({answer.window for answer in room} - {None}) for room in kept)
        return cls(
            positions=len(metres),
            median=np.median(metres),
            far=np.mean(metres > FAR_METRES),
            found=found / sum(room.windows for room in rooms),
            covered=np.mean([answer.is_covered for answer in answers]),
            wrong=np.mean([answer.is_wrong for answer in answers]),
            stated=np.mean([1 - answer.confidence for answer in answers]),
        )


def judged_by_node(home, scene, surveyed, confidence, **node_options):
    logging.disable()
    tables = scene.tables(
        array={"mics": surveyed.tolist(), "position_std": TAPE},
        source={"height": MOUTHS},
        detection={"confidence": confidence},
    )
    messages = listen(home.audio(scene), scene.rate, tables, **node_options)
    return _judged(of_type(messages, "position", "bearing"), scene)


def judged_by_textbook(home, scene, surveyed):
    fixes = textbook(home.audio(scene), scene.rate, surveyed, SIZE[:2], np.mean(MOUTHS), SPEED)
    return _judged(fixes, scene)


def _judged(fixes, scene):
    windows = sum(_window_count(sound) for sound in scene.sounds[:SOURCES])
    return Judged([_answer(fix, scene) for fix in fixes], windows)


def _window_count(sound):
    start, end, _ = sound
    return max(round((end - start) / WINDOW), 1)


def _answer(fix, scene):
    """Judge a fix by whichever of the sources then sounding suits it best. The fan is one."""
    sounding = {
        number: place
        for number, (start, end, place) in enumerate(scene.sounds)
        if start - EARLY < fix["t"] < end + LATE
    }
    middle = scene.xyz[:, :2].mean(axis=0)
    misses = [
        (*_miss(fix["type"], option, place, middle), number)
        for number, place in sounding.items()
        for option in (fix, *fix.get("alternatives", []))
    ]
    misfit, is_far, number = min(misses, default=(inf, True, None))
    freedom = 2 if fix["type"] == "position" else 1
    is_wrong = is_far and misfit > chi2.ppf(0.999, freedom)

    metres = None
    if fix["type"] == "position":
        gaps = [np.hypot(fix["x"] - x, fix["y"] - y) for x, y in sounding.values()]
        metres = min(gaps, default=inf)
    return Answer(
        confidence=fix.get("confidence", 1),
        metres=metres,
        is_covered=misfit < chi2.ppf(0.95, freedom),
        is_wrong=is_wrong,
        window=None if is_wrong else _window(fix["t"], number, scene),
    )


def _miss(kind, option, place, middle):
    """Give the χ² of the truth by an answer's own covariance, and whether it is far off."""
    if kind == "bearing":
        turn = turn_between(option["bearing"], np.angle(complex(*(place - middle)), deg=True))
        return (turn / option["bearing_std"]) ** 2, abs(turn) > FAR_DEGREES
    if option["x"] is None:
        return inf, True
    gap = np.array([option["x"], option["y"]]) - place
    misfit = gap @ np.linalg.solve(option["cov"], gap) if "cov" in option else inf
    return misfit, np.hypot(*gap) > FAR_METRES


def _window(t, number, scene):
    if number >= SOURCES:
        # An answer at the fan is right, but finds no speech.
        return None
    sound = scene.sounds[number]
    stretch = floor((t - sound[0]) / WINDOW)
    return (number, stretch) if 0 <= stretch < _window_count(sound) else None

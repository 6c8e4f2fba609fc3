"""`rtloc simulate`: a recording with known answers, to try the other commands on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.sinks.logs import csv_lines
from pipelines.sinks.outputs import save
from pipelines.sinks.recorder import Recorder
from pipelines.sources.simulation import SimulatedRoom
from rtloc.arrays import OFF_ZERO, Floats, Points, as_points, as_xy
from rtloc.config.files import as_toml, with_mics
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.errors import RtlocError
from rtloc.intake.block import Block
from rtloc.search.layout import Layout

RATE = 48000
TALK_SECONDS = 1.2
"""Each talker talks for this many seconds."""
PAUSE_SECONDS = 0.8
"""Each sound is followed by this many seconds of quiet."""
LONGEST_TRAVEL = 10.0
"""A distant sound is waited for up to this many seconds."""
KEEP_AWAY = 0.4
"""A random spot keeps this many metres from the microphones."""
FROM_WALLS = 0.08
"""It keeps this share of the floor's width from its edge."""
TAP_STAND_OFF = 0.05
"""A tap is this many metres outside its microphone."""
TAP_SHARE = 0.1
"""At a small array, it is this share of the array's width outside."""
TAP_LOUDNESS = 5.0
"""A tap has this amplitude for each metre of stand-off, so that no microphone clips."""
CLAP_REACH = 0.6
"""Claps are up to this many metres above or below the source's plane."""
GUESS_SHARE = 0.08
"""A guess is off by about this share of the array's width."""
WORST_GUESS = 0.3
"""That deviation is limited to this many metres."""


@dataclass(frozen=True)
class _Act:
    """One dry sound, and its place."""

    sound: Floats
    x: float
    y: float
    z: float


class Rehearsal:
    """Collects sounds, and then writes what an array would record of them."""

    def __init__(self, config: Config, rt60: float, seed: int) -> None:
        self._config = config
        self._solver = solver_of(config)
        self._rate = config.capture.sample_rate or RATE
        self._step = Layout.of(config, self._solver, self._rate).plan.step / self._rate
        self._room = SimulatedRoom(config, self._rate, rt60, seed)
        self._acts: list[_Act] = []

    def talk(self, spots: list[list[float]] | int) -> None:
        """Talk at each [x, y] or [x, y, z], or at a number of random spots."""
        if isinstance(spots, int):
            spots = as_xy(self._random_spots(spots)).tolist()
        assert isinstance(spots, list)
        for spot in spots:
            x, y, z = (*spot, self._random_height(self._solver.geometry.half_range))[:3]
            self._acts.append(_Act(self._room.babble(TALK_SECONDS), x, y, z))

    def tap(self) -> None:
        """Tap beside each microphone in turn."""
        geometry = self._solver.geometry
        stand_off = min(TAP_STAND_OFF, TAP_SHARE * geometry.aperture)
        outward = (geometry.points + OFF_ZERO) / abs(geometry.points + OFF_ZERO)
        places = geometry.origin + geometry.points + stand_off * outward
        for place, z in zip(places, geometry.plane + geometry.lifts, strict=True):
            sound = TAP_LOUDNESS * TAP_STAND_OFF * self._room.tap()
            self._acts.append(_Act(sound, place.real, place.imag, z))

    def clap(self, count: int) -> None:
        for place in self._random_spots(count):
            z = self._random_height(CLAP_REACH)
            self._acts.append(_Act(self._room.tap(), place.real, place.imag, z))

    def write(self, wav: Path, truth: Path) -> None:
        """Write the recording, and its truth in the form that `rtloc calibrate` reads."""
        rows: list[list[object]] = [["start", "end", "x", "y", "z"]]
        with closing(Recorder(wav)) as recorder:
            for act, block in self._blocks():
                recorder.write(block)
                if act.sound.any():
                    start, end = block.start / self._rate, block.end / self._rate
                    row = (start, end - PAUSE_SECONDS / 2, act.x, act.y, act.z)
                    rows.append([round(float(value), 4) for value in row])
            if recorder.has_failed:
                raise RtlocError(f"{wav} is incomplete; make room on the disk and run it again")
        save(truth, csv_lines(rows), "simulate")

    def write_guess(self, path: Path) -> None:
        """Write the configuration as someone would who had only measured the heights."""
        mics = np.array(self._config.mics)
        error = min(GUESS_SHARE * self._solver.geometry.aperture, WORST_GUESS)
        mics[:, :2] += self._room.rng.normal(0, error, (len(mics), 2))
        guess = with_mics(self._config, mics.round(2).tolist())
        save(path, as_toml(guess, "A guess by eye, for rtloc survey.").encode(), "simulate")

    def _blocks(self) -> Iterator[tuple[_Act, Block]]:
        geometry, first = self._solver.geometry, self._acts[0]
        opening_silence = _Act(np.zeros(1), first.x, first.y, first.z)
        position = 0
        for act in (opening_silence, *self._acts):
            place, rise = complex(act.x, act.y), act.z - geometry.plane
            furthest = geometry.ranges(np.array(place - geometry.origin), rise).max()
            travel = min(furthest / self._config.speed, LONGEST_TRAVEL)
            seconds = len(act.sound) / self._rate + PAUSE_SECONDS + travel + 2 * self._step
            standing = partial(np.full_like, fill_value=place, dtype=complex)
            audio = self._room.record(act.sound, standing, seconds, rise, nearest=TAP_STAND_OFF)
            yield act, Block(audio, self._rate, position, position / self._rate)
            position += len(audio)

    def _random_height(self, reach: float) -> float:
        return round(self._solver.geometry.plane + reach * self._room.rng.uniform(-1, 1), 3)

    def _random_spots(self, count: int) -> Points:
        solver, (low, high) = self._solver, floor_of(self._config)
        margin = FROM_WALLS * (high - low)
        # Of many spots, those come first that are inside the region and clear of the microphones.
        drawn = self._room.rng.uniform(low + margin, high - margin, (200 * count, 2))
        spots = as_points(drawn.round(3))
        local = spots - solver.geometry.origin
        crowded = solver.geometry.ranges(local).min(axis=1) < KEEP_AWAY
        outside = ~solver.region.contains(local) if solver.region else np.zeros_like(crowded)
        chosen: Points = spots[np.lexsort((crowded, outside))[:count]]
        return chosen

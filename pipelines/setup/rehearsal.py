"""`rtloc simulate`: a recording with known answers, in the form that `rtloc calibrate` reads."""

from contextlib import closing
from pathlib import Path

import numpy as np

from pipelines.sinks.logs import csv_lines
from pipelines.sinks.outputs import save
from pipelines.sinks.recorder import Recorder
from pipelines.sources.simulation import Room
from rtloc.arrays import Points, as_points
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.errors import RtlocError
from rtloc.intake.block import Block
from rtloc.search.listening import delay_stream

RATE = 48000
SOUND_SECONDS, PAUSE_SECONDS = 1.2, 0.8
KEEP_AWAY = 0.4
"""Metres from the microphones, for a random spot."""


def write_rehearsal(
    config: Config,
    wav: Path,
    truth: Path,
    spots: list[complex] | int,
    *,
    taps: bool,
    rt60: float,
    seed: int,
) -> None:
    rate, solver = config.capture.sample_rate or RATE, solver_of(config)
    frame = delay_stream(config, solver, rate).plan.frame / rate
    room, geometry = Room(config, rate, rt60, seed), solver.geometry
    if taps:
        outward = geometry.points / (abs(geometry.points) + 1e-9)
        spots = list(
            geometry.origin + geometry.points + outward * min(0.05, geometry.aperture / 10)
        )
    elif isinstance(spots, int):
        spots = list(_random_spots(config, room.rng, spots))

    rows: list[list[object]] = [["start", "end", "x", "y"]]
    with closing(Recorder(wav)) as recorder:
        position = 0
        for spot in [None, *spots]:
            sound = room.tap() if taps or spot is None else room.babble(SOUND_SECONDS)
            place = geometry.origin if spot is None else spot
            travel = abs(place - geometry.origin) / config.speed
            seconds = len(sound) / rate + PAUSE_SECONDS + min(travel, 10) + 2 * frame
            audio = room.record(sound * (spot is not None), lambda t, at=place: at + 0 * t, seconds)  # type: ignore[misc]
            recorder.write(Block(audio, rate, position, position / rate))
            if spot is not None:
                start, end = position / rate, (position + len(audio)) / rate - PAUSE_SECONDS / 2
                rows.append([round(value, 4) for value in (start, end, spot.real, spot.imag)])
            position += len(audio)
        if recorder.has_failed:
            raise RtlocError(f"{wav} is incomplete; make room on the disk and run it again")
    save(truth, csv_lines(rows))


def _random_spots(config: Config, rng: np.random.Generator, count: int) -> Points:
    solver, (low, high) = solver_of(config), floor_of(config)
    margin = 0.08 * (high - low)
    spots = as_points(rng.uniform(low + margin, high - margin, (200 * count, 2)).round(3))
    local = spots - solver.geometry.origin
    crowded = solver.geometry.ranges(local).min(1) < KEEP_AWAY
    outside = ~solver.region.contains(local) if solver.region else np.zeros_like(crowded)
    chosen: Points = spots[np.lexsort((crowded, outside))[:count]]
    return chosen

"""`rtloc simulate`: a recording with known answers, in the form that `rtloc calibrate` reads."""

from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.sinks.logs import csv_lines
from pipelines.sinks.outputs import save
from pipelines.sinks.recorder import Recorder
from pipelines.sources.simulation import Room
from rtloc.arrays import Points, as_points, as_xy
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.errors import RtlocError
from rtloc.intake.block import Block
from rtloc.search.layout import Layout

RATE = 48000
SOUND_SECONDS, PAUSE_SECONDS = 1.2, 0.8
KEEP_AWAY = 0.4
"""Metres from the microphones, for a random spot."""


def write_rehearsal(
    config: Config,
    wav: Path,
    truth: Path,
    spots: list[list[float]] | int,
    *,
    taps: bool,
    rt60: float,
    seed: int,
) -> None:
    """`spots` are [x, y] or [x, y, z], or how many to draw. A missing z is drawn from the range."""
    rate, solver = config.capture.sample_rate or RATE, solver_of(config)
    step = Layout.of(config, solver, rate).plan.step / rate
    room, geometry = Room(config, rate, rt60, seed), solver.geometry
    if taps:
        outward = (
            geometry.points / (abs(geometry.points) + 1e-9) * min(0.05, geometry.aperture / 10)
        )
        plan = as_xy(geometry.origin + geometry.points + outward)
        spots = np.c_[plan, geometry.lifts + geometry.plane].tolist()
    elif isinstance(spots, int):
        spots = as_xy(_random_spots(config, room.rng, spots)).tolist()
    assert isinstance(spots, list)

    rows: list[list[object]] = [["start", "end", "x", "y", "z"]]
    with closing(Recorder(wav)) as recorder:
        position = 0
        for number, spot in enumerate([spots[0], *spots]):
            drawn = geometry.plane + geometry.half_range * room.rng.uniform(-1, 1)
            x, y, z = (*spot, round(drawn, 3))[:3]
            if number == 0:
                # The recording opens with silence.
                sound = np.zeros_like(room.tap())
            else:
                sound = room.tap() if taps else room.babble(SOUND_SECONDS)
            travel = geometry.ranges(np.array(x + 1j * y - geometry.origin), z - geometry.plane)
            seconds = len(sound) / rate + PAUSE_SECONDS + min(travel.max() / config.speed, 10)
            still = partial(np.full_like, fill_value=x + 1j * y, dtype=complex)
            audio = room.record(sound, still, seconds + 2 * step, z - geometry.plane)
            recorder.write(Block(audio, rate, position, position / rate))
            if number:
                start, end = position / rate, (position + len(audio)) / rate - PAUSE_SECONDS / 2
                rows.append([round(value, 4) for value in (start, end, x, y, z)])
            position += len(audio)
        if recorder.has_failed:
            raise RtlocError(f"{wav} is incomplete; make room on the disk and run it again")
    save(truth, csv_lines(rows), "simulate")


def _random_spots(config: Config, rng: np.random.Generator, count: int) -> Points:
    solver, (low, high) = solver_of(config), floor_of(config)
    margin = 0.08 * (high - low)
    spots = as_points(rng.uniform(low + margin, high - margin, (200 * count, 2)).round(3))
    local = spots - solver.geometry.origin
    crowded = solver.geometry.ranges(local).min(1) < KEEP_AWAY
    outside = ~solver.region.contains(local) if solver.region else np.zeros_like(crowded)
    chosen: Points = spots[np.lexsort((crowded, outside))[:count]]
    return chosen

"""Checks that the files of a take share a clock, before anything rests on that."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from pipelines.sources.recording import Recording
from pipelines.sources.side_by_side import SideBySide
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry
from rtloc.intake.block import Block

STRETCH = 1.05
"""Wind and a wrong temperature make a delay up to this many times as long."""
SIGMAS = 4
"""Two microphones may be this many times `position_std` further apart than they are said to be."""


def clock_fault_of(recording: Recording, config: Config, longest: float | None = None) -> str:
    """Say what shows that they do not, if anything. `longest` is the longest delay in seconds."""
    firsts = {}
    for file in recording.take.parts[0]:
        first = recording.take.place_of(file).first_channel
        used = [channel for channel in config.channels if 0 <= channel - first < file.channels]
        if used:
            firsts[used[0]] = file.name
    if len(firsts) < 2 or recording.is_pipe:
        return ""
    from rtloc.survey.clock_check import find_clock_fault  # It takes half a second to import.

    with closing(_seconds_of(recording)) as blocks:
        fault = find_clock_fault(blocks, [*firsts], config, longest or _longest(config))
    if fault is None:
        return ""
    names = [*firsts.values()]
    return (
        f"the files share no clock: {names[fault.recorder]} {fault.evidence} {names[0]}; align "
        "them with `rtloc sync`, which needs a snap beside each recorder"
    )


def _seconds_of(recording: Recording) -> Generator[Block, None, None]:
    rate, start = recording.rate, 0
    with closing(SideBySide(recording.take.parts[0], quietly=True)) as files:
        while len(samples := files.read(rate)):
            yield Block(samples, rate, start, start / rate)
            start += len(samples)


def _longest(config: Config) -> float:
    """The channels' order may be wrong, so any two may be the furthest apart."""
    metres = STRETCH * Geometry.of(config.mics).aperture + SIGMAS * config.array.position_std
    return metres / config.speed + float(np.ptp(config.delays))

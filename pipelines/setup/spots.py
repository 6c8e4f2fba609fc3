"""Known spots: their table, and what the microphones heard from each."""

import logging
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gcc_phat.stream import Delays
from pipelines.sources.recording import Recording
from pipelines.tables import read_table
from rtloc.arrays import Floats, Mask
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.paper.reduction import reduce_pairs
from rtloc.search.listening import delay_stream

log = logging.getLogger(__name__)

COLUMNS = ("start", "end", "x", "y")
SEARCH_STD = 0.06
"""Metres. Delays are sought as if the microphones were known no better: they are in doubt."""
AGREEING = 0.03
"""Metres within which a spot's estimates count as the same."""
LATE = 0.1
"""Seconds after its end in which a sound still arrives."""


@dataclass(frozen=True)
class Spot:
    line: int
    start: float
    end: float
    place: complex


@dataclass(frozen=True)
class Heard:
    spot: Spot
    mics: Mask
    ranges: Floats
    """For those microphones: arrival times at the configured speed, less their mean."""
    variance: float
    """Of each of them."""


def read_spots(path: Path) -> list[Spot]:
    spots = []
    for row in read_table(path, lambda keys: keys >= set(COLUMNS), ",".join(COLUMNS)).rows:
        try:
            start, end, x, y = (row.number(column) for column in COLUMNS)
            if end <= start or max(abs(x), abs(y)) > 1e8:
                raise ValueError("it must end after it starts; give seconds, and then metres")
            spots.append(Spot(row.line, start, end, complex(x, y)))
        except ValueError as error:
            log.warning("%s, line %d: %s", path, row.line, error)
    if not spots:
        raise InputError(f"{path} has no spots; add rows of start,end,x,y in seconds and metres")
    return spots


def measure_spots(files: list[Path], config: Config, spots: list[Spot]) -> list[Heard]:
    solver = solver_of(config)
    doubt = max(solver.position_std, SEARCH_STD * min(solver.geometry.aperture, 1))
    signs = np.array(config.array.polarity or [1] * len(config.channels), np.float32)
    with closing(Recording(files, config)) as recording:
        stream = delay_stream(config, replace(solver, position_std=doubt), recording.rate)
        found = [stream.push(b.samples[:, config.channels] * signs) for b in recording.blocks()]
    parts = [
        _ranges(part, config.speed)
        for part in (*found, stream.finish())
        if part and len(part.delays)
    ]

    heard = []
    if parts:
        samples, ranges, variance = (np.concatenate(column) for column in zip(*parts, strict=True))
        for spot in spots:
            during = (samples >= spot.start * recording.rate) & (
                samples <= (spot.end + LATE) * recording.rate
            )
            if during.any():
                heard.append(_consensus(spot, ranges[during], variance[during]))
            else:
                log.warning(
                    "nothing was heard from the spot on line %d; check its times", spot.line
                )
    if len(heard) < 2:
        raise InputError(
            f"only {len(heard)} of the spots were heard; check their times and the wiring"
        )
    return heard


def _ranges(found: Delays, speed: float) -> tuple[Floats, Floats, Floats]:
    """Each estimate's time in samples, its ranges with NaN where unheard, and their variance."""
    measured = reduce_pairs(found.delays * speed, found.cov * speed**2, found.pairs, found.heard)[0]
    times = [time for time, reason in zip(found.times, found.reasons, strict=True) if not reason]
    variance = (measured.noise.diagonal(0, 1, 2) * found.heard).sum(1) / (found.heard.sum(1) - 1)
    return np.array(times), np.where(found.heard, measured.ranges, np.nan), variance


def _consensus(spot: Spot, ranges: Floats, variance: Floats) -> Heard:
    """The weighted mean of the estimates that agree with their median."""
    count = np.isfinite(ranges).sum(0)
    mics = count >= count.max() / 2
    if mics.sum() < 3 or not np.isfinite(ranges[:, mics]).all(1).any():
        mics = np.isfinite(ranges[np.isfinite(ranges).sum(1).argmax()])
    whole = np.isfinite(ranges[:, mics]).all(1)
    ranges, variance = ranges[whole][:, mics], variance[whole]
    ranges = ranges - ranges.mean(1, keepdims=True)
    gaps = abs(ranges - np.median(ranges, 0)).max(1)
    weight = (gaps <= gaps.min() + AGREEING) / variance
    # A spot's echoes are the same throughout, so the mean is no better than the best estimates.
    return Heard(spot, mics, weight @ ranges / weight.sum(), float(np.quantile(variance, 0.1)))

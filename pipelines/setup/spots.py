"""Known spots: their table, and what the microphones heard from each."""

import logging
import re
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gcc_phat.correlation import Correlator
from pipelines.sources.recording import Recording
from pipelines.tables import read_table
from rtloc.arrays import Floats, Mask
from rtloc.config.files import changed
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.search.findings import Findings
from rtloc.search.layout import Layout
from rtloc.search.model import load_model
from rtloc.search.search import Search

log = logging.getLogger(__name__)

COLUMNS = ("start", "end", "x", "y")
SECONDS, METRES = ("(s)", "[s]", "(sec)", "(seconds)"), ("(m)", "[m]", "(metres)", "(meters)")
UNITS = {"start": SECONDS, "end": SECONDS, "x": METRES, "y": METRES, "z": METRES}
SEARCH_STD = 0.06
"""Metres. Delays are sought as if the microphones were known no better: they are in doubt."""
LEAST_CONFIDENCE = 0.5
"""A spot has many estimates to outvote a wrong one."""
AGREEING = 0.03
"""Metres within which a spot's estimates count as the same."""
LATE = 0.1
"""Seconds after its end in which a sound still arrives."""


@dataclass(frozen=True)
class Spot:
    """A row of the table: when a sound was made, and where."""

    line: int
    start: float
    end: float
    place: complex
    z: float | None


@dataclass(frozen=True)
class Heard:
    """A spot, and its arrivals."""

    spot: Spot
    mics: Mask
    ranges: Floats
    """For those microphones: arrival times at the configured speed, less their mean."""
    variance: float
    """Of each of them."""


def _columns(keys: Iterable[str]) -> dict[str, str]:
    """Find the key of each known column, whose title may have a unit in brackets after it."""
    names = {re.sub(r"[(\[].*[)\]]$", "", key): key for key in keys}
    return {name: key for name, key in names.items() if name in UNITS}


def read_spots(path: Path) -> list[Spot]:
    spots = []
    table = read_table(path, lambda keys: set(_columns(keys)) >= set(COLUMNS), ",".join(COLUMNS))
    columns = _columns(table.titles)
    for name, key in columns.items():
        if key not in (name, *(name + unit for unit in UNITS[name])):
            raise InputError(
                f"{path} has a column {table.titles[key]!r}; give times in seconds and places in "
                f"metres, and head it {name}"
            )
    for row in table.rows:
        try:
            start, end, x, y = (row.number(columns[name]) for name in COLUMNS)
            z = row.number_or_none(columns.get("z", "z"))
            if end <= start or max(abs(x), abs(y), abs(z or 0)) > 1e8:
                raise ValueError("it must end after it starts; give seconds, and then metres")
            spots.append(Spot(row.line, start, end, complex(x, y), z))
        except ValueError as error:
            log.warning("%s, line %d: %s", path, row.line, error)
    if not spots:
        raise InputError(f"{path} has no spots; add rows of start,end,x,y in seconds and metres")
    return spots


def measure_spots(files: list[Path], config: Config, spots: list[Spot]) -> list[Heard]:
    findings, rate = _findings(files, _doubting(config, spots))
    heard = []
    if measured := findings.measured:
        believed = [not sound.doubt for sound in findings.sounds]
        samples = np.where(believed, [sound.time for sound in findings.sounds], -1)
        offsets = np.array(config.offsets)
        ranges = np.where(measured.heard, measured.ranges + offsets, np.nan)
        total = (measured.noise.diagonal(0, 1, 2) * measured.heard).sum(1)
        variance = total / (measured.heard.sum(1) - 1)
        for spot in spots:
            during = (samples >= spot.start * rate) & (samples <= (spot.end + LATE) * rate)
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


def _doubting(config: Config, spots: list[Spot]) -> Config:
    """With the microphones in doubt, and the heights and the region widened to hold the spots."""
    geometry = solver_of(config).geometry
    doubt = max(config.array.position_std, SEARCH_STD * min(geometry.aperture, 1))
    heights = [geometry.plane - geometry.half_range, geometry.plane + geometry.half_range]
    heights += [spot.z for spot in spots if spot.z is not None]
    source: dict[str, object] = {"height": [min(heights), max(heights)]}
    if config.region:
        corners = np.array([*config.region, *([s.place.real, s.place.imag] for s in spots)])
        source["region"] = [corners.min(0).tolist(), corners.max(0).tolist()]
    return changed(config, array={"position_std": doubt}, source=source)


def _findings(files: list[Path], config: Config) -> tuple[Findings, float]:
    """The search alone: the gate would refuse the very delays that correct the geometry."""
    signs = np.array(config.array.polarity or [1] * len(config.channels), np.float32)
    with closing(Recording(files, config)) as recording:
        layout, findings = Layout.of(config, solver_of(config), recording.rate), Findings()
        correlator = Correlator(layout.plan, layout.graph)
        search = Search(layout, load_model(), min(config.detection.confidence, LEAST_CONFIDENCE))
        for block in recording.blocks(layout.batch / recording.rate):
            if layers := correlator.push((block.samples[:, config.channels] * signs).T):
                findings += search(layers)
    return findings, recording.rate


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

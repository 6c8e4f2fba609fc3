"""Known spots, and what the microphones heard from each."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Mask
from rtloc.config.files import changed
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.front_end import FrontEnd, Heard
from rtloc.health.channels import Wiring
from rtloc.intake.block import Block
from rtloc.search.evidence import FEWEST_MICS

log = logging.getLogger(__name__)

SEARCH_STD = 0.06
"""The microphones are in doubt, so delays are sought as if they were off by this many metres."""
LEAST_CONFIDENCE = 0.5
"""This limit is enough, since a spot has many estimates to outvote a wrong one."""
AGREEING = 0.03
"""A spot's estimates count as the same within this many metres."""
LATE = 0.1
"""A sound still arrives this many seconds after its end."""
BEST_SHARE = 0.1
"""A spot's echoes are the same throughout, so its mean is no better than this best share."""
FEWEST_SPOTS = 2


@dataclass(frozen=True)
class Spot:
    """A row of a table, which says when a sound was made, and where."""

    line: int
    start: float
    end: float
    place: complex
    z: float | None


@dataclass(frozen=True)
class MeasuredSpot:
    """A spot, and its arrivals."""

    spot: Spot
    ranges: Floats
    """The arrivals in metres, less their mean, (mics,). They are NaN where it was not heard."""
    variance: float
    """That of each range."""


@dataclass(frozen=True)
class _Estimates(Rows):
    """The sounds that the search believes. Each field is (n, ...)."""

    seconds: Floats
    ranges: Floats
    variances: Floats
    flipped: Mask
    """The channels that were turned over at the time, (n, mics)."""


def measure_spots(
    blocks: Iterable[Block], rate: float, config: Config, spots: list[Spot]
) -> list[MeasuredSpot]:
    """It uses no solver, whose gate would refuse the very delays that correct the geometry."""
    estimates = _estimates_in(blocks, rate, _doubting(config, spots))
    measured = []
    for spot in spots:
        is_during = (spot.start <= estimates.seconds) & (estimates.seconds <= spot.end + LATE)
        if is_during.any():
            measured.append(_consensus(spot, estimates[is_during]))
        else:
            log.warning("nothing was heard from the spot on line %d; check its times", spot.line)
    if len(measured) < FEWEST_SPOTS:
        raise InputError(
            f"only {len(measured)} of the spots were heard; check their times and the wiring"
        )
    return measured


def _doubting(config: Config, spots: list[Spot]) -> Config:
    """Put the microphones in doubt, and widen the heights and the region to hold the spots."""
    geometry = solver_of(config).geometry
    doubt = max(config.array.position_std, SEARCH_STD * min(geometry.aperture, 1))
    heights = [geometry.plane - geometry.half_range, geometry.plane + geometry.half_range]
    heights += [spot.z for spot in spots if spot.z is not None]
    source: dict[str, object] = {"height": [min(heights), max(heights)]}
    if config.region:
        corners = np.array([*config.region, *([s.place.real, s.place.imag] for s in spots)])
        source["region"] = [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()]
    detection = {"confidence": min(config.detection.confidence, LEAST_CONFIDENCE)}
    return changed(config, array={"position_std": doubt}, source=source, detection=detection)


def _estimates_in(blocks: Iterable[Block], rate: float, config: Config) -> _Estimates:
    front_end = FrontEnd(config, solver_of(config), rate)
    parts = []
    faults: dict[str | None, None] = {}
    wiring = front_end.wiring
    for block in blocks:
        for heard in front_end.hear(block):
            parts.append(_believed(heard, wiring))
            wiring = front_end.wiring
            if heard.examination:
                faults |= dict.fromkeys(channel.advice for channel in heard.examination.channels)
    parts.append(_believed(front_end.finish(), wiring))
    for advice in filter(None, faults):
        log.warning("%s", advice)

    # Until an inverted channel is found out, its peaks are half a period off.
    estimates = _Estimates.joined(parts)
    return estimates[(estimates.flipped == wiring.flipped).all(axis=1)]


def _believed(heard: Heard, wiring: Wiring) -> _Estimates:
    sounds, measured, mics = heard.findings.sounds, heard.findings.measured, len(wiring.flipped)
    if measured is None:
        return _Estimates(np.zeros(0), np.zeros((0, mics)), np.zeros(0), np.zeros((0, mics), bool))
    summed_variance = (np.linalg.diagonal(measured.noise) * measured.heard).sum(axis=1)
    estimates = _Estimates(
        seconds=np.array([heard.seconds(sound.time) for sound in sounds]),
        ranges=np.where(measured.heard, measured.ranges + heard.layout.offsets, np.nan),
        variances=summed_variance / (measured.heard.sum(axis=1) - 1),
        flipped=np.tile(wiring.flipped, (len(sounds), 1)),
    )
    return estimates[np.array([not sound.doubt for sound in sounds])]


def _consensus(spot: Spot, estimates: _Estimates) -> MeasuredSpot:
    """Take the weighted mean of the estimates that agree with their median."""
    mics = _usual_mics(np.isfinite(estimates.ranges))
    whole = estimates[np.isfinite(estimates.ranges[:, mics]).all(axis=1)]
    ranges = whole.ranges[:, mics]
    ranges = ranges - ranges.mean(axis=1, keepdims=True)
    gaps = abs(ranges - np.median(ranges, axis=0)).max(axis=1)
    weights = (gaps <= gaps.min() + AGREEING) / whole.variances
    mean = np.full(len(mics), np.nan)
    mean[mics] = weights @ ranges / weights.sum()
    return MeasuredSpot(spot, mean, float(np.quantile(whole.variances, BEST_SHARE)))


def _usual_mics(heard: Mask) -> Mask:
    """Choose the microphones that most estimates have, or else those of the fullest estimate."""
    counts = heard.sum(axis=0)
    usual: Mask = counts >= counts.max() / 2
    if usual.sum() >= FEWEST_MICS and heard[:, usual].all(axis=1).any():
        return usual
    fullest: Mask = heard[heard.sum(axis=1).argmax()]
    return fullest

"""`rtloc score`: a run beside the truth, in words or as JSON."""

import json
import logging
from dataclasses import asdict, replace
from math import isfinite, isnan
from pathlib import Path

from pipelines.sources.excerpt import Excerpt
from pipelines.survey.spot_table import read_spots
from rtloc.errors import InputError
from rtloc.fixes.fix import Fix
from rtloc.messages.reading import fix_of
from rtloc.messages.types import Bearing, Message, Position
from rtloc.scoring import FAR_METRES, Figures, JudgedTake, TrueSound

log = logging.getLogger(__name__)


def read_truth(path: Path, span: Excerpt) -> list[TrueSound]:
    sounds = [TrueSound(spot.start, spot.end, spot.place) for spot in read_spots(path)]
    return [
        replace(sound, start=max(sound.start, span.start), end=min(sound.end, span.end))
        for sound in sounds
        if sound.start < span.end and span.start < sound.end
    ]


def figures_of(messages: list[Message], truth: list[TrueSound], path: Path) -> Figures:
    fixes: list[Fix] = []
    estimates = [message for message in messages if isinstance(message, Position | Bearing)]
    usable = [one for one in estimates if isinstance(one, Position) or one.origin]
    if len(usable) < len(estimates):
        advice = f"{path} does not say where its bearings count from; give --config"
        if not usable:
            raise InputError(advice)
        log.warning("left out %d bearings: %s", len(estimates) - len(usable), advice)
    for estimate in usable:
        try:
            fixes.append(fix_of(estimate))
        except ValueError as error:
            log.warning("%s: skipped the fix at %.3f s, since %s", path, estimate.t, error)
    return Figures.of([JudgedTake.of(fixes, truth)])


def as_json(figures: Figures) -> str:
    """What is unknown or infinite is null."""
    values = asdict(figures)
    return json.dumps({name: value if isfinite(value) else None for name, value in values.items()})


def as_words(figures: Figures) -> str:
    positions = figures.fixes - figures.bearings
    lines = [f"Fixes     {positions} positions and {figures.bearings} bearings"]
    if positions:
        median, p95 = _error(100 * figures.median, " cm"), _error(100 * figures.p95, " cm")
        far = f"{figures.far:.1%} are over {100 * FAR_METRES:g} cm off"
        lines.append(f"Error     {median} in the median, and {p95} at the 95th percentile; {far}")
    if figures.bearings:
        median, p95 = _error(figures.bearing_median, "°"), _error(figures.bearing_p95, "°")
        lines.append(f"Bearings  {median} in the median, and {p95} at the 95th percentile")
    if not isnan(figures.found):
        lines.append(f"Found     {figures.found:.1%} of the quarter-seconds of sound")
    if figures.fixes:
        lines.append(f"Covered   {figures.covered:.1%} hold the truth in their 95% region")
        lines.append(
            f"Wrong     {figures.wrong:.1%}, where their confidence states {figures.stated:.1%}"
        )
    if figures.in_silence:
        lines.append(
            f"{figures.in_silence} fixes came while nothing in the table sounded, and count as "
            "wrong. If the table covers only a part of the run, give --start and --end."
        )
    return "\n".join(lines)


def _error(size: float, unit: str) -> str:
    return f"{size:.1f}{unit}" if isfinite(size) else "unbounded"

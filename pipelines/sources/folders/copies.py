"""Sorts out the files that hold another's audio a second time, and numbers that only count."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from pipelines.sources.folders.files import File
from pipelines.sources.start_times import start_of

SAFETY = re.compile(r"(.*_tr\d+)_d", re.I)
"""A Zoom F8 names a track's copy at a lower gain so."""
SYNCED = re.compile(r"(.*)_sync", re.I)
"""AudioMoth's GPS tool writes this beside the original."""
THREE_DIGITS = re.compile(r"(.*)_(\d{3})")


def without_copies(files: list[File]) -> tuple[list[File], list[str]]:
    """Give the files of one folder that are to be read, and a remark on each of the others."""
    by_stem = {file.path.stem.casefold(): file for file in files}
    left_out = {}
    for stem, file in by_stem.items():
        if (safety := SAFETY.fullmatch(stem)) and safety[1] in by_stem:
            left_out[file] = f"{file.name} is a safety copy, and is left out"
        if (synced := SYNCED.fullmatch(stem)) and (original := by_stem.get(synced[1])):
            left_out[original] = f"{original.name} is left out for its synced copy"
    return [file for file in files if file not in left_out], [*left_out.values()]


def without_counters(files: list[File]) -> list[File]:
    """Three digits after a name's time are milliseconds, unless they count files from 0 or 1."""
    series: dict[Path, dict[File, int]] = defaultdict(dict)
    for file in files:
        is_timed_by_name = file.start and file.start.source == "its name"
        if is_timed_by_name and (found := THREE_DIGITS.fullmatch(file.path.stem)):
            series[file.path.with_name(found[1] or "_")][file] = int(found[2])
    counted: dict[File, File] = {}
    for stem, numbered in series.items():
        first = min(numbered.values())
        in_turn = sorted(numbered.values()) == list(range(first, first + len(numbered)))
        if first <= 1 and in_turn and len(numbered) > 1:
            counted |= {f: replace(f, start=start_of({}, stem.name, f.rate)) for f in numbered}
    return [counted.get(file, file) for file in files]

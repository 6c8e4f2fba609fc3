"""Makes takes of several loggers' cards, a folder for each, by matching the recordings' starts."""

from datetime import UTC
from itertools import pairwise
from pathlib import Path

from pipelines.sources.folders.files import SEAM, File, channels_of, names_of, naturally
from pipelines.sources.folders.takes import Take, Takes

SAME_TAKE = 0.5
"""Recordings are of one take if they start within this share of the first one's length."""


def is_logger(files: list[File], needed: int) -> bool:
    """Tell whether files are one device's recordings, each of too few microphones for a take."""
    if any(file.channels >= needed or _start(file) is None for file in files):
        return False
    in_order = sorted(files, key=_known_start)
    gaps = [_known_start(b) - _known_start(a) - a.seconds for a, b in pairwise(in_order)]
    starts = {_start(file) for file in files}
    return len(starts) == len(files) and all(gap > -SEAM for gap in gaps)


def are_loggers(cards: dict[Path, list[File]], needed: int) -> bool:
    """Folders with one track each of a recorder's takes pass too, and are matched the same way."""
    recorded = [files for files in cards.values() if files]
    return len(recorded) > 1 and all(is_logger(files, needed) for files in recorded)


def logger_takes(cards: dict[Path, list[File]], needed: int, *, named_channels: bool) -> Takes:
    """The folders are the microphones, in the order of their names."""
    folders = sorted(cards, key=lambda folder: naturally(folder.name))
    order = ", ".join(folder.name for folder in folders)
    found = Takes(remarks=[f"the folders {order} are the loggers, in the microphones' order"])
    for together in _matched(cards):
        part = tuple(together[folder] for folder in folders if folder in together)
        absent = [folder.name for folder in folders if folder not in together]
        channels = channels_of(part)
        if absent:
            fault = f"{', '.join(absent)} has no readable recording that starts with them"
            cure = "list them, with a configuration of those loggers alone"
        elif channels < needed or (channels > needed and not named_channels):
            fault = f"{channels} channel(s) for {needed} microphones"
            cure = "give one folder for each logger, or name the channels in array.channels"
        else:
            found.takes.append(Take(part[0].path.stem, (part,)))
            continue
        found.refusals.append(f"{names_of(part)}: {fault}; {cure}")
    return found


def _matched(cards: dict[Path, list[File]]) -> list[dict[Path, File]]:
    recordings = [(file, folder) for folder, files in cards.items() for file in files]
    takes: list[dict[Path, File]] = []
    for file, folder in sorted(recordings, key=lambda recording: _known_start(recording[0])):
        if not takes or folder in takes[-1] or not _starts_with(takes[-1], file):
            takes.append({})
        takes[-1][folder] = file
    return takes


def _starts_with(take: dict[Path, File], file: File) -> bool:
    first = next(iter(take.values()))
    return _known_start(file) - _known_start(first) <= SAME_TAKE * first.seconds


def _start(file: File) -> float | None:
    return file.start.unix(UTC) if file.start else None


def _known_start(file: File) -> float:
    return _start(file) or 0.0

"""Which files make one take: side by side, one after another, or both."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from pipelines.sources.folders.files import (
    File,
    Part,
    channels_of,
    naturally,
    offsets_of,
    pause_between,
)
from pipelines.sources.folders.tracks import by_track
from pipelines.sources.start_times import seconds_between
from rtloc.errors import InputError

MIX = re.compile(r"[ _.-](?:tr)?(?:lr|mix|l_r)(?![a-z])", re.I)
PART = re.compile(r"(.+?)[ _.-](?:part|pt)?(\d{1,4})", re.I)


@dataclass(frozen=True)
class Place:
    """Where a file begins in its take."""

    seconds: float
    first_channel: int


@dataclass(frozen=True)
class Take:
    """Parts that follow one another."""

    name: str
    parts: tuple[Part, ...]

    @property
    def paths(self) -> list[Path]:
        return [file.path for part in self.parts for file in part]

    def place_of(self, file: File) -> Place:
        seconds = 0.0
        for part, following in pairwise(self.parts):
            if file in part:
                break
            seconds += part[0].seconds + (pause_between(part, following) or 0)
        part = next(part for part in self.parts if file in part)
        index = part.index(file)
        return Place(seconds + offsets_of(part)[index] / file.rate, channels_of(part[:index]))

    def describe(self) -> str:
        """How the files were understood; nothing for a single one."""
        first, last = self.parts[0], self.parts[-1]
        if len(self.paths) == 1:
            return ""
        if len(self.parts) == 1:
            names = ", ".join(file.path.name for file in first)
            return f"{names} are side by side, as the channels of one take"
        tracks = f", each of {len(first)} files side by side" if len(first) > 1 else ""
        ends = f"{first[0].path.name} to {last[-1].path.name}"
        return f"{ends} are {len(self.parts)} parts of one take, one after another{tracks}"


@dataclass
class Takes:
    """What some files came to."""

    takes: list[Take] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    """Why files are in no take."""


def take_of(paths: list[Path], needed: int) -> Take:
    """For files that the user lists, in that order."""
    files = [File.of(path) for path in paths]
    if all(file.channels >= needed for file in files):
        return Take(paths[0].stem, _whole([(file,) for file in _in_order_of_time(files)]))
    groups = by_track(files, [])
    are_parts = all(t.is_named and channels_of(t.part) >= needed for t in groups.values())
    if len(groups) > 1 and are_parts:
        parts = [groups[name].part for name in sorted(groups, key=naturally)]
        return Take(paths[0].stem, _whole(parts))
    return Take(paths[0].stem, (tuple(files),))


def takes_in(
    files: list[File], unreadable: list[Path], needed: int, *, named_channels: bool
) -> Takes:
    """For the files of one folder."""
    whole = [file for file in files if file.channels >= needed]
    narrow = [file for file in files if file.channels < needed]
    mixes = [file for file in narrow if MIX.search(file.path.stem)]
    found = Takes(remarks=[f"{file.name} is a mix, and is left out" for file in mixes])

    stems = Counter(file.path.stem.lower() for file in whole)
    parts: dict[str, Part] = {}
    for file in whole:
        parts[file.path.stem if stems[file.path.stem.lower()] == 1 else file.path.name] = (file,)
    groups = by_track([file for file in narrow if not MIX.search(file.path.stem)], unreadable)
    usual = {number for tracks in groups.values() if tracks.is_named for number in tracks.numbers}
    for name, tracks in groups.items():
        first = tracks.part[0].path
        if fault := tracks.fault(needed, usual, named_channels=named_channels):
            found.refusals.append(fault)
        else:
            name = name or first.resolve().parent.name
            parts[first.name if name in parts else name] = tracks.part

    for take, remark in _joined(parts):
        found.takes.append(take)
        if remark:
            found.remarks.append(remark)
    return found


def _in_order_of_time(files: list[File]) -> list[File]:
    """Leave them as they are, unless each has a start of its own."""
    first = files[0].start
    starts = [
        seconds_between(first, file.start) if first and file.start else None for file in files
    ]
    if None in starts or len(set(starts)) < len(starts):
        return files
    return [files[index] for index in sorted(range(len(files)), key=lambda n: starts[n] or 0)]


def _whole(parts: list[Part]) -> tuple[Part, ...]:
    for before, after in pairwise(parts):
        pause = pause_between(before, after)
        if channels_of(before) != channels_of(after) or (pause or 0) < 0:
            how = "overlap in time" if (pause or 0) < 0 else "differ in their channels"
            raise InputError(
                f"{before[0].name} and {after[0].name} each hold all the microphones, but {how}, "
                "so they are no parts of one take; replay them apart, or correct array.channels"
            )
    return tuple(parts)


def _joined(parts: dict[str, Part]) -> Iterator[tuple[Take, str]]:
    """Numbered parts are one take only if their times or their lengths show it."""
    series = defaultdict(list)
    for key in sorted(parts, key=naturally):
        numbered = PART.fullmatch(key)
        series[numbered[1] if numbered else key].append(
            (int(numbered[2]) if numbered else None, key)
        )
    for stem, members in series.items():
        run = [parts[key] for _, key in members]
        pauses = [pause_between(*pair) for pair in pairwise(run)]
        seams, remark = [pause == 0 for pause in pauses], ""
        if None in pauses:
            numbers = [number for number, _ in members if number is not None]
            *full, last = (part[0].frames or 0 for part in run)
            counted = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
            seams = [counted and len(set(full)) == 1 and last < full[0]] * len(pauses)
            if not seams[0]:
                remark = (
                    f"{run[0][0].name} to {run[-1][0].path.name} are numbered, but have no start "
                    "times, nor the lengths of a split take, so each is a take; list them to join "
                    "them"
                )
        first = 0
        for end, seam in enumerate([*seams, False], 1):
            if not seam or _shape(run[end]) != _shape(run[first]):
                is_all = end - first == len(run) > 1 and stem not in parts
                name = stem if is_all else members[first][1]
                yield Take(name, tuple(run[first:end])), remark if first == 0 else ""
                first = end


def _shape(part: Part) -> list[tuple[int, int]]:
    return [(file.rate, file.channels) for file in part]

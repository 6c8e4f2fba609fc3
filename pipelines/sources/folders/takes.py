"""Which files make one take: side by side, one after another, or both."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from pipelines.sources.folders.copies import without_counters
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
PART = re.compile(r"(?P<stem>.+?)[ _.-](?P<word>part|pt)?(?P<number>\d{1,4})", re.I)
SIZE_LIMITS = (2**30, 2 * 10**9, 2**31, 4 * 10**9, 2**32)
"""Recorders begin a new file at one of these numbers of bytes."""
NEARLY_FULL = 0.97
"""They fill at least this share of it."""


@dataclass(frozen=True)
class FileStart:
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

    @property
    def seconds(self) -> float | None:
        """Its length, without the audio that a live node lost. A pipe's is unknown."""
        last = self.parts[-1]
        if any(file.frames is None for file in last):
            return None
        return max(self.place_of(file).seconds + file.seconds for file in last)

    def place_of(self, file: File) -> FileStart:
        seconds = 0.0
        for part, following in pairwise(self.parts):
            if file in part:
                break
            seconds += part[0].seconds + (pause_between(part, following) or 0)
        part = next(part for part in self.parts if file in part)
        index = part.index(file)
        return FileStart(seconds + offsets_of(part)[index] / file.rate, channels_of(part[:index]))

    def describe(self) -> str:
        """Say how the files were understood, unless there is only one."""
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
    """Make a take of the files that the user lists, in that order."""
    files = without_counters([File.of(path) for path in paths])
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
    """Find the takes among the files of one folder."""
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
    """Join numbered parts if their times, names or sizes show that they are one take."""
    for stem, series in _series_of(parts).items():
        run = [parts[member.key] for member in series]
        seams, remark = _seams_of(run, series)
        first = 0
        for end, is_seam in enumerate([*seams, False], start=1):
            if is_seam and _shape(run[end]) == _shape(run[first]):
                continue
            is_whole_series = end - first == len(run) > 1 and stem not in parts
            name = stem if is_whole_series else series[first].key
            yield Take(name, tuple(run[first:end])), remark if first == 0 else ""
            first = end


@dataclass(frozen=True)
class _Numbered:
    """A part's name, and the number that it ends in, if any."""

    key: str
    number: int | None
    is_called_part: bool = False


def _series_of(parts: dict[str, Part]) -> dict[str, list[_Numbered]]:
    """Group the parts by their names without the number, in order."""
    series = defaultdict(list)
    for key in sorted(parts, key=naturally):
        if found := PART.fullmatch(key):
            series[found["stem"]].append(_Numbered(key, int(found["number"]), bool(found["word"])))
        else:
            series[key].append(_Numbered(key, None))
    return series


def _seams_of(run: list[Part], series: list[_Numbered]) -> tuple[list[bool], str]:
    """Tell for each part but the last whether the next follows on, with a remark if unsure."""
    pauses = [pause_between(before, after) for before, after in pairwise(run)]
    if None not in pauses:
        return [pause == 0 for pause in pauses], ""
    if _is_one_take(run, series):
        return [True] * len(pauses), ""
    return [False] * len(pauses), (
        f"{run[0][0].name} to {run[-1][0].path.name} are numbered, but have no start times, nor "
        "the sizes of a split take, so each is a take; list them to join them"
    )


def _is_one_take(run: list[Part], series: list[_Numbered]) -> bool:
    """A take's parts are numbered in turn, and are called so, or were cut at a limit of size."""
    numbers = [member.number for member in series if member.number is not None]
    is_counted = all(after == before + 1 for before, after in pairwise(numbers))
    are_called_parts = all(member.is_called_part for member in series)
    return is_counted and (are_called_parts or all(map(_is_full, run[:-1])))


def _is_full(part: Part) -> bool:
    """The limit holds for each file, or for all the tracks together."""
    sizes = [file.path.stat().st_size for file in part]
    sizes = [max(sizes), sum(sizes)]
    return any(NEARLY_FULL * limit < size <= limit for limit in SIZE_LIMITS for size in sizes)


def _shape(part: Part) -> list[tuple[int, int]]:
    return [(file.rate, file.channels) for file in part]

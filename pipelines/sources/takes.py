"""Which files make one take: side by side, one after another, or both."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC
from itertools import pairwise
from pathlib import Path

from pipelines.sources.audio_file import AudioFile
from pipelines.sources.start_times import Start
from rtloc.errors import InputError

TRACK = re.compile(r"[ _.-]?(?<![a-z])(?:tr|trk|track|ch|chan|channel|mic|input)[ _-]?(\d+)", re.I)
LAST_NUMBER = re.compile(r"[ _.-]?(\d+)$")
MIX = re.compile(r"[ _.-](?:tr)?(?:lr|mix|l_r)(?![a-z])", re.I)
PART = re.compile(r"(.+?)[ _.-](?:part|pt)?(\d{1,4})", re.I)
SEAM = 1.5
"""Seconds by which a part's start may miss the end of the one before, if it is given in seconds."""


@dataclass(frozen=True)
class File:
    """What a file's header says. Only a pipe stays open, since it cannot be opened again."""

    path: Path
    rate: int
    channels: int
    frames: int | None
    start: Start | None
    opened: AudioFile | None = field(default=None, compare=False)

    @classmethod
    def of(cls, path: Path) -> "File":
        is_pipe = str(path) == "-" or not path.is_file()
        audio = AudioFile(path, quietly=not is_pipe)
        if not is_pipe:
            audio.close()
        return cls(
            path, audio.rate, audio.channels, audio.frames, audio.start, audio if is_pipe else None
        )

    @property
    def name(self) -> str:
        return "standard input" if str(self.path) == "-" else str(self.path)


Part = tuple[File, ...]
"""Files side by side, whose channels count on."""


@dataclass(frozen=True)
class Take:
    """Parts that follow one another."""

    name: str
    parts: tuple[Part, ...]

    @property
    def paths(self) -> list[Path]:
        return [file.path for part in self.parts for file in part]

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


def take_of(paths: list[Path], needed: int) -> Take:
    """For files that the user lists, in that order."""
    files = [File.of(path) for path in paths]
    if all(file.channels >= needed for file in files):
        parts: list[Part] = [(file,) for file in files]
        starts = [_seconds(part) for part in parts]
        if None not in starts and len(set(starts)) == len(starts):
            parts.sort(key=lambda part: _seconds(part) or 0)
        return Take(paths[0].stem, _whole(parts))
    groups = _by_track(files, TRACK)
    if len(groups) > 1 and all(_channels(part) >= needed for part in groups.values()):
        return Take(paths[0].stem, _whole([groups[key] for key in sorted(groups, key=_natural)]))
    return Take(paths[0].stem, (tuple(files),))


def takes_in(
    files: list[File], needed: int, *, named_channels: bool
) -> tuple[list[Take], list[str], list[str]]:
    """For the files of one folder: the takes, remarks on them, and why any files are in none."""
    mixes = [file for file in files if MIX.search(file.path.stem) and file.channels < needed]
    whole = [file for file in files if file.channels >= needed]
    narrow = [file for file in files if file.channels < needed and file not in mixes]
    stems = [file.path.stem.lower() for file in whole]
    parts = {
        f.path.stem if stems.count(f.path.stem.lower()) == 1 else f.path.name: (f,) for f in whole
    }
    found: dict[str, Part] = dict(parts)
    remarks = [f"{file.name} is a mix, and is left out" for file in mixes]
    refusals = []

    named = [file for file in narrow if TRACK.search(file.path.stem)]
    numbered = _by_track([file for file in narrow if file not in named], LAST_NUMBER)
    for key, part in (*_by_track(named, TRACK).items(), *numbered.items()):
        # Bare numbers may as well count takes, unless there is just one for each microphone.
        surplus = key in numbered and _channels(part) > needed and not named_channels
        if _channels(part) < needed or surplus or key in found:
            refusals.append(
                f"{', '.join(file.name for file in part[:4])}{', …' if len(part) > 4 else ''}: "
                f"{_channels(part)} channel(s) for {needed} microphones, so it is unclear what "
                "belongs together; list each take's files in the order of the microphones"
            )
        else:
            found[key or part[0].path.resolve().parent.name] = part
    takes = []
    for take, remark in _joined(found):
        takes.append(take)
        if remark:
            remarks.append(remark)
    return takes, remarks, refusals


def _channels(part: Part) -> int:
    return sum(file.channels for file in part)


def _natural(name: str) -> list[tuple[int, str]]:
    return [(int(digits or 0), text) for text, digits in re.findall(r"(\D*)(\d*)", name.lower())]


def _by_track(files: list[File], number: re.Pattern[str]) -> dict[str, Part]:
    """By their names without the track's number, and in the order of that."""
    groups = defaultdict(list)
    for file in files:
        found = number.search(file.path.stem)
        groups[number.sub("", file.path.stem, 1)].append((int(found[1]) if found else 0, file))
    return {
        key: tuple(file for _, file in sorted(group, key=lambda item: item[0]))
        for key, group in groups.items()
    }


def _seconds(part: Part) -> float | None:
    """For comparing the starts of one recorder's files."""
    start = part[0].start
    return None if start is None else start.exact or start.unix(UTC)


def pause_between(before: Part, after: Part) -> float | None:
    """Seconds, by their start times; 0 for a seam. None if those do not tell."""
    first, second, frames = _seconds(before), _seconds(after), before[0].frames
    if first is None or second is None or frames is None or first == second:
        return None
    pause = second - first - frames / before[0].rate
    exact = all(part[0].start and part[0].start.exact for part in (before, after))
    return 0.0 if abs(pause) < (2 / before[0].rate if exact else SEAM) else pause


def _whole(parts: list[Part]) -> tuple[Part, ...]:
    for before, after in pairwise(parts):
        pause = pause_between(before, after)
        if _channels(before) != _channels(after) or (pause or 0) < 0:
            how = "overlap in time" if (pause or 0) < 0 else "differ in their channels"
            raise InputError(
                f"{before[0].name} and {after[0].name} each hold all the microphones, but {how}, "
                "so they are no parts of one take; replay them apart, or correct array.channels"
            )
    return tuple(parts)


def _joined(parts: dict[str, Part]) -> Iterator[tuple[Take, str]]:
    """Numbered parts are one take only if their times or their lengths show it."""
    series = defaultdict(list)
    for key in sorted(parts, key=_natural):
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
                name = stem if end - first == len(run) > 1 else members[first][1]
                yield Take(name, tuple(run[first:end])), remark if first == 0 else ""
                first = end


def _shape(part: Part) -> list[tuple[int, int]]:
    return [(file.rate, file.channels) for file in part]

"""Puts a recorder's files side by side, by the track numbers in their names."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from pipelines.sources.folders.files import File, Part, channels_of, names_of, pause_between

TRACK = re.compile(r"[ _.-]?(?<![a-z])(?:tr|trk|track|ch|chan|channel|mic|input)[ _-]?(\d+)", re.I)
LAST_NUMBER = re.compile(r"[ _.-]?(\d+)$")
LINKED = re.compile(r"[ _.](\d\d?)-(\d\d?)$")
"""A Tascam names the file of linked inputs like _1-2."""


@dataclass
class Tracks:
    """The files whose names differ only in a track's number."""

    is_named: bool
    """Whether the names say that the number is a track's. A bare one may as well count takes."""
    numbered: list[tuple[int, File]] = field(default_factory=list)
    unreadable: list[Path] = field(default_factory=list)

    @property
    def part(self) -> Part:
        return tuple(file for _, file in sorted(self.numbered, key=lambda track: track[0]))

    @property
    def numbers(self) -> list[int]:
        return sorted(number for number, _ in self.numbered)

    def fault(self, needed: int, usual: set[int], *, named_channels: bool) -> str:
        """Say why these are no take, if so. `usual` holds the numbers of the folder's tracks."""
        part, numbers = self.part, self.numbers
        channels = channels_of(part)
        skipped = [number for number in usual - set(numbers) if number < numbers[-1]]
        has_surplus = channels > needed and not named_channels
        if self.unreadable:
            fault = f"their track {self.unreadable[0].name} cannot be read; copy it again"
        elif channels < needed or (has_surplus and not self.is_named):
            fault = f"{channels} channel(s) for {needed} microphones, so it is unclear what "
            fault += "belongs together; list each take's files in the order of the microphones"
        elif len(set(numbers)) < len(numbers):
            fault = "a track comes twice; move one of its files away"
        elif skipped and self.is_named:
            fault = f"they lack track {min(skipped)}, which other takes have; copy it, or list them"
        elif not self.is_named and _follow_each_other(part):
            fault = "they were recorded one after another; give each logger a folder of its own"
        else:
            return ""
        return f"{names_of(part)}: {fault}"


def by_track(files: list[File], unreadable: list[Path]) -> dict[str, Tracks]:
    """Group files by their names without the track's number."""
    groups: dict[str, Tracks] = {}
    for file in files:
        name, number = _split(file.path.stem, file.channels)
        is_named = bool(TRACK.search(file.path.stem))
        groups.setdefault(name, Tracks(is_named)).numbered.append((number, file))
    broken = defaultdict(list)
    for path in unreadable:
        broken[_split(path.stem, channels=1)[0]].append(path)
    for name, tracks in groups.items():
        tracks.unreadable = broken[name]
    return groups


def _split(stem: str, channels: int) -> tuple[str, int]:
    """Give the take's name, and the number of the file's first track."""
    linked = LINKED.search(stem)
    if linked and int(linked[2]) - int(linked[1]) + 1 == channels:
        return stem[: linked.start()], int(linked[1])
    found = TRACK.search(stem) or LAST_NUMBER.search(stem)
    if found is None:
        return stem, 0
    before, digits, after = stem[: found.start()], found[1], stem[found.end() :]
    if channels > 1 and found.re is TRACK:
        # Linked inputs share a file, which is named like Tr12 or Tr1_2.
        after = re.sub(rf"^[_+&-]{int(digits) + channels - 1}(?!\d)", "", after)
        if len(digits) == channels and digits in "123456789":
            digits = digits[0]
    return before + after, int(digits)


def _follow_each_other(part: Part) -> bool:
    pauses = [pause_between((one,), (other,)) for one, other in pairwise(part)]
    return any(pause is not None and pause >= 0 for pause in pauses)

"""What the headers of files say, and how the files lie to each other in time."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.sources.audio_file import AudioFile
from pipelines.sources.start_times import Start, have_one_clock, seconds_between
from rtloc.errors import InputError

SEAM = 1.5
"""A start that is given in seconds may miss the end of the part before by this many."""
EXACT_SEAM = 2
"""One that is given to a sample may miss it by this many samples."""
FASTEST_CRYSTAL = 5e-4
"""A file whose length is off by more than this share was cut, or lost audio."""
FEWEST_TO_BEGIN = 3
"""A take of files that start apart begins once this many files have started."""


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

    @property
    def seconds(self) -> float:
        return (self.frames or 0) / self.rate / self.pace

    @property
    def drift(self) -> float | None:
        """The share by which it has more frames than its stated start and end allow for."""
        if not (self.start and self.start.span and self.frames):
            return None
        return self.frames / self.rate / self.start.span - 1

    @property
    def pace(self) -> float:
        """Its frames for each that a true clock would have counted."""
        return 1 + self.drift if self.drift and abs(self.drift) < FASTEST_CRYSTAL else 1.0


Part = tuple[File, ...]
"""Files side by side, whose channels count on."""


def channels_of(part: Part) -> int:
    return sum(file.channels for file in part)


def names_of(files: Part | list[File]) -> str:
    named = 4
    return ", ".join(file.name for file in files[:named]) + (", …" if files[named:] else "")


def naturally(name: str) -> list[tuple[str, int]]:
    """Make a key that sorts R2 before R10."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", name.lower())]


def pause_between(before: Part, after: Part) -> float | None:
    """Give the seconds by their start times, or 0 for a seam, or None if those do not tell."""
    first, second = before[0], after[0]
    if first.start is None or second.start is None or first.frames is None:
        return None
    apart = seconds_between(first.start, second.start)
    if not apart:
        return None
    pause = apart - first.seconds
    is_exact = first.start.succeeds_exactly(second.start)
    seam = EXACT_SEAM / first.rate + first.start.resolution if is_exact else SEAM
    return 0.0 if abs(pause) < seam else pause


def offsets_of(part: Part) -> list[float]:
    """Give each file's start in frames of the part, as far as their starts tell."""
    if not have_one_clock([file.start for file in part]):
        return [0.0] * len(part)
    starts = [file.start.exact or 0 for file in part if file.start]
    begins = sorted(starts)[:FEWEST_TO_BEGIN][-1]
    offsets = [(start - begins) * part[0].rate for start in starts]
    for file, offset in zip(part, offsets, strict=True):
        if file.frames is not None and offset + file.frames < max(offsets):
            raise InputError(
                f"{file.name} ends before another of the files starts, by their start times; "
                "give the files of one take"
            )
    return offsets

"""A take as blocks. Only the files of one part are open at a time."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from pipelines.sources.audio_file import AudioFile
from pipelines.sources.folders.files import Part, offsets_of, pause_between
from pipelines.sources.folders.takes import Take, take_of
from pipelines.sources.gaps import read_gaps
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.intake.block import Block

log = logging.getLogger(__name__)


class Recording:
    """The files of a take, checked against a configuration."""

    def __init__(
        self, files: list[Path] | Take, config: Config, zone: tzinfo | None = None
    ) -> None:
        """`zone` is for start times that have none; by default, this computer's."""
        take = files if isinstance(files, Take) else take_of(files, max(config.channels) + 1)
        self.take = take
        self._parts = take.parts
        first = take.parts[0][0]
        self.rate = first.rate
        _require_fit(take, config)
        offsets = offsets_of(take.parts[0])
        unix = first.start.unix(zone) if first.start else None
        self._epoch = 0.0 if unix is None else unix - offsets[0] / self.rate
        aligned = f"their start times differ by {np.ptp(offsets) / self.rate:.3f} s, and align them"
        news = [
            take.describe(),
            aligned if any(offsets) else "",
            first.start.describe(first.name, zone) if first.start else "",
        ]
        # Our own recordings hold no surprise.
        if take.paths[1:] or (first.start and not first.start.is_ours and news[2]):
            log.info("%s", "; ".join(filter(None, news)))
        if zone and unix is None:
            log.warning(
                "%s has no start time in its header or its name, so --timezone does nothing, and "
                "times count from 0; name it like 20260512_053000.wav",
                first.name,
            )
        _warn_of_rough_starts(take.parts[0])

    @property
    def is_pipe(self) -> bool:
        """A pipe can be read only once."""
        return any(file.opened for part in self._parts for file in part)

    @property
    def seconds(self) -> float | None:
        lengths = [[file.frames for file in part] for part in self._parts]
        if any(None in part for part in lengths):
            return None
        return sum(max(frames or 0 for frames in part) for part in lengths) / self.rate

    def blocks(self, seconds: float = 1.0, first: int = 0) -> Iterator[Block]:
        """Give blocks of up to that length, from the sample `first` on."""
        size, start, epoch = max(round(seconds * self.rate), 1), 0, self._epoch
        for before, part in zip([None, *self._parts], self._parts, strict=False):
            if before and (pause := pause_between(before, part)):
                log.warning("%s starts %.3f s after the file before it ends", part[0].name, pause)
                start += round(pause * self.rate)
            gaps, frame = read_gaps(part[0].path) if len(part) == 1 else [], 0
            with closing(_SideBySide(part)) as reader:
                while True:
                    while gaps and gaps[0].frame <= frame:
                        _, lost, timestamp = gaps.pop(0)
                        start += lost
                        epoch = timestamp - start / self.rate
                    wanted = first - start if start < first else size
                    wanted = min(wanted, gaps[0].frame - frame) if gaps else wanted
                    if start < first:
                        count = reader.skip(wanted)
                    elif count := len(samples := reader.read(wanted)):
                        yield Block(samples, self.rate, start, epoch + start / self.rate)
                    if not count:
                        break
                    frame, start = frame + count, start + count


class _SideBySide:
    """Reads the files of a part as one. A file is silent before its start and after its end."""

    def __init__(self, part: Part) -> None:
        with ExitStack() as stack:
            self._files = [
                stack.enter_context(closing(f.opened or AudioFile(f.path))) for f in part
            ]
            self.close = stack.pop_all().close
        self._offsets, self._at = offsets_of(part), 0
        self._ended = set(self._files) if any(self._offsets) else set()
        for file, offset in zip(self._files, self._offsets, strict=True):
            file.skip(max(-offset, 0))

    def _leads(self, frames: int) -> list[int]:
        """Give the number of the next frames that come before each file's start."""
        return [min(max(offset - self._at, 0), frames) for offset in self._offsets]

    def skip(self, frames: int) -> int:
        files = zip(self._files, self._leads(frames), strict=True)
        longest = max(lead + file.skip(frames - lead) for file, lead in files)
        self._at += longest
        return longest

    def read(self, frames: int) -> Floats:
        if len(self._files) == 1:
            return self._files[0].read(frames)
        leads = self._leads(frames)
        parts = [file.read(frames - lead) for file, lead in zip(self._files, leads, strict=True)]
        longest = max(lead + len(part) for lead, part in zip(leads, parts, strict=True))
        padded = []
        for file, lead, part in zip(self._files, leads, parts, strict=True):
            if (short := longest - lead - len(part)) and file not in self._ended:
                self._ended.add(file)
                log.warning(
                    "%s is shorter than the others, and is silent from %.2f s on; the files must "
                    "all start at the same instant",
                    *(file.name, (self._at + len(part)) / file.rate),
                )
            padded.append(np.pad(part, ((lead, short), (0, 0))))
        self._at += longest
        return np.hstack(padded)


def _warn_of_rough_starts(part: Part) -> None:
    times = [time for file in part if file.start and (time := file.start.unix(UTC)) is not None]
    are_aligned = any(offsets_of(part))
    if times and not are_aligned and np.ptp(times) > 0:
        log.warning(
            "the files' start times differ by %.3g s, but are too rough to align them by, so they "
            "are taken to start together. If they do not, cut them to one instant",
            np.ptp(times),
        )


def _require_fit(take: Take, config: Config) -> None:
    first, part = take.parts[0][0], take.parts[0]
    for other in (file for files in take.parts for file in files):
        if other.rate != first.rate:
            raise InputError(
                f"{first.name} has a sample rate of {first.rate} Hz and {other.name} of "
                f"{other.rate} Hz; resample them to one rate"
            )
    channels, needed = sum(file.channels for file in part), max(config.channels) + 1
    has = f"the {len(part)} files have" if part[1:] else f"{first.name} has"
    if channels < needed:
        raise InputError(
            f"{has} {channels} channel{'' if channels == 1 else 's'}, but {config.origin} needs "
            f"{needed}; give one file for each microphone, or correct array.channels"
        )
    if channels > needed and not config.array.channels and not config.capture.device_channels:
        log.warning(
            "%s %d channels for %d microphones, and the first are used. If those are a mix, as "
            "some recorders write it, name the right ones in array.channels, like %s",
            *(has, channels, needed, list(range(channels - needed, channels))),
        )
    if all(file.frames == 0 for files in take.parts for file in files):
        raise InputError(f"{first.name} holds no audio; record it again")

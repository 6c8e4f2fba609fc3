"""A take as blocks. Only the files of one part are open at a time."""

import logging
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from pipelines.sources.folders.files import Part, offsets_of, pause_between
from pipelines.sources.folders.takes import Take, take_of
from pipelines.sources.gaps import read_gaps
from pipelines.sources.side_by_side import SideBySide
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
        start = first.start.describe(first.name, zone) if first.start else ""
        news = [
            take.describe(),
            aligned if any(offsets) else "",
            "each is resampled to the start and end in its name" if first.pace != 1 else "",
            start,
        ]
        # Our own recordings hold no surprise.
        if take.paths[1:] or (first.start and not first.start.is_ours and start):
            log.info("%s", "; ".join(filter(None, news)))
        if zone and unix is None:
            log.warning(
                "%s has no start time in its header or its name, so --timezone does nothing, and "
                "times count from 0; name it like 20260512_053000.wav",
                first.name,
            )
        _warn_of_rough_starts(take.parts[0], config.speed)
        _warn_of_wrong_lengths(take)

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
            with closing(SideBySide(part)) as reader:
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


def _warn_of_rough_starts(part: Part, speed: float) -> None:
    times = [time for file in part if file.start and (time := file.start.unix(UTC)) is not None]
    are_aligned = any(offsets_of(part))
    resolution = max((file.start.resolution for file in part if file.start), default=0)
    if are_aligned and resolution > 1 / part[0].rate:
        log.warning(
            "the files' starts are given only to %g ms, in which sound goes %.0f cm; raise "
            "array.position_std to a third of that, or align them with `rtloc sync`",
            *(1000 * resolution, 100 * speed * resolution),
        )
    if times and not are_aligned and np.ptp(times) > 0:
        log.warning(
            "the files' start times differ by %.3g s, but are too rough to align them by, so they "
            "are taken to start together. If they do not, align them with `rtloc sync`",
            np.ptp(times),
        )


def _warn_of_wrong_lengths(take: Take) -> None:
    for file in (file for part in take.parts for file in part):
        if file.drift and file.pace == 1:
            log.warning(
                "%s is %.2f%% %s than the start and end in its name allow, which no clock "
                "explains, so its drift is not corrected; check that it was copied whole",
                *(file.name, 100 * abs(file.drift), "longer" if file.drift > 0 else "shorter"),
            )


def _require_fit(take: Take, config: Config) -> None:
    first, part = take.parts[0][0], take.parts[0]
    for other in (file for files in take.parts for file in files):
        if other.rate != first.rate:
            raise InputError(
                f"{first.name} has a sample rate of {first.rate} Hz and {other.name} of "
                f"{other.rate} Hz; resample them to one rate, or if they are from separate "
                "recorders, align them with `rtloc sync`"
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

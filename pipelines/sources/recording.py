"""A recording as blocks: one multichannel file, or one file for each microphone."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from pipelines.sources.audio_file import AudioFile
from pipelines.sources.gaps import read_gaps
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.intake.block import Block

log = logging.getLogger(__name__)


class Recording:
    """Files whose channels count on in the order given."""

    def __init__(self, paths: list[Path], config: Config) -> None:
        with ExitStack() as stack:
            self._files = []
            for path in paths:
                self._files.append(file := AudioFile(path))
                stack.callback(file.close)
            self._require_fit(config)
            self._gaps = read_gaps(paths[0]) if len(paths) == 1 else []
            self.close = stack.pop_all().close
        self.rate = self._files[0].rate
        self._ended: set[AudioFile] = set()

    def _require_fit(self, config: Config) -> None:
        first, *others = self._files
        for other in others:
            if other.rate != first.rate:
                raise InputError(
                    f"{first.name} has a sample rate of {first.rate} Hz and {other.name} of "
                    f"{other.rate} Hz; resample them to one rate"
                )
        channels, needed = sum(file.channels for file in self._files), max(config.channels) + 1
        if channels < needed:
            has = f"the {len(self._files)} files have" if others else f"{first.name} has"
            raise InputError(
                f"{has} {channels} channel{'s' * (channels != 1)}, but {config.origin} needs "
                f"{needed}; give one file for each microphone, or correct array.channels"
            )
        if channels > needed and not config.array.channels and not config.capture.device_channels:
            log.warning(
                "%s has %d channels for %d microphones, and the first are used. If those are a "
                "mix, as some recorders write it, name the right ones in array.channels, like %s",
                *("the recording" if others else first.name, channels, needed),
                list(range(channels - needed, channels)),
            )
        if all(file.frames == 0 for file in self._files):
            raise InputError(f"{first.name} holds no audio; record it again")

    @property
    def seconds(self) -> float | None:
        lengths = [file.frames for file in self._files]
        return None if None in lengths else max(frames or 0 for frames in lengths) / self.rate

    def blocks(self, seconds: float = 1.0) -> Iterator[Block]:
        size, gaps = max(round(seconds * self.rate), 1), list(self._gaps)
        frame = start = 0
        epoch = self._files[0].start_time or 0.0
        while True:
            while gaps and gaps[0].frame <= frame:
                _, lost, timestamp = gaps.pop(0)
                start += lost
                epoch = timestamp - start / self.rate
            samples = self._read(min(size, gaps[0].frame - frame) if gaps else size, frame)
            if not len(samples):
                return
            yield Block(samples, self.rate, start, epoch + start / self.rate)
            frame, start = frame + len(samples), start + len(samples)

    def _read(self, frames: int, at: int) -> Floats:
        parts = [file.read(frames) for file in self._files]
        if len(parts) == 1:
            return parts[0]
        longest = max(map(len, parts))
        for file, part in zip(self._files, parts, strict=True):
            if len(part) < longest and file not in self._ended:
                self._ended.add(file)
                log.warning(
                    "%s is shorter than the others, and is silent from %.2f s on; the files must "
                    "all start at the same instant",
                    *(file.name, (at + len(part)) / self.rate),
                )
        return np.hstack([np.pad(part, ((0, longest - len(part)), (0, 0))) for part in parts])

"""Reads files as the channels of one, each from its own start and at its own pace."""

from __future__ import annotations

import logging
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import numpy as np

from pipelines.sources.audio_file import AudioFile
from pipelines.sources.folders.files import File, Part, offsets_of
from rtloc.arrays import Floats

if TYPE_CHECKING:
    from pipelines.sources.retiming import Retimed

log = logging.getLogger(__name__)


class SideBySide:
    """Reads the files of a part as one. A file is silent before its start and after its end."""

    def __init__(self, part: Part, *, quietly: bool = False) -> None:
        """`quietly` is for a look at files that will be read again."""
        offsets = offsets_of(part)
        with ExitStack() as stack:
            self._files = [
                stack.enter_context(closing(_opened(file, offset, quietly=quietly)))
                for file, offset in zip(part, offsets, strict=True)
            ]
            self.close = stack.pop_all().close
        self._offsets, self._at = [round(offset) for offset in offsets], 0
        self._ended = set(self._files) if quietly or any(self._offsets) else set()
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
                    "start together on one clock, or be aligned with `rtloc sync`",
                    *(file.name, (self._at + len(part)) / file.rate),
                )
            padded.append(np.pad(part, ((lead, short), (0, 0))))
        self._at += longest
        return np.hstack(padded)


def _opened(file: File, offset: float, *, quietly: bool) -> AudioFile | Retimed:
    """Open a file on the true clock, so that it starts at the frame nearest to its `offset`."""
    audio = file.opened or AudioFile(file.path, quietly=quietly)
    if file.pace == 1:
        return audio
    from pipelines.sources.retiming import Retimed  # Its filters take half a second to import.

    return Retimed(audio, first=(round(offset) - offset) * file.pace, step=file.pace)

"""Saves the sound of each event in a file of its own, and names that file in the event."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from zlib import crc32

import soundfile

from pipelines.sinks.outputs import make_folder, readable, safe_name
from rtloc.beam.clips import Clip, Clipper
from rtloc.config.schema import Config
from rtloc.fixes.marks import Mark
from rtloc.intake.block import Block
from rtloc.messages.outbox import Posted
from rtloc.messages.status import StatusReport
from rtloc.messages.types import Fields
from rtloc.sources.events import LONGEST, EventReport


@dataclass(frozen=True)
class ClipFolder:
    """Where clips go, and the folder from which events name them."""

    path: Path
    seen_from: Path

    def name_of(self, file: Path) -> str:
        with suppress(ValueError):  # Windows has no way from one drive to another.
            file = Path(os.path.relpath(file.resolve(), self.seen_from.resolve()))
        return readable(file.as_posix())


@dataclass(frozen=True)
class ClipFile:
    """A clip that is yet to be made and saved."""

    path: Path
    clip: Clip
    rate: float
    event: Fields
    """The message that names it."""

    def save(self) -> None:
        """Its name comes from its audio, so a file that has the name is already this clip."""
        if self.path.exists():
            return
        wav = io.BytesIO()
        soundfile.write(wav, self.clip.sound(), round(self.rate), "PCM_24", format="WAV")
        unfinished = self.path.with_name(f".{self.path.name}.partial")
        try:
            unfinished.write_bytes(wav.getvalue())
            unfinished.replace(self.path)
        except OSError as error:
            unfinished.unlink(missing_ok=True)
            raise OSError(error.errno, error.strerror, str(self.path)) from None


class ClipStage:
    """Gives each event its `clip`, and hands that to `save`."""

    def __init__(
        self,
        config: Config,
        rate: float,
        folder: ClipFolder,
        save: Callable[[ClipFile], None] = ClipFile.save,
        marks: list[Mark] | None = None,
    ) -> None:
        make_folder(folder.path)
        # Events come in the order of the marks, so a short one may wait for the longest.
        longest = max((mark.searched_seconds for mark in marks or []), default=0)
        self._new_clipper = partial(Clipper, config, longest_event=max(longest, LONGEST))
        self._clipper = self._new_clipper(rate)
        self._rate = rate
        self._folder = folder
        self._save = save

    def follow(self, block: Block | None, posted: list[Posted]) -> None:
        if block is not None:
            if block.rate != self._rate:
                # The rate of a card that is waited for is only a guess until its first audio.
                self._rate = block.rate
                self._clipper = self._new_clipper(block.rate)
            self._clipper.hear(block)
        for one in posted:
            if isinstance(one.report, StatusReport):
                self._clipper.rewire(one.report.wiring)
            elif isinstance(one.report, EventReport):
                clip = self._clipper.clip_of(one.report)
                path = self._folder.path / _file_name(one.message, clip)
                one.message["clip"] = self._folder.name_of(path)
                self._save(ClipFile(path, clip, self._rate, one.message))


def _file_name(event: Fields, clip: Clip) -> str:
    """Names sort by time. A checksum of the audio and the aim keeps them apart."""
    if event["start_timestamp"] == event["start"]:
        when = f"{max(event['start'], 0):010.3f}s"
    else:
        when = f"{datetime.fromtimestamp(max(event['start_timestamp'], 0), UTC):%Y%m%dT%H%M%SZ}"
    checksum = crc32(repr((event["x"], event["y"], event["bearing"])).encode())
    checksum = crc32(clip.audio.tobytes(), checksum)
    return f"{when}_{safe_name(event['label'] or event['node'])}_{checksum:08x}.wav"

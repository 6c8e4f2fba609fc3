"""Audio to a Broadcast WAV file that is valid at every moment, and turns into RF64 at 4 GiB.

libsndfile writes neither the start time nor, through soundfile, a header before it closes.
"""

import logging
import struct
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pipelines.sinks.logs import csv_lines
from pipelines.sinks.outputs import open_output, write_all
from pipelines.sources.gaps import COLUMNS, Gap, gaps_path
from rtloc.errors import InputError
from rtloc.intake.block import Block

log = logging.getLogger(__name__)

LARGEST_RIFF = 0xFFFFFFFF
FLOAT = 3
"""What the node hears is stored as it is, so that a replay gives the same estimates."""


def wav_header(rate: float, channels: int, frames: int, start: float) -> bytes:
    """Always of the same length."""
    moment = datetime.fromtimestamp(start).strftime("%Y-%m-%d%H:%M:%S")
    bext = (f"rtloc start={start:.6f}".ljust(256, "\0") + "rtloc".ljust(64, "\0") + moment).encode()
    frame_bytes, hertz = 4 * channels, round(rate)
    chunks = struct.pack("<4sI602s", b"bext", 602, bext) + struct.pack(
        "<4sIHHIIHHH", b"fmt ", 18, FLOAT, channels, hertz, hertz * frame_bytes, frame_bytes, 32, 0
    )
    data = frames * frame_bytes
    total = 4 + 36 + len(chunks) + 8 + data
    if total < LARGEST_RIFF:
        front = struct.pack("<4sI4s4sI28x", b"RIFF", total, b"WAVE", b"JUNK", 28)
        return front + chunks + struct.pack("<4sI", b"data", data)
    front = struct.pack("<4sI4s4sI", b"RF64", LARGEST_RIFF, b"WAVE", b"ds64", 28)
    front += struct.pack("<QQQI", total, data, frames, 0)
    return front + chunks + struct.pack("<4sI", b"data", LARGEST_RIFF)


class Recorder:
    """Writes blocks to a new file, and their gaps beside it. A failure stops only itself."""

    def __init__(self, path: Path) -> None:
        if gaps_path(path).exists():
            raise InputError(f"{gaps_path(path)} belongs to another recording; choose another name")
        self._path, self._file = path, open_output(path, "xb")
        self._frames = self._end = 0
        self._start: float | None = None

    @property
    def has_failed(self) -> bool:
        return bool(self._file.closed)

    def write(self, block: Block) -> None:
        if self.has_failed:
            return
        try:
            self.append(block)
        except OSError as error:
            log.warning(
                "cannot write %s: %s; the recording stops here, and the node goes on",
                *(self._path, error.strerror),
            )
            self._file.close()

    def append(self, block: Block) -> None:
        """Do as `write` does, but raise the OSError of a failure."""
        self._start = block.timestamp if self._start is None else self._start
        if block.start != self._end:
            gap = Gap(self._frames, block.start - self._end, block.timestamp)
            with gaps_path(self._path).open("ab") as gaps:
                gaps.write(csv_lines([gap] if gaps.tell() else [COLUMNS, gap]))
        channels, frames = block.samples.shape[1], self._frames + len(block.samples)
        header = wav_header(block.rate, channels, frames, self._start)
        self._file.seek(len(header) + 4 * channels * self._frames)
        write_all(self._file, block.samples.astype("<f4").tobytes())
        self._file.seek(0)
        write_all(self._file, header)
        self._frames, self._end = frames, block.end

    def close(self) -> None:
        self._file.close()
        if not self._frames:
            with suppress(OSError):
                self._path.unlink()

"""A finished log. Only its index is in memory, so that one of many hours opens in seconds."""

import os
import re
import tempfile
import threading
from functools import partial
from pathlib import Path
from typing import IO

from pipelines.dashboard.chapters import CHAPTER_BYTES
from pipelines.dashboard.history import INDEXED, History, Past
from pipelines.sinks.logs import is_table
from rtloc.config.text_files import LONGEST_LINE, read_lines
from rtloc.errors import InputError

INDEXED_TYPE = re.compile(rf'"type": ?"(?:{"|".join(INDEXED)})"'.encode())


class LoggedRun:
    """It keeps the file open, and shows it as it was at first."""

    def __init__(self, path: Path) -> None:
        if is_table(path):
            raise InputError(f"{path} holds only fixes; give a log of JSON lines, or `rtloc plot`")
        self._file = _as_plain_lines(path)
        self._lock = threading.Lock()
        history, offset = History(), 0
        while text := self._file.read(CHAPTER_BYTES) + self._file.readline(LONGEST_LINE):
            for line in _lines_to_index(text):
                history.note(line)
            history.end_chapter(partial(self._read, offset, len(text)))
            offset += len(text)
        self.runs = history.clock.runs
        self._past = history.past
        if not self.runs:
            self.close()
            raise InputError(f"{path} holds no messages; give a log of JSON lines that --out wrote")

    def past(self) -> Past:
        return self._past

    def _read(self, offset: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(length)

    def close(self) -> None:
        self._file.close()


def _as_plain_lines(path: Path) -> IO[bytes]:
    """Open it, or else a copy in UTF-8 if it is a pipe or another program has saved it."""
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            is_plain = re.match(rb'{"[^\r\n]*\r?\n', file.readline(LONGEST_LINE))
        if is_plain:
            return path.open("rb")
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    copy.writelines(line.encode() for line in read_lines(path))
    copy.seek(0)
    return copy


def _lines_to_index(text: bytes) -> list[bytes]:
    """Give those that the history needs, and the first and the last two for their times."""
    last = text.rfind(b"\n", 0, -1)
    within = [0, *(found.start() for found in INDEXED_TYPE.finditer(text)), max(last, 0), last + 1]
    starts = sorted({text.rfind(b"\n", 0, place) + 1 for place in within})
    ends = (text.find(b"\n", start) for start in starts)
    return [
        text[start:end] if end >= 0 else text[start:]
        for start, end in zip(starts, ends, strict=True)
    ]

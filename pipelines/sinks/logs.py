"""Messages as lines of JSON or as a table of positions, in a file or a pipe."""

import csv
import io
import logging
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from pydantic_core import to_json

from pipelines.sinks.outputs import discard_standard_output, open_output, write_all
from pipelines.sinks.ownership import has_content, move_aside
from pipelines.tables import as_cell
from rtloc.errors import RtlocError
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

FIRST_COLUMNS = (
    *("node", "t", "timestamp", "x", "y", "cov_xx", "cov_xy", "cov_yy"),
    *("bearing", "bearing_std", "chi2", "model", "trusted", "ambiguous", "other_x", "other_y"),
)
"""Those of the first release. A table is continued with the columns that it was begun with."""
ADDED_COLUMNS = ("z", "z_std", "other_z", "elevation", "elevation_std", "confidence", "lat", "lon")
COLUMNS = (*FIRST_COLUMNS, *ADDED_COLUMNS, "steady")


class Sink(Protocol):
    """Takes messages."""

    def send(self, messages: list[Fields], /) -> None: ...


def json_lines(messages: Iterable[Fields]) -> bytes:
    """Pydantic's writer is six times as fast as the standard one, and loses no digits either."""
    return b"".join([to_json(message, inf_nan_mode="null") + b"\n" for message in messages])


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(as_cell, row) for row in rows)
    return text.getvalue().encode()


def flattened(estimate: Fields) -> Fields:
    """With the covariance and the first alternative as columns."""
    (xx, xy), (_, yy) = estimate.get("cov") or [[None, None]] * 2
    other = (estimate.get("alternatives") or [{}])[0]
    spread = {"cov_xx": xx, "cov_xy": xy, "cov_yy": yy}
    return estimate | spread | {f"other_{axis}": other.get(axis) for axis in "xyz"}


def is_table(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".csv"


def is_bag(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".mcap"


def report_failure(path: Path, error: OSError, *, is_live: bool) -> None:
    """A replay can be run again, so it fails. A live command goes on without the file."""
    cause = f"cannot write {path}: {error.strerror}"
    if not is_live:
        raise RtlocError(f"{cause}; make room on the disk and run it again") from None
    log.warning("%s; the log stops here, and the node goes on", cause)


class LogFile:
    """JSON lines, or a table of fixes if the name ends in .csv."""

    def __init__(self, path: Path, *, live: bool, further: tuple[str, ...] = ()) -> None:
        """A `live` log cannot be made again: it is added to, and its failure stops only itself."""
        self._path, self._live, self._columns = path, live, [*COLUMNS, *further]
        ends_in_line = not (live and has_content(path)) or self._continue()
        self._file = open_output(path, "ab" if live else "wb")
        self._size = path.stat().st_size
        if not self._size and is_table(path):
            self._write(csv_lines([self._columns]))
        elif not ends_in_line:
            self._write(b"\n")

    def _continue(self) -> bool:
        """Take up an existing log, or move aside what is none. Whether its last line is whole."""
        with open_output(self._path, "rb") as file:
            first = file.read(1024).partition(b"\n")[0]
            file.seek(-1, io.SEEK_END)
            last = file.read(1)
        if is_table(self._path):
            columns = first.decode(errors="replace").strip().split(",")
            if len(columns) >= len(FIRST_COLUMNS) and tuple(columns) == COLUMNS[: len(columns)]:
                self._columns = columns
                return bool(last == b"\n")
        elif re.match(rb'{"v": ?\d+, ?"type":', first):
            return bool(last == b"\n")
        move_aside(self._path, "is no log to add to")
        return True

    def send(self, messages: list[Fields]) -> None:
        if is_table(self._path):
            fixes = [flattened(m) for m in messages if m["type"] in ("position", "bearing")]
            self._write(csv_lines(map(fix.get, self._columns) for fix in fixes))
        else:
            self._write(json_lines(messages))

    def _write(self, data: bytes) -> None:
        if self._file.closed:
            return
        try:
            write_all(self._file, data)
            self._size += len(data)
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._size)
            self._file.close()
            report_failure(self._path, error, is_live=self._live)

    def close(self) -> None:
        self._file.close()


class Pipe:
    """JSON lines for another program."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write

    def send(self, messages: list[Fields]) -> None:
        self._write(json_lines(messages))


class Dispensable:
    """A pipe whose reader may leave, as `head` does, while the command goes on with its files."""

    def __init__(self, sink: Sink) -> None:
        self._sink: Sink | None = sink

    def send(self, messages: list[Fields]) -> None:
        try:
            if self._sink:
                self._sink.send(messages)
        except BrokenPipeError:
            self._sink = None
            discard_standard_output()

"""Events or turns as a table, as lines of JSON, or as GeoJSON that is valid at every moment."""

import io
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic_core import to_json

from pipelines.sinks.logs import csv_lines, flattened, report_failure
from pipelines.sinks.outputs import open_output, write_all
from pipelines.sinks.ownership import has_content, move_aside
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Listing:
    """What one kind of file lists. A table is continued with the columns that it was begun with."""

    type: str
    first_columns: tuple[str, ...]
    """Those of the first release that had it."""
    added_columns: tuple[str, ...] = ()


EVENTS = Listing(
    "event",
    first_columns=(
        *("node", "start", "start_timestamp", "duration", "level", "fixes", "confidence"),
        *("x", "y", "z", "cov_xx", "cov_xy", "cov_yy", "z_std", "ambiguous"),
        *("bearing", "bearing_std", "elevation", "elevation_std", "lat", "lon", "t", "timestamp"),
    ),
    added_columns=("steady", "label", "clip", "mark_start", "mark_end", "source", "zone", "speech"),
)
TURNS = Listing(
    "turn",
    first_columns=(
        *("node", "source", "zone", "start", "start_timestamp", "duration", "speech"),
        *("x", "y", "bearing", "lat", "lon", "t", "timestamp"),
    ),
)
MAPS = (".geojson", ".json")
LINES = (".jsonl", ".ndjson")
OPENING = b'{"type":"FeatureCollection","features":['
CLOSING = b"\n]}\n"
LONGEST_HEADER = 1024


class EventFile:
    """One row or feature for each message of a listing. `further` names more fields to write."""

    def __init__(
        self, path: Path, *, append: bool, listing: Listing = EVENTS, further: tuple[str, ...] = ()
    ) -> None:
        """Live commands `append`. Several may share a file, and its failure stops only itself."""
        self._path = path
        self._is_live = append
        self._listing = listing
        self._columns = (*listing.first_columns, *further, *listing.added_columns)
        self._is_map = path.suffix.lower() in MAPS
        self._is_table = path.suffix.lower() not in MAPS + LINES
        self._tail = CLOSING if self._is_map else b""
        self._has_warned = False
        if append and has_content(path) and not self._continue():
            move_aside(path, f"is no file of {listing.type}s to add to")
        if append and not path.exists():
            open_output(path, "ab").close()
        self._file = open_output(path, "r+b" if append and path.is_file() else "wb")
        self._has_head = False
        self._add(None)

    def _continue(self) -> bool:
        """Take up an existing file's columns, and tell whether it can be added to."""
        with open_output(self._path, "rb") as file:
            head = file.read(LONGEST_HEADER)
            size = file.seek(0, io.SEEK_END)
            file.seek(max(size - len(CLOSING), 0))
            tail = file.read()
        if self._is_map:
            return bool(head.startswith(OPENING) and tail == CLOSING and self._lists_the_same(head))
        if not tail.endswith(b"\n"):
            return False
        if not self._is_table:
            return bool(head.startswith(b'{"node":') and self._lists_the_same(head))
        columns = tuple(head.partition(b"\n")[0].decode(errors="replace").strip().split(","))
        is_long_enough = len(columns) >= len(self._listing.first_columns)
        if not is_long_enough or columns != self._columns[: len(columns)]:
            return False
        self._columns = columns
        return True

    def _lists_the_same(self, head: bytes) -> bool:
        """Tell by the key that follows `node` in the first row of JSON, if there is a row."""
        second_key = re.search(rb'{"node":"(?:[^"\\]|\\.)*","(\w+)"', head)
        return second_key is None or second_key[1].decode() == self._columns[1]

    def send(self, messages: list[Fields]) -> None:
        for event in (message for message in messages if message["type"] == self._listing.type):
            fields = flattened(event)
            self._add({key: fields.get(key) for key in self._columns})

    def _add(self, row: Fields | None) -> None:
        """Write the head if the file lacks it, and then the row if there is one."""
        if self._file.closed:
            return
        try:
            with self._at_end() as size:
                data = b"" if size or self._has_head else self._head()
                if row is not None:
                    data += self._text(row, is_first=size <= len(OPENING))
                write_all(self._file, data + self._tail)
                self._has_head = not self._file.seekable()
        except OSError as error:
            self._file.close()
            report_failure(self._path, error, is_live=self._is_live)

    @contextmanager
    def _at_end(self) -> Iterator[int]:
        """Hold the file, and go to where its rows end. A write that fails leaves no trace."""
        if not self._file.seekable():
            yield 0
            return
        with _locked(self._file.fileno()):
            size = max(os.fstat(self._file.fileno()).st_size - len(self._tail), 0)
            self._file.seek(size)
            try:
                yield size
            except OSError:
                with suppress(OSError):
                    self._file.seek(size)
                    write_all(self._file, self._tail if size else b"")
                    self._file.truncate()
                raise

    def _head(self) -> bytes:
        if self._is_table:
            return csv_lines([self._columns])
        return OPENING if self._is_map else b""

    def _text(self, row: Fields, *, is_first: bool) -> bytes:
        if self._is_table:
            return csv_lines([row.values()])
        if self._is_map:
            return (b"\n" if is_first else b",\n") + self._feature(row)
        return to_json(row, inf_nan_mode="null") + b"\n"

    def _feature(self, row: Fields) -> bytes:
        point = {"type": "Point", "coordinates": [row["lon"], row["lat"]]}
        if row["lat"] is None and row["x"] is not None and not self._has_warned:
            self._has_warned = True
            log.warning("%s has no points on the map; GeoJSON needs array.lat_lon", self._path)
        feature = {"type": "Feature", "geometry": None if row["lat"] is None else point}
        return to_json(feature | {"properties": row}, inf_nan_mode="null")

    def close(self) -> None:
        self._file.close()


@contextmanager
def _locked(descriptor: int) -> Iterator[None]:
    """Keep other commands from writing meanwhile, where the system and the disk have such locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)

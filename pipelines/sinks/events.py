"""Events as a table, or as GeoJSON that is valid at every moment."""

import io
import logging
from contextlib import suppress
from pathlib import Path

from pydantic_core import to_json

from pipelines.sinks.logs import csv_lines, flattened
from pipelines.sinks.outputs import open_output, write_all
from pipelines.sinks.ownership import has_content, move_aside
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

COLUMNS = (
    *("node", "start", "start_timestamp", "duration", "level", "fixes", "confidence"),
    *("x", "y", "z", "cov_xx", "cov_xy", "cov_yy", "z_std", "ambiguous"),
    *("bearing", "bearing_std", "elevation", "elevation_std", "lat", "lon", "t", "timestamp"),
)
OPENING, CLOSING = b'{"type":"FeatureCollection","features":[', b"\n]}\n"


class EventFile:
    """One row or feature for each `event`. `further` names more of their fields to write."""

    def __init__(self, path: Path, *, append: bool, further: tuple[str, ...] = ()) -> None:
        self._path, self._columns = path, COLUMNS + further
        self._is_map = path.suffix.lower() == ".geojson"
        head, self._tail = (OPENING, CLOSING) if self._is_map else (csv_lines([self._columns]), b"")
        if append and has_content(path) and not _is_like(path, head, self._tail or b"\n"):
            move_aside(path, "is no file of events to add to")
        continues = append and has_content(path)
        self._file = open_output(path, "r+b" if continues else "wb")
        self._size = path.stat().st_size - len(self._tail) if continues else 0
        self._has_warned = False
        if not continues:
            self._add(head)

    def send(self, messages: list[Fields]) -> None:
        for event in (message for message in messages if message["type"] == "event"):
            row = {key: flattened(event).get(key) for key in self._columns}
            self._add(self._feature(row) if self._is_map else csv_lines([row.values()]))

    def _feature(self, row: Fields) -> bytes:
        point = {"type": "Point", "coordinates": [row["lon"], row["lat"]]}
        if row["lat"] is None and row["x"] is not None and not self._has_warned:
            self._has_warned = True
            log.warning("%s has no points on the map; GeoJSON needs array.lat_lon", self._path)
        feature = {"type": "Feature", "geometry": None if row["lat"] is None else point}
        comma = b"," if self._size > len(OPENING) else b""
        return comma + b"\n" + to_json(feature | {"properties": row}, inf_nan_mode="null")

    def _add(self, data: bytes) -> None:
        try:
            self._write(data)
        except OSError as error:
            with suppress(OSError):
                self._write(b"")
                self._file.truncate()
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size += len(data)

    def _write(self, data: bytes) -> None:
        if self._file.seekable():
            self._file.seek(self._size)
        write_all(self._file, data + self._tail)

    def close(self) -> None:
        self._file.close()


def _is_like(path: Path, head: bytes, tail: bytes) -> bool:
    with open_output(path, "rb") as file:
        if file.read(len(head)) != head:
            return False
        file.seek(-len(tail), io.SEEK_END)
        return bool(file.read() == tail)

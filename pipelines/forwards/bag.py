"""Messages as an MCAP file of the profile `ros2`."""

from collections.abc import Iterator
from contextlib import suppress
from io import BufferedWriter, RawIOBase
from math import inf
from pathlib import Path
from typing import Any, cast

from mcap.well_known import MessageEncoding, Profile, SchemaEncoding
from mcap.writer import Writer
from pydantic_core import to_json

from pipelines.forwards import ros_types
from pipelines.forwards.names import identifier
from pipelines.forwards.ros_types import ROS
from pipelines.sinks.logs import report_failure
from pipelines.sinks.outputs import open_output
from rtloc.messages.types import Fields

CHUNK_SECONDS = 2.0
"""A run that is killed loses this many seconds at most."""
DEFAULT_QOS = {"offered_qos_profiles": ""}
"""The profile asks for this key. With no value, a player uses its defaults."""
SEQUENCE_LIMIT = 2**32


class BagFile:
    """Its index is written at the end, so it can never be added to."""

    def __init__(self, path: Path, *, live: bool) -> None:
        self._path = path
        self._is_live = live
        # Given a bare file, the writer adds a buffer of its own, and never empties that at the end.
        self._file = BufferedWriter(cast(RawIOBase, open_output(path, "wb")))
        self._writer = Writer(self._file)
        self._writer.start(Profile.ROS2, library="rtloc")
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}
        self._flushed_at = -inf

    def send(self, messages: list[Fields]) -> None:
        if self._file.closed or not messages:
            return
        try:
            for message in messages:
                for name, value in _values_of(message):
                    self._write(f"/rtloc/{identifier(message['node'])}/{name}", value, message)
            if abs(messages[-1]["timestamp"] - self._flushed_at) >= CHUNK_SECONDS:
                self._flushed_at = messages[-1]["timestamp"]
                self._writer.flush()  # type: ignore[no-untyped-call]
        except OSError as error:
            self._give_up(error)

    def _write(self, topic: str, value: Any, message: Fields) -> None:
        kind = value.__msgtype__
        if kind not in self._schemas:
            definition, _ = ROS.generate_msgdef(kind, ros_version=2)
            self._schemas[kind] = self._writer.register_schema(
                kind, SchemaEncoding.ROS2, definition.encode()
            )
        if topic not in self._channels:
            self._channels[topic] = self._writer.register_channel(
                topic, MessageEncoding.CDR, self._schemas[kind], DEFAULT_QOS
            )
        time, data = ros_types.nanoseconds_of(message), bytes(ROS.serialize_cdr(value, kind))
        sequence = message["seq"] % SEQUENCE_LIMIT
        self._writer.add_message(self._channels[topic], time, data, time, sequence)

    def _give_up(self, error: OSError) -> None:
        with suppress(OSError):
            self._file.close()
        report_failure(self._path, error, is_live=self._is_live)

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            self._writer.finish()  # type: ignore[no-untyped-call]
            self._file.close()
        except OSError as error:
            self._give_up(error)


def _values_of(message: Fields) -> Iterator[tuple[str, Any]]:
    """Give each value with the last part of its topic. The JSON has what ROS's types lack."""
    kind = message["type"]
    yield "json", ros_types.text_of(to_json(message, inf_nan_mode="null"))
    # What comes from another computer may have a matrix or a shape of any size.
    with suppress(ValueError, TypeError, IndexError, OverflowError):
        if kind in ("position", "bearing"):
            yield kind, ros_types.pose_of(message)
        if kind == "position":
            yield "ellipses", ros_types.ellipses_of(message)
        if kind == "status":
            yield "room", ros_types.room_of(message)

"""Saves a live node's clips from a thread, so that no file names a clip that is not there."""

import logging
from dataclasses import dataclass, field
from threading import Event

from pipelines.sinks.clips import ClipFile
from pipelines.sinks.writer_thread import WriterThread
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

BACKLOG = 16
"""This many clips may wait for a slow disk. Each holds seconds of all the channels."""


@dataclass(frozen=True)
class _Pending:
    """A clip, and the name that its event gets once it is saved."""

    file: ClipFile
    name: str
    is_settled: Event = field(default_factory=Event)


class LiveClips:
    """The network cannot wait for a clip, so it is told a name only while clips get saved."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._pending: dict[int, _Pending] = {}
        """They are listed by the `seq` of their events."""
        self._is_failing = False
        self._writer = WriterThread(folder, self._save)

    def send(self, file: ClipFile) -> None:
        pending = _Pending(file, file.event["clip"])
        if len(self._pending) >= BACKLOG:
            self._fail("the disk is too slow")
        else:
            self._pending[file.event["seq"]] = pending
        if self._is_failing:
            file.event["clip"] = None
        if file.event["seq"] in self._pending:
            self._writer.send(pending)

    def wait_for(self, messages: list[Fields]) -> None:
        """Return once these messages' clips are saved, or are no longer named."""
        for message in messages:
            if message["type"] == "event" and (pending := self._pending.get(message["seq"])):
                pending.is_settled.wait()

    def _save(self, pending: _Pending) -> None:
        event = pending.file.event
        try:
            pending.file.save()
            event["clip"], self._is_failing = pending.name, False
        except OSError as error:
            event["clip"] = None
            self._fail(error.strerror or str(error))
        finally:
            del self._pending[event["seq"]]
            pending.is_settled.set()

    def _fail(self, cause: str) -> None:
        if not self._is_failing:
            log.warning(
                "a clip in %s cannot be written: %s; its event has none, and the node goes on",
                *(self._folder, cause),
            )
        self._is_failing = True

    def close(self) -> None:
        self._writer.close()

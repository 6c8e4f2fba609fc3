"""`rtloc fuse`: a fuser on logs or on live nodes. The clock is here."""

import heapq
import logging
import time
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from math import inf
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryDirectory
from threading import Event

from pipelines.sinks.logs import Sink
from pipelines.sources.log_file import read_log
from rtloc.fusion.clocks import Clocks
from rtloc.fusion.fuser import Fuser
from rtloc.fusion.queue import FAR_OFF, Queue
from rtloc.messages.client import Subscriber
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

TOPICS = ("position/", "bearing/", "event/", "status/")
POLL_SECONDS = 0.02
JUDGING_SECONDS = 2.0
"""Live clocks are compared so often."""


def fuse_logs(name: str, paths: list[Path]) -> Iterator[list[Fields]]:
    """Read the logs once for their clocks, once for their spans of time, and then join them."""
    with TemporaryDirectory() as spool:
        files = [_rereadable(path, Path(spool, str(n))) for n, path in enumerate(paths)]
        clocks = Clocks(remembers=True)
        for file in files:
            for _ in _messages(file, clocks, quietly=True):
                pass
        clocks.judge()

        fuser = Fuser(name)
        clocks.rewind()
        corrected = (_messages(file, clocks, quietly=True) for file in files)
        fuser.troubles = _apart_in_time(chain.from_iterable(corrected))

        clocks.rewind()
        streams = [
            zip(_messages(file, clocks), repeat(f"{path} (log {number})"))
            for number, (path, file) in enumerate(zip(paths, files, strict=True), start=1)
        ]
        for message, source in heapq.merge(*streams, key=lambda item: item[0]["timestamp"]):
            fuser.push(message, source)
            if message["node"] not in fuser.troubles:
                yield fuser.advance(message["timestamp"])
        yield fuser.finish()


def _rereadable(path: Path, folder: Path) -> Path:
    """Copy a pipe into a file in the `folder`."""
    if path.is_file() or path.is_dir() or not path.exists():
        return path
    folder.mkdir()
    with path.open("rb") as pipe, (folder / path.name).open("wb") as file:
        copyfileobj(pipe, file)
    return folder / path.name


def _messages(path: Path, clocks: Clocks, *, quietly: bool = False) -> Iterator[Fields]:
    wanted = (m for m in read_log(path, quietly=quietly) if f"{m['type']}/" in TOPICS)
    return map(clocks.correct, wanted)


def _apart_in_time(messages: Iterable[Fields]) -> dict[str, str]:
    """The nodes that share no moment with any other, while others do."""
    spans: dict[str, tuple[float, float]] = {}
    for message in messages:
        first, last = spans.get(message["node"], (inf, -inf))
        spans[message["node"]] = min(first, message["timestamp"]), max(last, message["timestamp"])
    alone = [
        name
        for name, (first, last) in spans.items()
        if sum(a < last + FAR_OFF and first < b + FAR_OFF for a, b in spans.values()) == 1
    ]
    if len(alone) == len(spans) > 1:
        log.warning(
            "the nodes %s are far off in time, and share no moment; set their clocks by NTP",
            ", ".join(map(repr, alone)),
        )
    return dict.fromkeys(alone if len(alone) < len(spans) else [], "far off")


def fuse_live(
    name: str, subscriber: Subscriber, endpoints: int, stop: Event, duration: float | None
) -> Iterator[list[Fields]]:
    fuser, queue, clocks = Fuser(name), Queue(endpoints), Clocks()
    judge_at = 0.0
    fuser.troubles = queue.troubles
    # Unix time that does not leap when this computer's clock is set.
    shift = time.time() - time.monotonic()
    end = inf if duration is None else time.monotonic() + duration
    while not stop.wait(POLL_SECONDS) and time.monotonic() < end:
        for message, endpoint in subscriber.receive_with_endpoints(0):
            queue.add(clocks.correct(message), endpoint, time.monotonic() + shift)
        if time.monotonic() > judge_at:
            judge_at = time.monotonic() + JUDGING_SECONDS
            clocks.judge(doubted=queue.troubles)
        due, horizon = queue.take(time.monotonic() + shift)
        for message, source in due:
            fuser.push(message, source)
        yield fuser.advance(horizon) if horizon > -inf else []
    for message, source in queue.drain():
        fuser.push(message, source)
    yield fuser.finish()


def send_all(batches: Iterable[list[Fields]], sinks: list[Sink], stop: Event | None = None) -> None:
    for messages in batches:
        for sink in sinks if messages else []:
            sink.send(messages)
        if stop and stop.is_set():
            return

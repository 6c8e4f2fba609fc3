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
from rtloc.fusion.clocks import Clocks
from rtloc.fusion.fuser import Fuser
from rtloc.fusion.notices import Notice
from rtloc.fusion.queue import FAR_OFF, Queue
from rtloc.messages.client import Subscriber
from rtloc.messages.logs import read_log
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

TOPICS = ("position/", "bearing/", "event/", "status/")
POLL_SECONDS = 0.02
JUDGING_SECONDS = 2.0
"""Live clocks are compared after this many seconds."""


def fuse_logs(name: str, paths: list[Path]) -> Iterator[list[Fields]]:
    """Read the logs once for their clocks, once for their spans of time, and then join them."""
    with TemporaryDirectory() as spool:
        files = [_rereadable(path, Path(spool, str(n))) for n, path in enumerate(paths)]
        clocks = Clocks(remembers=True)
        for file in files:
            for _ in _notices(file, clocks, quietly=True):
                pass
        clocks.judge()

        fuser = Fuser(name)
        clocks.rewind()
        corrected = (_notices(file, clocks, quietly=True) for file in files)
        fuser.troubles = _apart_in_time(chain.from_iterable(corrected))

        clocks.rewind()
        streams = [
            zip(_notices(file, clocks), repeat(f"{path} (log {number})"))
            for number, (path, file) in enumerate(zip(paths, files, strict=True), start=1)
        ]
        for notice, source in heapq.merge(*streams, key=lambda item: item[0].timestamp):
            fuser.push(notice, source)
            if notice.node not in fuser.troubles:
                yield fuser.advance(notice.timestamp)
        yield fuser.finish()


def _rereadable(path: Path, folder: Path) -> Path:
    """Copy a pipe into a file in the `folder`."""
    if path.is_file() or path.is_dir() or not path.exists():
        return path
    folder.mkdir()
    with path.open("rb") as pipe, (folder / path.name).open("wb") as file:
        copyfileobj(pipe, file)
    return folder / path.name


def _notices(path: Path, clocks: Clocks, *, quietly: bool = False) -> Iterator[Notice]:
    wanted = (m for m in read_log(path, quietly=quietly) if f"{m.type}/" in TOPICS)
    return (clocks.correct(Notice.of(message)) for message in wanted)


def _apart_in_time(notices: Iterable[Notice]) -> dict[str, str]:
    """The nodes that share no moment with any other, while others do."""
    spans: dict[str, tuple[float, float]] = {}
    for notice in notices:
        first, last = spans.get(notice.node, (inf, -inf))
        spans[notice.node] = min(first, notice.timestamp), max(last, notice.timestamp)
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
        for decoded, endpoint in subscriber.receive_decoded(0):
            notice = clocks.correct(Notice.of(decoded.message))
            queue.add(notice, endpoint, time.monotonic() + shift)
        if time.monotonic() > judge_at:
            judge_at = time.monotonic() + JUDGING_SECONDS
            clocks.judge(doubted=queue.troubles)
        due, horizon = queue.take(time.monotonic() + shift)
        for notice, source in due:
            fuser.push(notice, source)
        yield fuser.advance(horizon) if horizon > -inf else []
    for notice, source in queue.drain():
        fuser.push(notice, source)
    yield fuser.finish()


def send_all(batches: Iterable[list[Fields]], sinks: list[Sink], stop: Event | None = None) -> None:
    for messages in batches:
        for sink in sinks if messages else []:
            sink.send(messages)
        if stop and stop.is_set():
            return

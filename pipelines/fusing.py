"""`rtloc fuse`: a fuser on logs or on live nodes. The clock is here."""

import heapq
import logging
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from math import inf
from pathlib import Path
from threading import Event

from pipelines.sinks.logs import Sink
from pipelines.sources.log_file import read_log
from rtloc.fusion.fuser import Fuser
from rtloc.fusion.queue import FAR_OFF, Queue
from rtloc.messages.client import Subscriber
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

TOPICS = ("position/", "bearing/", "status/")
POLL_SECONDS = 0.02


def fuse_logs(name: str, paths: list[Path]) -> Iterator[list[Fields]]:
    fuser = Fuser(name)
    fuser.troubles = _apart_in_time(paths)
    streams = (_from(path, number) for number, path in enumerate(paths, 1))
    for message, source in heapq.merge(*streams, key=lambda item: item[0]["timestamp"]):
        fuser.push(message, source)
        if message["node"] not in fuser.troubles:
            yield fuser.advance(message["timestamp"])
    yield fuser.finish()


def _from(path: Path, number: int) -> Iterator[tuple[Fields, str]]:
    wanted = (m for m in read_log(path) if f"{m['type']}/" in TOPICS)
    return ((message, f"{path} (log {number})") for message in wanted)


def _apart_in_time(paths: list[Path]) -> dict[str, str]:
    """The nodes that share no moment with any other, while others do."""
    spans: dict[str, tuple[float, float]] = {}
    for message in chain.from_iterable(read_log(path, quietly=True) for path in paths):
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
    fuser, queue = Fuser(name), Queue(endpoints)
    fuser.troubles = queue.troubles
    # Unix time that does not leap when this computer's clock is set.
    shift = time.time() - time.monotonic()
    end = inf if duration is None else time.monotonic() + duration
    while not stop.wait(POLL_SECONDS) and time.monotonic() < end:
        for message, endpoint in subscriber.receive_with_endpoints(0):
            queue.add(message, endpoint, time.monotonic() + shift)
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

"""`rtloc fuse`: a fuser on logs or on live nodes. The clock is here."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from math import inf
from pathlib import Path
from threading import Event

from pipelines.merging import Merger, apart_in_time
from pipelines.sinks.logs import Sink
from rtloc.fusion.clocks import Clocks
from rtloc.fusion.fuser import Fuser
from rtloc.fusion.notices import Notice
from rtloc.fusion.queue import Queue
from rtloc.messages.client import Subscriber
from rtloc.messages.logs import read_log
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

TOPICS = ("position/", "bearing/", "event/", "status/")
LATEST = 1e11
"""No Unix time is later, which is in the year 5138."""
POLL_SECONDS = 0.02
JUDGING_SECONDS = 2.0
"""Live clocks are compared after this many seconds."""


def fuse_logs(name: str, paths: list[Path]) -> Iterator[list[Fields]]:
    """Read all the logs, which shows their clocks, and then join them."""
    with closing(Merger()) as merger:
        for number, path in enumerate(paths, start=1):
            wanted = (message for message in read_log(path) if f"{message.type}/" in TOPICS)
            merger.add(path, number, filter(_has_usable_time, map(Notice.of, wanted)))
        fuser = Fuser(name)
        for runs in merger.rounds():
            fuser.troubles = apart_in_time(runs)
            for notice, source in merger.in_order(runs):
                fuser.push(notice, source)
                if notice.node not in fuser.troubles:
                    yield fuser.advance(notice.timestamp)
            yield fuser.end_round()
        yield fuser.finish()


def _has_usable_time(notice: Notice) -> bool:
    is_usable = abs(notice.timestamp) < LATEST and abs(notice.t) < LATEST
    if not is_usable:
        log.warning("a %s of node %r has an absurd time, and is left out", notice.type, notice.node)
    return is_usable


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
            if _has_usable_time(notice := Notice.of(decoded.message)):
                queue.add(clocks.correct(notice), endpoint, time.monotonic() + shift)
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

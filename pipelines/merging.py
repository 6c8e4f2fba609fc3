"""Puts the messages of several logs into one order of time. Each log is a series of runs."""

import logging
import pickle
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from rtloc.fusion.clocks import Clocks
from rtloc.fusion.notices import Notice
from rtloc.fusion.queue import FAR_OFF
from rtloc.fusion.runs import Run

log = logging.getLogger(__name__)


class Merger:
    """Keeps the messages in a temporary file, and only their times in memory."""

    def __init__(self) -> None:
        self._spool = TemporaryFile()  # noqa: SIM115
        self._clocks = Clocks(remembers=True)
        self._timestamps: dict[Run, array[float]] = {}
        self._sources: dict[Run, str] = {}
        self._places: dict[Run, array[int]] = {}

    def close(self) -> None:
        self._spool.close()

    def add(self, path: Path, number: int, notices: Iterable[Notice]) -> None:
        source = f"{path} (log {number})"
        for notice in notices:
            run = self._clocks.note(notice)
            self._sources.setdefault(run, source)
            self._timestamps.setdefault(run, array("d")).append(notice.timestamp)
            self._places.setdefault(run, array("q")).append(self._spool.tell())
            pickle.dump((notice, source), self._spool)

    def rounds(self) -> list[list[Run]]:
        """Correct the clocks, and give the runs. Those of a node whose times repeat come apart."""
        self._clocks.judge()
        rounds: list[list[Run]] = [[]]
        for run in _without_strays(self._clocks.runs):
            free = [runs for runs in rounds if not any(self._repeats(run, other) for other in runs)]
            if not free:
                log.warning(
                    "node %r has runs whose times repeat, so they are joined with the others' in "
                    "the order of the logs; fuse each run alone, or give it a start time",
                    run.node,
                )
                rounds.append([])
            (free or rounds[-1:])[0].append(run)
        return rounds

    def _repeats(self, one: Run, other: Run) -> bool:
        """Two logs with one name at one time are of two nodes, which the fuser refuses."""
        is_same_node = one.node == other.node and self._sources[one] == self._sources[other]
        return is_same_node and _overlap(one, other) > FAR_OFF

    def in_order(self, runs: list[Run]) -> Iterator[tuple[Notice, object]]:
        """Give the runs' messages with corrected timestamps, each with its log."""
        if not runs:
            return
        timestamps = np.concatenate([np.subtract(self._timestamps[run], run.ahead) for run in runs])
        places = np.concatenate([self._places[run] for run in runs])
        aheads = np.repeat([run.ahead for run in runs], [run.messages for run in runs])
        for index in timestamps.argsort(kind="stable"):
            self._spool.seek(places[index])
            notice, source = pickle.load(self._spool)
            yield notice.earlier_by(aheads.item(index)), source


def _without_strays(runs: list[Run]) -> list[Run]:
    """Leave out single messages whose time lies outside all their node's proper runs."""
    kept = []
    for run in runs:
        proper = [other for other in runs if other.node == run.node and other.messages > 1]
        if run.messages == 1 and proper and all(_overlap(run, one) < -FAR_OFF for one in proper):
            log.warning(
                "a message of node %r has a time that fits no other; it is left out", run.node
            )
        else:
            kept.append(run)
    return kept


def _overlap(one: Run, other: Run) -> float:
    begins = max(one.first - one.ahead, other.first - other.ahead)
    return min(one.last - one.ahead, other.last - other.ahead) - begins


def apart_in_time(runs: list[Run]) -> dict[str, str]:
    """Give the nodes that share no moment with any other, while others do."""
    nodes = list(dict.fromkeys(run.node for run in runs))
    in_company = {
        one.node
        for one in runs
        if any(other.node != one.node and _overlap(one, other) > -FAR_OFF for other in runs)
    }
    if len(nodes) > 1 and not in_company:
        log.warning(
            "the nodes %s are far off in time, and share no moment; set their clocks by NTP",
            ", ".join(map(repr, nodes)),
        )
    return {node: "far off" for node in nodes if in_company and node not in in_company}

"""Running nodes: their newest messages for tabs to fetch at their own pace, and their history."""

import secrets
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import TypeAlias

from pipelines.dashboard.chapters import CHAPTER_BYTES
from pipelines.dashboard.clock import MOST_NODES
from pipelines.dashboard.history import History, Past
from pipelines.dashboard.talk import OF_TALK, Talk
from pipelines.sinks.logs import json_lines
from rtloc.messages.types import Fields

KEPT = 600
"""Some seconds' worth. A tab that asks less often misses the oldest, and holds up nobody."""
DRAWN = ("position", "bearing", "rejected", "track", "bearing_track", "event")
MOST_CHAPTERS = 1500
"""The history holds this many, which is two hours of unbroken talk in about 40 MB."""
QUICKEST_COMPRESSION = 1
WATCHED_WITHIN = 2.0
"""A tab is open if it has asked for anything within this many seconds."""

Tap: TypeAlias = Callable[[list[Fields]], None]


@dataclass
class _Node:
    """What is known of one node."""

    heard: float = 0.0
    status: Fields | None = None
    lost: int = 0
    talk: Talk = field(default_factory=Talk)
    next_seq: dict[str, int] = field(default_factory=dict)


class Feed:
    """A sink. It may be written to and read from any threads."""

    def __init__(self) -> None:
        self.malformed = 0
        self.has_ended = False
        """Whether its recording has."""
        self._last_asked = -inf
        self._recent: deque[tuple[float, Fields]] = deque(maxlen=KEPT)
        self._nodes: dict[str, _Node] = {}
        self._count = 0
        self._run = secrets.token_hex(4)
        self._history = History()
        self._lines = bytearray()
        """Those since the history's last chapter."""
        self._taps: list[Tap] = []
        self._lock = threading.Lock()

    @property
    def is_watched(self) -> bool:
        return bool(self._taps) or time.monotonic() - self._last_asked < WATCHED_WITHIN

    @contextmanager
    def tapped(self, tap: Tap) -> Iterator[None]:
        """Show it every message meanwhile. It must not wait."""
        with self._lock:
            self._taps.append(tap)
        try:
            yield
        finally:
            with self._lock:
                self._taps.remove(tap)

    def send(self, messages: list[Fields]) -> None:
        with self._lock:
            for tap in self._taps:
                tap(messages)
            for message in messages:
                if message["type"] in (*DRAWN, *OF_TALK, "status"):
                    # The page has no use for this matrix, which can be most of a message.
                    lean = message | {"tau_cov": []} if "tau_cov" in message else message
                    self._remember(json_lines([lean]))
                    self._note(lean)

    def _remember(self, line: bytes) -> None:
        self._history.note(line)
        self._lines += line
        if len(self._lines) >= CHAPTER_BYTES:
            packed = zlib.compress(self._lines, QUICKEST_COMPRESSION)
            self._history.end_chapter(partial(zlib.decompress, packed))
            self._lines.clear()
            if len(self._history.past.chapters) > MOST_CHAPTERS:
                self._history.forget_first_chapter()

    def _note(self, message: Fields) -> None:
        # Taking a node out and putting it back keeps the longest silent one first.
        node = self._nodes[message["node"]] = self._nodes.pop(message["node"], _Node())
        if len(self._nodes) > MOST_NODES:
            del self._nodes[next(iter(self._nodes))]
        kind, seq = message["type"], message["seq"]
        if seq < node.next_seq.get(kind, 0):
            # It has restarted.
            node.next_seq.clear()
            node.talk = Talk()
        node.lost += seq - node.next_seq.get(kind, seq)
        node.next_seq[kind], node.heard = seq + 1, time.monotonic()
        if kind == "status":
            node.status = message
        elif kind in OF_TALK:
            node.talk.note(message)
        else:
            numbered = {"number": self._history.events_so_far} if kind == "event" else {}
            self._recent.append((node.heard, message | numbered))
            self._count += 1

    def past(self) -> Past:
        self._last_asked = time.monotonic()
        with self._lock:
            past = self._history.past.copy()
            past.chapters.append(self._history.chapter_so_far(partial(bytes, bytes(self._lines))))
        return past

    def since(self, cursor: str) -> Fields:
        """All that a tab needs, given the cursor of its last answer."""
        run, _, seen = cursor.partition("-")
        now = self._last_asked = time.monotonic()
        with self._lock:
            known = run == self._run and seen.isascii() and seen.isdigit() and len(seen) < 20
            new = self._count - int(seen) if known else KEPT
            recent = list(self._recent)[-new:] if new > 0 else []
            nodes = [_summary_of(name, node, now) for name, node in sorted(self._nodes.items())]
            return {
                "cursor": f"{self._run}-{self._count}",
                "end": self._history.past.end,
                "malformed": self.malformed,
                "messages": [message | {"age": now - heard} for heard, message in recent],
                "nodes": nodes,
            }


def _summary_of(name: str, node: _Node, now: float) -> Fields:
    return {
        "name": name,
        "age": now - node.heard,
        "lost": node.lost,
        "status": node.status,
        "talk": node.talk.summary(),
    }

"""The newest messages, kept for tabs to fetch at their own pace."""

import secrets
import threading
import time
from collections import deque
from dataclasses import dataclass, field

from pipelines.dashboard.talk import Talk
from rtloc.messages.client import Subscriber
from rtloc.messages.types import Fields

KEPT = 600
"""Some seconds' worth. A tab that asks less often misses the oldest, and holds up nobody."""
MOST_NODES = 32
SHOWN = ("position", "bearing", "rejected", "track", "bearing_track", "event", "status")
OF_TALK = ("source", "turn")


@dataclass
class _Node:
    """What is known of one node."""

    heard: float = 0.0
    status: Fields | None = None
    lost: int = 0
    talk: Talk = field(default_factory=Talk)
    next_seq: dict[str, int] = field(default_factory=dict)


class Feed:
    """Listens from a thread of its own."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._recent: deque[tuple[float, Fields]] = deque(maxlen=KEPT)
        self._nodes: dict[str, _Node] = {}
        self._count, self._run = 0, secrets.token_hex(4)
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self) -> None:
        while not self._closed.is_set():
            messages = self._subscriber.receive(0.1)
            with self._lock:
                for message in messages:
                    if message["type"] in SHOWN + OF_TALK:
                        self._note(message)
        self._subscriber.close()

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
            self._recent.append((node.heard, {k: v for k, v in message.items() if k != "tau_cov"}))
            self._count += 1

    def since(self, cursor: str) -> Fields:
        """All that a tab needs, given the cursor of its last answer."""
        run, _, seen = cursor.partition("-")
        now = time.monotonic()
        with self._lock:
            known = run == self._run and seen.isascii() and seen.isdigit() and len(seen) < 20
            new = self._count - int(seen) if known else KEPT
            recent = list(self._recent)[-new:] if new > 0 else []
            return {
                "cursor": f"{self._run}-{self._count}",
                "malformed": self._subscriber.malformed,
                "messages": [message | {"age": now - heard} for heard, message in recent],
                "nodes": [
                    {
                        "name": name,
                        "age": now - n.heard,
                        "lost": n.lost,
                        "status": n.status,
                        "talk": n.talk.summary(),
                    }
                    for name, n in sorted(self._nodes.items())
                ],
            }

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

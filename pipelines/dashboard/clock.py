"""Lays the runs of any nodes on one timeline, on which the first run keeps its own `t`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

MOST_NODES = 32
SLACK = 3.0
"""A node's time may lie this many seconds behind the others'. Beyond that, it has stood still."""


@dataclass(frozen=True)
class _Anchor:
    """Where one node's run lies."""

    offset: float
    latest_t: float


@dataclass
class Clock:
    """Takes messages in the order in which they came."""

    end: float = 0.0
    runs: int = 0
    _anchors: dict[str, _Anchor] = field(default_factory=dict)

    def place(self, node: str, t: float) -> float:
        """Give a message's moment. A node that is new, or has restarted, goes on from the end."""
        anchor = self._anchors.pop(node, None)
        if anchor and anchor.latest_t <= t and t + anchor.offset >= self.end - SLACK:
            offset = anchor.offset
        else:
            offset = self.end - t if self.runs else 0.0
            self.runs += 1
        self._anchors[node] = _Anchor(offset, t)
        if len(self._anchors) > MOST_NODES:
            del self._anchors[next(iter(self._anchors))]
        self.end = max(self.end, t + offset)
        return t + offset

    def copy(self) -> Clock:
        return replace(self, _anchors=dict(self._anchors))

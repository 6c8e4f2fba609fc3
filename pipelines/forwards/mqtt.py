"""Messages to an MQTT broker. Each node has a connection, since each needs its own last will."""

import logging
import time
from dataclasses import dataclass
from math import inf
from threading import Event, Lock

from pydantic_core import to_json

from pipelines.forwards.addresses import Address
from pipelines.forwards.broker import Connection, require_welcome
from pipelines.forwards.names import mqtt_level
from pipelines.forwards.states import NodeState
from rtloc.errors import InputError, RtlocError
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

MOST_NODES = 64
GONE_AFTER = 5.0
"""A live node that has sent a status is offline after this many seconds without a message."""
REPLAY_PATIENCE = 60.0
"""A replay waits this many seconds for a broker, and then fails."""
LIVE_FAREWELL = 0.5
"""At its end, a live node waits this many seconds for the last receipts."""


@dataclass
class _Forwarded:
    """One node."""

    state: NodeState
    connection: Connection
    heard: float = 0.0


class MqttSink:
    """It waits for the broker, so a live node must call it from a queue."""

    def __init__(
        self, address: Address, stop: Event, *, is_live: bool, is_discoverable: bool
    ) -> None:
        self._address = address
        self._stop = stop
        self._is_live = is_live
        self._is_discoverable = is_discoverable
        self._nodes: dict[str, _Forwarded] = {}
        self._closed = Event()
        self._lock = Lock()
        try:
            require_welcome(address)
        except RtlocError as error:
            if isinstance(error, InputError) or not is_live:
                raise
            log.warning("%s. The node goes on, and tries again", error)

    def send(self, messages: list[Fields]) -> None:
        """An empty batch only tells that time has passed."""
        with self._lock:
            for message in messages:
                if not self._closed.is_set() and (node := self._node_named(message["node"])):
                    self._forward(node, message)
            if self._is_live and not self._closed.is_set():
                self._expire(spared={message["node"] for message in messages})

    def _node_named(self, name: str) -> _Forwarded | None:
        if name not in self._nodes and len(self._nodes) < MOST_NODES:
            state = NodeState(self._address.prefix, name, is_discoverable=self._is_discoverable)
            will = f"{state.topic}/online", to_json(False)
            self._nodes[name] = _Forwarded(state, Connection(self._address, will))
            if len(self._nodes) == MOST_NODES:
                log.warning("%s gets only the first %d nodes", self._address, MOST_NODES)
        return self._nodes.get(name)

    def _forward(self, node: _Forwarded, message: Fields) -> None:
        if self._is_live:
            node.connection.wait(inf, self._closed)
        elif not node.connection.wait(REPLAY_PATIENCE, self._stop):
            self._fail()
        if message["type"] != "status":
            topic = f"{node.state.topic}/{mqtt_level(message['type'])}"
            node.connection.publish(topic, to_json(message, inf_nan_mode="null"))
        node.state.note(message)
        node.connection.retain(node.state.retained())
        node.heard = time.monotonic()

    def _expire(self, spared: set[str]) -> None:
        """The will speaks only for us. A node at the far end of a bridge can vanish too."""
        for name, node in self._nodes.items():
            is_silent = name not in spared and time.monotonic() - node.heard > GONE_AFTER
            if is_silent and node.state.status and node.state.is_online:
                node.state.go_offline()
                node.connection.retain(node.state.retained())

    def _fail(self) -> None:
        """A replay can be run again, so it fails where a live node would go on."""
        self._closed.set()
        if not self._stop.is_set():
            raise RtlocError(f"{self._address} takes no more messages; mend it, and run this again")

    def close(self) -> None:
        is_hurried = self._is_live or self._stop.is_set() or self._closed.is_set()
        self._closed.set()
        with self._lock:
            for node in self._nodes.values():
                node.state.go_offline()
                node.connection.retain(node.state.retained())
        deadline = time.monotonic() + (LIVE_FAREWELL if is_hurried else REPLAY_PATIENCE)
        is_whole = True
        for node in self._nodes.values():
            is_whole &= node.connection.wait(deadline - time.monotonic(), Event(), unconfirmed=0)
            node.connection.close()
        if not is_whole and not is_hurried:
            self._fail()

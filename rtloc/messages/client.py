"""Subscribes to nodes."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from os import PathLike
from typing import TypeAlias

import zmq

from rtloc.errors import InputError
from rtloc.messages.handshakes import Monitor, is_readable
from rtloc.messages.keys import read_key_pair, read_public_key
from rtloc.messages.types import DEFAULT_ENDPOINT, Fields, Message
from rtloc.messages.wire import LARGEST_MESSAGE, Decoded, decode

log = logging.getLogger(__name__)

KeyFile: TypeAlias = str | PathLike[str]
REDIAL_AFTER = 0.3
"""ZeroMQ gives up on a peer that sent too much or refused our key. We dial it again after this
many seconds."""
MOST_AT_ONCE = 256
"""No more messages are taken from one node before the next gets its turn."""
POLL_SECONDS = 0.1


def subscribe(
    *endpoints: str,
    topic: str = "",
    timeout: float | None = None,
    key: KeyFile | None = None,
    server_key: KeyFile | Sequence[KeyFile] | None = None,
) -> Iterator[Message]:
    """Yield the messages of nodes; by default, of the one on this computer.

    `topic` is a prefix such as "position/". The loop ends after `timeout` seconds without a
    message, or never. Nodes may start late and restart; what cannot be decoded is skipped. For
    CURVE, `key` is this client's secret key file and `server_key` the nodes' public one, or a list
    with one for each endpoint. A refused key is logged as a warning. The connection opens with
    the loop; use it from one thread.
    """
    with closing(_batches(endpoints, topic, timeout, key, server_key)) as batches:
        for batch in batches:
            yield from batch


async def subscribe_async(
    *endpoints: str,
    topic: str = "",
    timeout: float | None = None,
    key: KeyFile | None = None,
    server_key: KeyFile | Sequence[KeyFile] | None = None,
) -> AsyncIterator[Message]:
    """Do as `subscribe` does, for `async for`. The sockets live on a thread of their own."""
    batches = _batches(endpoints, topic, timeout, key, server_key)
    thread, loop = ThreadPoolExecutor(1), asyncio.get_running_loop()
    try:
        while (batch := await loop.run_in_executor(thread, next, batches, None)) is not None:
            for message in batch:
                yield message
    finally:
        thread.submit(batches.close)
        thread.shutdown(wait=False)


def _batches(
    endpoints: Sequence[str],
    topic: str,
    timeout: float | None,
    key: KeyFile | None,
    server_key: KeyFile | Sequence[KeyFile] | None,
) -> Generator[list[Message], None, None]:
    """Yield what has arrived, which may be nothing, at least every POLL_SECONDS."""
    servers = [server_key] if isinstance(server_key, str | PathLike) else server_key or []
    with closing(Subscriber(endpoints, [topic], key, servers)) as subscriber:
        patience = min(POLL_SECONDS, timeout or POLL_SECONDS)
        last = time.monotonic()
        while timeout is None or time.monotonic() - last < timeout:
            batch = [decoded.message for decoded, _ in subscriber.receive_decoded(patience)]
            yield batch
            if batch:
                last = time.monotonic()


class Subscriber:
    """Receives the messages of some nodes, and counts those that it had to skip."""

    def __init__(
        self,
        endpoints: Sequence[str],
        topics: Sequence[str] = (),
        key: KeyFile | None = None,
        server_keys: Sequence[KeyFile] = (),
    ) -> None:
        endpoints = endpoints or [DEFAULT_ENDPOINT]
        if bool(key) != bool(server_keys) or len(server_keys) not in (0, 1, len(endpoints)):
            raise InputError("give your own key and a server key: one, or one for each endpoint")
        own = read_key_pair(key) if key else None
        servers = [read_public_key(path) for path in server_keys] * len(endpoints)
        self.malformed = 0
        self._poller = zmq.Poller()
        self._links: list[_Link] = []
        try:
            for index, endpoint in enumerate(endpoints):
                self._links.append(link := _Link(endpoint))
                if own:
                    link.socket.curve_publickey, link.socket.curve_secretkey = own
                    link.socket.curve_serverkey = servers[index]
                for topic in topics or [""]:
                    link.socket.subscribe(topic)
                link.socket.connect(endpoint)
                self._poller.register(link.socket, zmq.POLLIN)
        except zmq.ZMQError:
            self.close()
            raise InputError(
                f"{endpoint} is no endpoint; write it like {DEFAULT_ENDPOINT}"
            ) from None

    def receive(self, timeout: float) -> list[Fields]:
        """Give what has arrived, after waiting up to `timeout` seconds for the first message."""
        return [decoded.fields for decoded, _ in self.receive_decoded(timeout)]

    def receive_decoded(self, timeout: float) -> list[tuple[Decoded, str]]:
        """Do the same, and give each message with the endpoint that it came from."""
        self._poller.poll(round(1000 * timeout))
        messages = []
        for link in self._links:
            for frames in link.take():
                try:
                    messages.append((decode(frames), link.endpoint))
                except ValueError:
                    self.malformed += 1
        return messages

    def close(self) -> None:
        for link in self._links:
            link.close()


class _Link:
    """The connection to one node."""

    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        context: zmq.SyncContext = zmq.Context.instance()
        self.socket = context.socket(zmq.SUB)
        self.socket.linger = 0
        self.socket.maxmsgsize = LARGEST_MESSAGE
        self.socket.ipv6 = "[" in endpoint
        # These find a node that lost power, and so never closed the connection, in half a minute.
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = 10
        self.socket.tcp_keepalive_intvl = 2
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = Monitor(self.socket, events)
        self._redial_at = float("inf")

    def take(self) -> list[list[bytes]]:
        taken: list[list[bytes]] = []
        while len(taken) < MOST_AT_ONCE and is_readable(self.socket):
            taken.append(self.socket.recv_multipart())
        events = self._monitor.events()
        for event in events:
            if event == zmq.EVENT_DISCONNECTED:
                self._redial_at = time.monotonic() + REDIAL_AFTER
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._redial_at = float("inf")
        for refused in self._monitor.new_failures(events):
            log.warning("%s %s", self.endpoint, self._explain(refused=refused))
        if not taken and time.monotonic() > self._redial_at:
            self._redial_at = float("inf")
            self.socket.disconnect(self.endpoint)
            self.socket.connect(self.endpoint)
        return taken

    def _explain(self, *, refused: bool) -> str:
        if refused:
            return "refuses our key; start that node with our .key file in --allow"
        if self.socket.mechanism == zmq.CURVE:
            return (
                "hangs up: the server key is not that node's, or it runs without --key; "
                "give the .key file of the key that it was started with, or no keys"
            )
        return "hangs up: if that node was started with --key, give --key and --server-key"

    def close(self) -> None:
        self._monitor.close()
        self.socket.close()

"""Why a peer could not connect. ZeroMQ tells only a socket's monitor, and retries in silence."""

from typing import cast
from uuid import uuid4

import zmq
from zmq.utils.monitor import recv_monitor_message

EVENTS = int(zmq.EVENTS)
POLLIN = int(zmq.POLLIN)
REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
MISMATCHED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
HUNG_UP = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
HANDSHAKES = REFUSED | MISMATCHED | HUNG_UP | zmq.EVENT_HANDSHAKE_SUCCEEDED


def is_readable(socket: zmq.SyncSocket) -> bool:
    """Tell whether a message waits. It is much quicker than `poll`, which sets up a poller."""
    return bool(cast(int, socket.getsockopt(EVENTS)) & POLLIN)


class Monitor:
    """The events of a socket. Make it before the socket binds or connects."""

    def __init__(self, socket: zmq.SyncSocket, further_events: int = 0) -> None:
        self._socket = socket
        self._events = socket.get_monitor_socket(HANDSHAKES | further_events, f"inproc://{uuid4()}")
        self._hang_ups = 0
        self._told: set[bool] = set()

    def events(self) -> list[int]:
        events = []
        while is_readable(self._events):
            events.append(int(recv_monitor_message(self._events)["event"]))
        return events

    def new_failures(self, events: list[int]) -> list[bool]:
        """Tell for each new kind of failure since the last success whether a key was refused.

        The side that finds a mismatch hangs up on the other. So does a peer that quits, but once.
        """
        news = []
        for event in events:
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._hang_ups, self._told = 0, set()
            self._hang_ups += event == HUNG_UP
            failed = event in (REFUSED, MISMATCHED) or (event == HUNG_UP and self._hang_ups > 1)
            if failed and (event == REFUSED) not in self._told:
                self._told.add(event == REFUSED)
                news.append(event == REFUSED)
        return news

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(0)

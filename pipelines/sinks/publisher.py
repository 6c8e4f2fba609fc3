"""Messages out over ZeroMQ."""

import logging
import re
import socket as sockets
import time
from contextlib import suppress
from pathlib import Path
from threading import Event

import zmq
from zmq.auth.thread import ThreadAuthenticator

from rtloc.errors import InputError, RtlocError
from rtloc.messages.handshakes import Monitor, is_readable
from rtloc.messages.keys import read_key_pair, read_public_key
from rtloc.messages.types import DEFAULT_ENDPOINT, Fields
from rtloc.messages.wire import encode

log = logging.getLogger(__name__)

LINGER_MS = 300
"""At the end, what is still unsent gets this many milliseconds to leave."""
POLL_MS = 100
"""A wait looks for a request to stop after this many milliseconds."""
SETTLE_SECONDS = 0.15
"""For a subscriber's further topics to follow its first."""
LARGEST_SUBSCRIPTION = 4096
LOCAL = re.compile(r"(ipc|inproc)://.*|tcp://(127(\.\d+){3}|\[::1\]):.*")


class _AllowList:
    """The clients' public keys, for ZeroMQ's authenticator to ask."""

    def __init__(self, paths: list[Path]) -> None:
        files = [
            f for path in paths for f in (sorted(path.glob("*.key")) if path.is_dir() else [path])
        ]
        self._keys = {read_public_key(file) for file in files}
        if not self._keys:
            raise InputError("no client is allowed; give --allow a .key file or a folder of them")

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys


class Publisher:
    """It never waits for a subscriber, unless `wait_for` has been called."""

    def __init__(
        self, endpoint: str, stop: Event, key: Path | None = None, allow: list[Path] | None = None
    ) -> None:
        if allow and not key:
            raise InputError("--allow needs the node's own --key; make one with `rtloc keys`")
        _require_free(endpoint)
        secrets = (read_key_pair(key), _AllowList(allow or [])) if key else None
        self._stop, self._lossless = stop, False
        self._context: zmq.SyncContext = zmq.Context()
        self._socket = socket = self._context.socket(zmq.XPUB)
        socket.linger, socket.maxmsgsize, socket.xpub_verbose = LINGER_MS, LARGEST_SUBSCRIPTION, 1
        socket.ipv6 = "[" in endpoint
        self._monitor, self._warned = Monitor(socket), set[bool]()
        self._authenticator = None
        if secrets:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", secrets[1])
            socket.curve_publickey, socket.curve_secretkey = secrets[0]
            socket.curve_server = True
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            if error.errno == zmq.EADDRINUSE:
                raise _in_use(endpoint) from None
            raise InputError(
                f"cannot publish on {endpoint}: {zmq.strerror(error.errno or 0)}; "
                f"write an address of this computer, like {DEFAULT_ENDPOINT}"
            ) from None
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        if not secrets and not LOCAL.fullmatch(self.endpoint):
            log.warning("anyone on the network can read %s; restrict it with --key", self.endpoint)

    def wait_for(self, subscribers: int) -> None:
        """Hold until they are there, and then lose nothing: go at the slowest one's pace."""
        peers: set[object] = set()
        while len(peers) < subscribers and not self._stop.is_set():
            self._warn_of_strangers()
            if self._socket.poll(POLL_MS):
                frame = self._socket.recv(copy=False)
                if frame.bytes[:1] == b"\1":
                    peers.add(_peer_of(frame))
        time.sleep(SETTLE_SECONDS)
        self._lossless = True
        self._socket.xpub_nodrop, self._socket.sndtimeo = 1, POLL_MS

    def send(self, messages: list[Fields]) -> None:
        # Subscriptions pile up unless they are read.
        while is_readable(self._socket):
            self._socket.recv()
        self._warn_of_strangers()
        for message in messages:
            frames = encode(message)
            while not self._try(frames) and not self._stop.is_set():
                pass

    def _warn_of_strangers(self) -> None:
        """Once for each kind: a stranger must not fill the journal."""
        for refused in set(self._monitor.new_failures(self._monitor.events())) - self._warned:
            self._warned.add(refused)
            if refused:
                trouble = "has a key that is not listed; to admit it, add its .key file to --allow"
            elif self._authenticator:
                trouble = "has no key, or the wrong server key; give it --key and our .key file"
            else:
                trouble = (
                    "cannot connect. If it uses keys, drop them, or start this node with --key"
                )
            log.warning("a client of %s %s", self.endpoint, trouble)

    def _try(self, frames: list[bytes]) -> bool:
        with suppress(zmq.Again):
            self._socket.send_multipart(frames)
            return True
        return False

    def close(self) -> None:
        self._monitor.close()
        if self._authenticator:
            self._authenticator.stop()
        self._socket.close(-1 if self._lossless and not self._stop.is_set() else LINGER_MS)
        self._context.term()


def _in_use(endpoint: str) -> RtlocError:
    return RtlocError(
        f"{endpoint} is in use; stop the other node, or choose another with --publish"
    )


def _require_free(endpoint: str) -> None:
    """ZeroMQ deletes whatever is at an ipc path, even another node's socket."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not endpoint.startswith("ipc://") or not (path.exists() or path.is_symlink()):
        return
    if not path.is_socket():
        raise InputError(f"{path} exists and is no socket; publish on another path")
    with sockets.socket(sockets.AF_UNIX) as probe, suppress(ConnectionRefusedError):
        probe.settimeout(1)
        probe.connect(str(path))
        raise _in_use(endpoint)


def _peer_of(frame: zmq.Frame) -> object:
    """What tells one subscriber's topics from another subscriber."""
    try:
        return frame.get(zmq.SRCFD)
    except zmq.ZMQError:
        return object()

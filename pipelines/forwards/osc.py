"""Messages as OSC 1.0 datagrams, whose arguments have fixed places and types."""

import logging
import socket
from collections.abc import Iterator
from math import nan
from typing import Any

from pythonosc.osc_message_builder import OscMessageBuilder

from pipelines.forwards.addresses import Address
from pipelines.forwards.names import osc_part
from rtloc.errors import InputError
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

ARGUMENTS = {
    "position": ("x", "y", "z", "confidence"),
    "bearing": ("bearing", "elevation", "confidence"),
    "source": ("id", "x", "y", "z", "bearing", "leading", "state", "zone"),
    "track": ("id", "x", "y", "z", "vx", "vy", "state"),
    "bearing_track": ("id", "bearing", "elevation", "state"),
    "event": ("x", "y", "z", "bearing", "duration", "confidence"),
    "turn": ("source", "duration", "zone"),
    "rejected": ("reason",),
    "status": ("state",),
}
OF_A_VIEW = ("pan", "tilt", "distance")
INTEGERS = ("id", "source", "leading")
TEXTS = ("state", "zone", "reason")
INTEGER_LIMIT = 2**31
FLOAT_LIMIT = 1e38


class OscSink:
    """UDP waits for nobody, and does not tell what is lost."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._root = "/" + "/".join(map(osc_part, address.prefix.split("/")))
        self._has_warned = False
        try:
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
        except OSError:
            raise InputError(f"--forward: there is no host {address.host}; check it") from None
        # Most programs for OSC listen on IPv4 alone.
        family, kind, _, _, target = min(found, key=lambda one: one[0] != socket.AF_INET)
        self._target: Any = target
        self._socket = socket.socket(family, kind)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

    def send(self, messages: list[Fields]) -> None:
        try:
            for message in messages:
                for datagram in self._datagrams_of(message):
                    self._socket.sendto(datagram, self._target)
        except OSError as error:
            if not self._has_warned:
                log.warning("%s loses messages: %s; trying on", self._address, error.strerror)
            self._has_warned = True

    def _datagrams_of(self, message: Fields) -> Iterator[bytes]:
        kind, node = message["type"], f"{self._root}/{osc_part(message['node'])}"
        if kind in ARGUMENTS:
            yield _datagram(f"{node}/{kind}", message, ARGUMENTS[kind])
        if kind == "source" and message["leading"]:
            for name, aim in (message["views"] or {}).items():
                yield _datagram(f"{node}/view/{osc_part(name)}", aim, OF_A_VIEW)

    def close(self) -> None:
        self._socket.close()


def _datagram(address: str, fields: Fields, names: tuple[str, ...]) -> bytes:
    builder = OscMessageBuilder(address)
    for name in names:
        builder.add_arg(*_argument(name, fields.get(name)))
    datagram: bytes = builder.build().dgram
    return datagram


def _argument(name: str, value: Any) -> tuple[Any, str]:
    """Give a value and its type's tag. Many programs know no nil, so that is NaN or empty text."""
    if name in INTEGERS:
        return int(value or 0) % INTEGER_LIMIT, OscMessageBuilder.ARG_TYPE_INT
    if name in TEXTS:
        return (value or "").replace("\0", ""), OscMessageBuilder.ARG_TYPE_STRING
    is_known = value is not None and abs(value) < FLOAT_LIMIT
    return float(value) if is_known else nan, OscMessageBuilder.ARG_TYPE_FLOAT

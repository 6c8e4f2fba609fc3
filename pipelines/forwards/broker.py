"""One connection to an MQTT broker. It reconnects by itself, and holds few messages."""

import logging
import secrets
import socket
import ssl
import threading
import time
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pipelines.forwards.addresses import PASSWORD_VARIABLE, Address
from rtloc.errors import InputError, RtlocError

log = logging.getLogger(__name__)

AT_LEAST_ONCE = 1
WINDOW = 20
"""No more messages than this wait for the broker's receipt. Brokers commonly allow as many."""
KEEPALIVE = 10
"""A broker sends the last will after one and a half times this many seconds of silence."""
ANSWERS_WITHIN = 3.0
LONGEST_RETRY = 4
"""The seconds between two attempts to connect double up to this."""
POLL_SECONDS = 0.1


class Connection:
    """Its network runs on a thread of paho's."""

    def __init__(self, address: Address, will: tuple[str, bytes]) -> None:
        """The `will` is a topic, and what the broker is to retain there if we vanish."""
        self._address = address
        self._retained: dict[str, bytes] = {}
        self._unconfirmed = 0
        self._progress = threading.Condition()
        self._has_connected = False
        self._is_in_trouble = False
        self._is_closed = False
        self._client = client = _client_for(address)
        client.will_set(*will, qos=AT_LEAST_ONCE, retain=True)
        client.reconnect_delay_set(max_delay=LONGEST_RETRY)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_receipt
        client.connect_async(address.host, address.port, KEEPALIVE)
        client.loop_start()

    def publish(self, topic: str, payload: bytes) -> None:
        self._publish(topic, payload, is_retained=False)

    def retain(self, states: dict[str, bytes]) -> None:
        """Have the broker retain just these. Only changes are sent."""
        before, self._retained = self._retained, states
        for topic, payload in (dict.fromkeys(before, b"") | states).items():
            if payload != before.get(topic):
                self._publish(topic, payload, is_retained=True)

    def _publish(self, topic: str, payload: bytes, *, is_retained: bool) -> None:
        with self._progress:
            self._unconfirmed += 1
        self._client.publish(topic, payload, AT_LEAST_ONCE, is_retained)

    def wait(self, patience: float, stop: threading.Event, unconfirmed: int = WINDOW) -> bool:
        """Wait until no more than that many lack their receipt, and tell whether that came."""
        deadline = time.monotonic() + patience
        with self._progress:
            while self._unconfirmed > unconfirmed:
                if stop.is_set() or time.monotonic() > deadline:
                    return False
                self._progress.wait(POLL_SECONDS)
        return True

    def _on_connect(
        self, _: Client, _data: Any, _flags: Any, reason: ReasonCode, *_rest: Any
    ) -> None:
        if reason.is_failure:
            self._complain(f"refuses us: {reason}")
            return
        if self._is_in_trouble:
            log.info("%s is back", self._address)
        # It may have restarted and forgotten them, or have sent our will.
        for topic, payload in self._retained.items() if self._has_connected else ():
            self._publish(topic, payload, is_retained=True)
        self._has_connected, self._is_in_trouble = True, False

    def _on_disconnect(self, *_: Any) -> None:
        self._complain("is away")

    def _complain(self, trouble: str) -> None:
        if not (self._is_in_trouble or self._is_closed):
            log.warning("%s %s; trying again", self._address, trouble)
        self._is_in_trouble = True

    def _on_receipt(self, *_: Any) -> None:
        with self._progress:
            self._unconfirmed -= 1
            self._progress.notify_all()

    def close(self) -> None:
        """With messages unconfirmed, it just hangs up, so that the broker sends the will."""
        self._is_closed = True
        if not self._unconfirmed:
            self._client.disconnect()
            self._client.loop_stop()


def require_welcome(address: Address) -> None:
    """Raise an InputError if the broker turns us away, or an RtlocError if none answers."""
    client, reasons = _client_for(address), list[ReasonCode]()
    client.on_connect = lambda _client, _data, _flags, reason, _rest: reasons.append(reason)
    deadline = time.monotonic() + ANSWERS_WITHIN
    try:
        client.connect(address.host, address.port, keepalive=round(ANSWERS_WITHIN))
        while not reasons and time.monotonic() < deadline and not client.loop(POLL_SECONDS):
            pass
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"the certificate of {address} is not trusted: {error.verify_message}; use the host's "
            "name that it has, and for an authority of your own, end the URL in ?ca=FILE"
        ) from None
    except OSError as error:
        raise _unanswered(address, error.strerror or "it timed out") from None
    client.disconnect()
    if not reasons:
        raise _unanswered(address, "it does not answer as a broker does")
    if reasons[0].is_failure:
        raise InputError(
            f"{address} refuses us: {reasons[0]}; give the user as in mqtt://user@host, and the "
            f"password in {PASSWORD_VARIABLE} or in ?password_file=FILE"
        )


def _unanswered(address: Address, cause: str) -> RtlocError:
    return RtlocError(
        f"cannot reach {address}: {cause}; check that the broker runs, and whether that port is "
        "for mqtt:// or for mqtts://"
    )


def _client_for(address: Address) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, client_id=f"rtloc{secrets.token_hex(8)}")
    client.connect_timeout = ANSWERS_WITHIN
    client.on_socket_open = _send_at_once
    if address.user:
        client.username_pw_set(address.user, address.password)
    if address.scheme == "mqtts":
        try:
            client.tls_set_context(ssl.create_default_context(cafile=address.authority))
        except OSError:
            raise InputError(
                f"cannot read {address.authority}; give a certificate in PEM"
            ) from None
    return client


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    """Otherwise TCP holds a small message back for up to 40 ms, to send it with the next."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

"""Opens the sinks that need an extra, and says how to install one that is missing."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Protocol

from pipelines.forwards.addresses import Address
from pipelines.sinks.logs import Sink
from rtloc.errors import RtlocError

LIVE_BACKLOG = 300
"""This many batches wait for a forward, which is about 20 s of talk. Older news is of no use."""


class Outlet(Sink, Protocol):
    """A sink that must be closed."""

    def close(self) -> None: ...


def open_forward(address: Address, stop: Event, *, is_live: bool, is_discoverable: bool) -> Outlet:
    if address.scheme == "osc":
        with _needing("OSC", "python-osc"):
            from pipelines.forwards.osc import OscSink
        return OscSink(address)
    with _needing("MQTT", "paho-mqtt"):
        from pipelines.forwards.mqtt import MqttSink
    return MqttSink(address, stop, is_live=is_live, is_discoverable=is_discoverable)


def open_bag(path: Path, *, live: bool) -> Outlet:
    require_bag_support()
    from pipelines.forwards.bag import BagFile

    return BagFile(path, live=live)


def require_bag_support() -> None:
    with _needing("MCAP", "mcap rosbags"):
        import pipelines.forwards.bag  # noqa: F401


@contextmanager
def _needing(feature: str, packages: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise RtlocError(f"{feature} needs an extra; run `pip install {packages}`") from None

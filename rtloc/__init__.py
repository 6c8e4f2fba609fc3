"""Acoustic localization from audio or delays, and a node's client. Only `__all__` is public."""

from importlib import import_module
from typing import TYPE_CHECKING

from rtloc.errors import RtlocError

if TYPE_CHECKING:
    from rtloc.beam.beam import beamform
    from rtloc.messages.client import subscribe, subscribe_async
    from rtloc.messages.frames import to_frame
    from rtloc.messages.logs import read
    from rtloc.messages.types import (
        Bearing,
        BearingTrack,
        Event,
        Message,
        Position,
        Rejected,
        Source,
        Status,
        Track,
        Turn,
    )
    from rtloc.node import Node, locate_audio
    from rtloc.paper.blind import ModelEstimates, blind_mle
    from rtloc.solvers.locate import Locations, locate

__all__ = [
    "Bearing",
    "BearingTrack",
    "Event",
    "Locations",
    "Message",
    "ModelEstimates",
    "Node",
    "Position",
    "Rejected",
    "RtlocError",
    "Source",
    "Status",
    "Track",
    "Turn",
    "beamform",
    "blind_mle",
    "locate",
    "locate_audio",
    "read",
    "subscribe",
    "subscribe_async",
    "to_frame",
]

_HOMES = {
    "Node": "node",
    "locate_audio": "node",
    "beamform": "beam.beam",
    "subscribe": "messages.client",
    "subscribe_async": "messages.client",
    "read": "messages.logs",
    "to_frame": "messages.frames",
    "locate": "solvers.locate",
    "Locations": "solvers.locate",
    "blind_mle": "paper.blind",
    "ModelEstimates": "paper.blind",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use: a subscriber needs no numpy, and the estimator no ZeroMQ."""
        if name not in __all__:
            raise AttributeError(f"module 'rtloc' has no attribute {name!r}")
        return getattr(import_module(f"rtloc.{_HOMES.get(name, 'messages.types')}"), name)

    def __dir__() -> list[str]:
        return __all__

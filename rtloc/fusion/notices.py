"""What the fuser takes from a node's message. Its sense is checked here, once, as it enters."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from rtloc.errors import InputError
from rtloc.fixes.fix import Fix, require_numbers
from rtloc.geometry.earth import Earth
from rtloc.geometry.region import Region
from rtloc.messages.reading import fix_of
from rtloc.messages.types import Bearing, Event, Matrix, Message, Position, Stand, Status
from rtloc.sources.views import View

WITH_AUDIO = ("running", "degraded")


@dataclass(frozen=True)
class Setting:
    """Where a node is and what it listens to, in its own axes."""

    mics: Matrix = field(default_factory=list)
    """Each is (x, y, z)."""
    region: Matrix | None = None
    ignored: list[Matrix] = field(default_factory=list)
    heights: tuple[float, float] | None = None
    earth: Earth | None = None
    speed: float | None = None
    zones: dict[str, Matrix] = field(default_factory=dict)
    views: dict[str, View] = field(default_factory=dict)


@dataclass(frozen=True)
class Standing:
    """What a status says."""

    state: str
    setting: Setting
    latency: float
    """The seconds by which the node is late by design."""


@dataclass(frozen=True)
class Onset:
    """When a passing sound began, in Unix time, and how many seconds it lasted."""

    timestamp: float
    duration: float


@dataclass(frozen=True)
class Notice:
    """One message."""

    node: str
    type: str
    seq: int
    t: float
    timestamp: float
    content: Fix | Standing | Onset | None = None
    earth: Earth | None = None
    """The latitude and longitude of a position, if it has them."""
    fault: str = ""
    """It says why the message has no content, if that is because it makes no sense."""

    @classmethod
    def of(cls, message: Message) -> Notice:
        header = message.node, message.type, message.seq, message.t, message.timestamp
        try:
            return cls(*header, _content_of(message), _earth_of(message))
        except (ValueError, InputError) as error:
            return cls(*header, fault=str(error))

    @property
    def has_audio(self) -> bool:
        """Whether its time is that of some audio, and not of a status that tells of none."""
        return not isinstance(self.content, Standing) or self.content.state in WITH_AUDIO

    def earlier_by(self, seconds: float) -> Notice:
        """Give it as a clock would have stamped it that is not so far ahead."""
        if not seconds:
            return self
        content = self.content
        if isinstance(content, Onset):
            content = Onset(content.timestamp - seconds, content.duration)
        return replace(self, timestamp=self.timestamp - seconds, content=content)


def _content_of(message: Message) -> Fix | Standing | Onset | None:
    match message:
        case Position() | Bearing():
            return fix_of(message)
        case Status():
            return Standing(message.state, _setting_of(message), message.capture_latency or 0.0)
        case Event(steady=False):
            require_numbers(message.start_timestamp, message.duration)
            return Onset(message.start_timestamp, message.duration)
    return None


def _earth_of(message: Message) -> Earth | None:
    if isinstance(message, Position) and message.lat is not None and message.lon is not None:
        return _earth_at([message.lat, message.lon])
    return None


def _earth_at(degrees: list[float]) -> Earth:
    require_numbers(*degrees)
    if len(degrees) not in (2, 3) or abs(degrees[0]) > 90:
        raise ValueError(f"{degrees} is no latitude and longitude")
    return Earth(*degrees)


def _setting_of(status: Status) -> Setting:
    require_numbers(status.speed, *status.height or ())
    if status.speed is not None and status.speed < 1:
        raise ValueError(f"{status.speed} is no speed of sound")
    return Setting(
        mics=_points(status.mics, axes=3),
        region=_shape(status.region) if status.region else None,
        ignored=[_points(shape, axes=2) for shape in status.ignore or []],
        heights=(min(status.height), max(status.height)) if status.height else None,
        earth=_earth_at(status.lat_lon) if status.lat_lon else None,
        speed=status.speed,
        zones={name: _shape(shape) for name, shape in (status.zones or {}).items()},
        views={name: _view_of(stand) for name, stand in (status.views or {}).items()},
    )


def _view_of(stand: Stand) -> View:
    require_numbers(stand.heading)
    ((x, y, z),) = _points([stand.at], axes=3)
    return View(x, y, z, stand.heading)


def _shape(corners: Matrix) -> Matrix:
    shape = _points(corners, axes=2)
    Region.of(shape)
    return shape


def _points(points: Matrix, axes: int) -> Matrix:
    """Give each point that number of coordinates. A missing z is 0."""
    for point in points:
        require_numbers(*point)
        if len(point) < 2:
            raise ValueError(f"{point} is no point")
    whole: Matrix = np.array([[*point, 0][:axes] for point in points], float).tolist()
    return whole

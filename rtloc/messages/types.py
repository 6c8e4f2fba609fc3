"""The messages of format 1, as types. docs/messages.md describes each field."""

from dataclasses import dataclass
from typing import Any, TypeAlias

Fields: TypeAlias = dict[str, Any]
"""A message as it travels: a plain map."""
Matrix: TypeAlias = list[list[float]]

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:9872"


@dataclass(frozen=True, kw_only=True)
class Message:
    """What every message has. `t` is in seconds into the audio, and `timestamp` in Unix time."""

    v: int
    type: str
    node: str
    seq: int
    t: float
    timestamp: float


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """Another answer that fits as well. At infinity it has only a bearing."""

    x: float | None
    y: float | None
    cov: Matrix | None
    bearing: float
    bearing_std: float | None = None
    chi2: float | None = None
    model: str | None = None
    z: float | None = None
    z_std: float | None = None


@dataclass(frozen=True, kw_only=True)
class _Estimate(Message):
    """What positions and bearings share."""

    bearing: float
    bearing_std: float
    chi2: float
    ambiguous: bool
    alternatives: list[Alternative]
    tau: list[float | None]
    tau_cov: list[list[float | None]]
    used: list[int] | None = None
    confidence: float | None = None
    steady: bool = False
    background: bool = False
    source: int | None = None
    speech: float | None = None


@dataclass(frozen=True, kw_only=True)
class Position(_Estimate):
    """An accepted estimate with a range, in metres."""

    x: float
    y: float
    cov: Matrix
    model: str | None
    bias: list[float] | None
    trusted: bool
    z: float | None = None
    z_std: float | None = None
    lat: float | None = None
    lon: float | None = None
    nodes: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Bearing(_Estimate):
    """An accepted estimate without a range, in degrees from `origin`."""

    origin: list[float]
    elevation: float | None = None
    elevation_std: float | None = None


@dataclass(frozen=True, kw_only=True)
class Rejected(Message):
    """A sound that gave no estimate, why, and the best hypothesis that was withheld."""

    reason: str
    chi2: float | None = None
    tau: list[float | None] | None = None
    confidence: float | None = None
    x: float | None = None
    y: float | None = None
    bearing: float | None = None
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True, kw_only=True)
class _Followed(Message):
    """What both kinds of track share."""

    id: int
    state: str
    ambiguous: bool = False
    steady: bool = False
    source: int | None = None
    zone: str | None = None


@dataclass(frozen=True, kw_only=True)
class Track(_Followed):
    """A source followed through its positions."""

    x: float
    y: float
    vx: float
    vy: float
    cov: Matrix
    twin: list[float] | None = None
    z: float | None = None
    z_std: float | None = None
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True, kw_only=True)
class BearingTrack(_Followed):
    """A source followed through its bearings."""

    bearing: float
    bearing_std: float
    twin: float | None = None
    elevation: float | None = None
    elevation_std: float | None = None


@dataclass(frozen=True, kw_only=True)
class Event(Message):
    """One separate sound, sent when it is over. Without a range, `x`, `y`, `z` and `cov` are None.

    `start` is when it left the source, or without a range when it arrived, in seconds into the
    audio. Only a detection that could not be placed is without a `bearing`.
    """

    start: float
    start_timestamp: float
    duration: float
    level: float | None
    fixes: int
    confidence: float
    ambiguous: bool
    x: float | None
    y: float | None
    z: float | None
    cov: Matrix | None
    z_std: float | None
    bearing: float | None
    bearing_std: float | None
    elevation: float | None
    elevation_std: float | None
    lat: float | None = None
    lon: float | None = None
    steady: bool = False
    label: str | None = None
    mark_start: float | None = None
    mark_end: float | None = None
    clip: str | None = None
    source: int | None = None
    zone: str | None = None
    speech: float | None = None


@dataclass(frozen=True, kw_only=True)
class Pointing:
    """How to point one view at a source, in degrees and metres."""

    pan: float
    tilt: float
    distance: float


@dataclass(frozen=True, kw_only=True)
class Source(Message):
    """Something that sounds, with an id that lasts. A single board gives it no place."""

    id: int
    state: str
    bearing: float
    bearing_std: float
    x: float | None
    y: float | None
    z: float | None
    cov: Matrix | None
    z_std: float | None
    ambiguous: bool
    steady: bool
    zone: str | None
    speech: float | None
    leading: bool
    views: dict[str, Pointing] | None
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True, kw_only=True)
class Turn(Message):
    """One stretch in which a source was the leader, sent when it is over."""

    source: int
    zone: str | None
    start: float
    start_timestamp: float
    duration: float
    speech: float | None
    bearing: float
    x: float | None
    y: float | None
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True, kw_only=True)
class Stand:
    """Where a view is, and the bearing at which its pan is 0."""

    at: list[float]
    heading: float


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One microphone's level in dBFS, and its health."""

    channel: int
    level: float | None
    peak: float | None
    health: str


@dataclass(frozen=True, kw_only=True)
class Status(Message):
    """The node's state, sent once a second."""

    state: str
    mics: Matrix
    region: Matrix | None
    sample_rate: float | None
    channels: list[Channel] | None = None
    accepted: int | None = None
    rejected: int | None = None
    reasons: dict[str, int] | None = None
    dropped_samples: int
    load: float | None
    latency: float | None
    height: list[float] | None = None
    config: str | None = None
    speed: float | None = None
    lat_lon: list[float] | None = None
    nodes: dict[str, str] | None = None
    turned: dict[str, float] | None = None
    made_from: dict[str, str] | None = None
    ignore: list[Matrix] | None = None
    capture_latency: float | None = None
    zones: dict[str, Matrix] | None = None
    views: dict[str, Stand] | None = None


TYPES: dict[str, type[Message]] = {
    "position": Position,
    "bearing": Bearing,
    "rejected": Rejected,
    "track": Track,
    "bearing_track": BearingTrack,
    "event": Event,
    "source": Source,
    "turn": Turn,
    "status": Status,
}

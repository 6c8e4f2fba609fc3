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
    v: int
    type: str
    node: str
    seq: int
    t: float
    timestamp: float


@dataclass(frozen=True, kw_only=True)
class Alternative:
    x: float | None
    y: float | None
    cov: Matrix | None
    bearing: float
    bearing_std: float | None = None
    chi2: float | None = None
    model: str | None = None


@dataclass(frozen=True, kw_only=True)
class _Estimate(Message):
    bearing: float
    bearing_std: float
    chi2: float
    ambiguous: bool
    alternatives: list[Alternative]
    tau: list[float | None]
    tau_cov: list[list[float | None]]
    used: list[int] | None = None


@dataclass(frozen=True, kw_only=True)
class Position(_Estimate):
    x: float
    y: float
    cov: Matrix
    model: str | None
    bias: list[float] | None
    trusted: bool


@dataclass(frozen=True, kw_only=True)
class Bearing(_Estimate):
    origin: list[float]


@dataclass(frozen=True, kw_only=True)
class Rejected(Message):
    reason: str
    chi2: float | None = None
    tau: list[float | None] | None = None


@dataclass(frozen=True, kw_only=True)
class _Followed(Message):
    id: int
    state: str
    ambiguous: bool = False


@dataclass(frozen=True, kw_only=True)
class Track(_Followed):
    x: float
    y: float
    vx: float
    vy: float
    cov: Matrix
    twin: list[float] | None = None


@dataclass(frozen=True, kw_only=True)
class BearingTrack(_Followed):
    bearing: float
    bearing_std: float
    twin: float | None = None


@dataclass(frozen=True, kw_only=True)
class Channel:
    channel: int
    level: float | None
    peak: float | None
    health: str


@dataclass(frozen=True, kw_only=True)
class Status(Message):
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


TYPES: dict[str, type[Message]] = {
    "position": Position,
    "bearing": Bearing,
    "rejected": Rejected,
    "track": Track,
    "bearing_track": BearingTrack,
    "status": Status,
}

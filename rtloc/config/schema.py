"""The keys of a configuration and the values that they may have."""

from functools import cached_property
from hashlib import sha256
from math import sqrt
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rtloc.config import placement
from rtloc.geometry.earth import Earth

MOST_SENSORS = 512
"""For tables of arrival times. Audio has lower limits, in `rtloc.config.limits`."""
MOST_CHANNELS = 256
MOST_NAMED = 100
"""There are no more zones than this, and no more views."""
LOWEST_RATE = 1000
HIGHEST_RATE = 768_000
LONGEST_LATENCY = 1.0
"""In seconds. A node sends its status once a second, and more would save nothing."""
WIDEST_ROTATION_STD = 45.0
"""In degrees."""
DEFAULT_CONFIDENCE = 0.8
ROOM_TEMPERATURE = 20.0
SPEED_STD_GUESSED = 3.0
"""A room is within 5 °C of the default, which leaves the speed unsure by this many m/s."""
SPEED_STD_FROM_TEMPERATURE = 1.2
"""A thermometer's error and the unknown humidity leave it unsure by this many m/s."""

WIND_STD_UNKNOWN = 3.0
"""Outdoors, a gentle breeze of this many m/s is assumed along each axis."""
WIND_STD_GIVEN = 1.0
"""A wind that is given has gusts of this many m/s."""

NO_MICS = "array.mics is missing; under [array], add mics = [[0, 0], [2, 0], [2, 2]]"

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e8, le=1e8)]
Spread = Annotated[Number, Field(ge=0)]
Breeze = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-50, le=50)]
Channel = Annotated[int, Field(ge=0, lt=MOST_SENSORS)]
Shape = Annotated[list[tuple[Number, Number]], Field(max_length=1000)]
"""Two corners of a box, or those of a polygon."""


def fit_for_topic(name: str) -> str:
    if not 0 < len(name) <= 200 or "/" in name or not name.isprintable():
        raise ValueError("it is part of a topic; use 1 to 200 printable characters without /")
    return name


def _fit_for_label(name: str) -> str:
    if not (name.strip() and len(name) <= 200 and name.isprintable()):
        raise ValueError("it is no name; use 1 to 200 printable characters")
    return name


Label = Annotated[str, AfterValidator(_fit_for_label)]
"""The name of a zone or a view."""


class _Table(BaseModel):
    """A TOML table, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class ArrayTable(_Table):
    """The microphones, and how they are wired."""

    mics: list[list[Number]] = Field(default_factory=list)
    lat_lon: list[list[Number]] | None = None
    origin: Annotated[list[Number], Field(min_length=2, max_length=3)] | None = None
    rotation: Number = 0.0
    rotation_std: Annotated[Spread, Field(le=WIDEST_ROTATION_STD)] = 0.0
    pivot: tuple[Number, Number] | None = None
    origin_std: Spread = 0.0
    channels: list[Channel] | None = None
    position_std: Spread = 0.005
    delays: list[Annotated[Number, Field(ge=-1, le=1)]] | None = None
    polarity: list[Literal[1, -1]] | None = None

    @field_validator("mics")
    @classmethod
    def _distinct(cls, mics: list[list[float]]) -> list[list[float]]:
        placement.require_form(mics, MOST_SENSORS, "[x, y] or as [x, y, z]")
        placement.require_metres(mics)
        placement.require_spread(mics)
        return mics

    @field_validator("lat_lon")
    @classmethod
    def _on_earth(cls, lat_lon: list[list[float]]) -> list[list[float]]:
        placement.require_form(lat_lon, MOST_SENSORS, "[lat, lon] or as [lat, lon, height]")
        placement.require_degrees(lat_lon)
        placement.require_spread(placement.from_degrees(lat_lon))
        return lat_lon

    @field_validator("channels")
    @classmethod
    def _not_repeated(cls, channels: list[int]) -> list[int]:
        if twice := [channel for channel in channels if channels.count(channel) > 1]:
            raise ValueError(f"channel {twice[0]} is repeated; give each microphone its own")
        return channels

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if not (count := len(self.lat_lon or self.mics)):
            raise ValueError(NO_MICS)
        if self.lat_lon and (
            key := next((k for k in ("mics", "origin", "rotation") if getattr(self, k)), "")
        ):
            raise ValueError(f"array.lat_lon and array.{key} are both set; keep one")
        for key in ("channels", "delays", "polarity"):
            if (values := getattr(self, key)) is not None and len(values) != count:
                raise ValueError(
                    f"array.{key} has {len(values)} entries for {count} microphones; "
                    "give one for each"
                )
        return self


class MediumTable(_Table):
    """What the sound travels through."""

    temperature: Number | None = None
    speed: Annotated[Number, Field(ge=50, le=20_000)] | None = None
    speed_std: Spread | None = None
    wind: tuple[Breeze, Breeze] | None = None
    wind_std: Annotated[Breeze, Field(ge=0)] | None = None

    @field_validator("temperature")
    @classmethod
    def _in_celsius(cls, degrees: float | None) -> float | None:
        if degrees is not None and not -80 <= degrees <= 100:
            raise ValueError(
                f"{degrees:g} is not from -80 to 100; give Celsius, not Fahrenheit or kelvin"
            )
        return degrees

    @model_validator(mode="after")
    def _not_both(self) -> Self:
        if self.temperature is not None and self.speed is not None:
            raise ValueError("medium.temperature and medium.speed are both set; keep one")
        return self


class SourceTable(_Table):
    """Where the source can be."""

    height: Number | tuple[Number, Number] | None = None
    region: Shape | None = None
    ignore: Annotated[list[Shape], Field(max_length=100)] | None = None

    @field_validator("ignore", mode="before")
    @classmethod
    def _list_of_shapes(cls, shapes: object) -> object:
        first_shape = shapes[0] if isinstance(shapes, list) and shapes else None
        if isinstance(first_shape, list) and any(isinstance(x, int | float) for x in first_shape):
            raise ValueError("it is a list of shapes; write one box as [[[x0, y0], [x1, y1]]]")
        return shapes

    @field_validator("height", mode="wrap")
    @classmethod
    def _one_or_two(cls, height: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(height)
        except ValidationError:
            raise ValueError(
                f"{str(height)[:40]} is no height; give one number or [low, high], in metres"
            ) from None


class CaptureTable(_Table):
    """The sound card."""

    device: str | None = None
    sample_rate: Annotated[int, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)] | None = None
    device_channels: Annotated[int, Field(ge=1, le=MOST_CHANNELS)] | None = None
    latency: Annotated[Number, Field(ge=0, le=LONGEST_LATENCY)] | None = None


class DetectionTable(_Table):
    """What counts as a sound."""

    band: tuple[Spread, Spread] | None = None
    confidence: Annotated[Number, Field(ge=0, le=1)] = DEFAULT_CONFIDENCE

    @field_validator("band")
    @classmethod
    def _rising(cls, band: tuple[float, float]) -> tuple[float, float]:
        if band[0] >= band[1]:
            raise ValueError("the band is empty; give [low, high] in Hz")
        return band


class GateTable(_Table):
    """The χ² test."""

    significance: Annotated[Number, Field(gt=0, lt=1)] = 0.05


class EstimateTable(_Table):
    """What is done to a position before it is published."""

    correct_bias: bool = False


class TrackingTable(_Table):
    """Whether fixes are joined into tracks."""

    enabled: bool = True


class ViewTable(_Table):
    """Something that is to be pointed."""

    at: tuple[Number, Number, Number]
    heading: Number = 0.0

    @field_validator("at", mode="before")
    @classmethod
    def _has_height(cls, at: object) -> object:
        if not isinstance(at, list | tuple) or len(at) != 3:
            raise ValueError("it is no place; give [x, y, z] in metres")
        return at


class SpeechTable(_Table):
    """How talk is told from other sounds."""

    enabled: bool = True
    model: str | None = None


class Config(_Table):
    """A whole configuration, with the values that follow from it."""

    name: Annotated[str, AfterValidator(fit_for_topic)] = "rtloc"
    array: ArrayTable
    medium: MediumTable = Field(default_factory=MediumTable)
    source: SourceTable = Field(default_factory=SourceTable)
    capture: CaptureTable = Field(default_factory=CaptureTable)
    detection: DetectionTable = Field(default_factory=DetectionTable)
    gate: GateTable = Field(default_factory=GateTable)
    estimate: EstimateTable = Field(default_factory=EstimateTable)
    tracking: TrackingTable = Field(default_factory=TrackingTable)
    zones: dict[Label, Shape] = Field(default_factory=dict, max_length=MOST_NAMED)
    views: dict[Label, ViewTable] = Field(default_factory=dict, max_length=MOST_NAMED)
    speech: SpeechTable = Field(default_factory=SpeechTable)
    _origin: str = "the configuration"
    _folder: Path = Path()

    @model_validator(mode="after")
    def _channels_are_opened(self) -> Self:
        if self.device_channels <= max(self.channels):
            raise ValueError(
                f"capture.device_channels is {self.device_channels}, but channel "
                f"{max(self.channels)} is used; raise it to {max(self.channels) + 1}"
            )
        return self

    @property
    def origin(self) -> str:
        """The file or preset that it came from, for error messages."""
        return self._origin

    def beside(self, name: str) -> Path:
        """Find a file that it names, from the folder of its own file."""
        return self._folder / Path(name).expanduser()

    @cached_property
    def fingerprint(self) -> str:
        """It changes with any key that has a bearing on a replay's messages."""
        keys = self.model_dump_json(exclude={"capture"}, exclude_defaults=True)
        return sha256(keys.encode()).hexdigest()[:16]

    @cached_property
    def mics(self) -> list[list[float]]:
        """In metres, in the axes of the region and of all messages."""
        array = self.array
        if array.lat_lon:
            return placement.from_degrees(array.lat_lon)
        return placement.placed(array.mics, array.origin, array.rotation)

    @property
    def earth(self) -> Earth | None:
        return placement.earth_of(self.array.lat_lon) if self.array.lat_lon else None

    @property
    def channels(self) -> list[int]:
        return self.array.channels or list(range(len(self.mics)))

    @property
    def device_channels(self) -> int:
        return self.capture.device_channels or max(self.channels) + 1

    @property
    def region(self) -> list[list[float]] | None:
        return [list(corner) for corner in self.source.region] if self.source.region else None

    @property
    def ignored(self) -> list[list[list[float]]]:
        return [[list(corner) for corner in shape] for shape in self.source.ignore or []]

    @property
    def zone_shapes(self) -> dict[str, list[list[float]]]:
        return {name: [list(corner) for corner in shape] for name, shape in self.zones.items()}

    @property
    def heights(self) -> list[float] | None:
        height = self.source.height
        return None if height is None else [*height] if isinstance(height, tuple) else [height] * 2

    @property
    def delays(self) -> list[float]:
        return self.array.delays or [0.0] * len(self.mics)

    @property
    def speed(self) -> float:
        celsius = ROOM_TEMPERATURE if self.medium.temperature is None else self.medium.temperature
        return self.medium.speed or 331.3 * sqrt(1 + celsius / 273.15)

    @property
    def speed_std(self) -> float:
        if self.medium.speed_std is not None or self.medium.speed:
            return self.medium.speed_std or 0.0
        return SPEED_STD_GUESSED if self.medium.temperature is None else SPEED_STD_FROM_TEMPERATURE

    @property
    def wind_std(self) -> float:
        if self.medium.wind_std is not None or not self.array.lat_lon:
            return self.medium.wind_std or 0.0
        return WIND_STD_UNKNOWN if self.medium.wind is None else WIND_STD_GIVEN

    @property
    def wind_offsets(self) -> list[float]:
        """To first order, a steady wind w makes the microphone at m late by -w·m / c, in metres."""
        (east, north), (x, y, *_) = self.medium.wind or (0, 0), self.mics[0]
        return [((x - mic[0]) * east + (y - mic[1]) * north) / self.speed for mic in self.mics]

    @property
    def offsets(self) -> list[float]:
        """Metres by which each microphone's arrival is late, through its channel and the wind."""
        return [self.speed * d + w for d, w in zip(self.delays, self.wind_offsets, strict=True)]

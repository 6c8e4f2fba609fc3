"""The tables of a configuration: their keys, and the values that those may have."""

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

MOST_SENSORS = 512
"""For tables of arrival times. Audio has lower limits, in `rtloc.config.limits`."""
MOST_CHANNELS = 256
LOWEST_RATE = 1000
HIGHEST_RATE = 768_000
LONGEST_LATENCY = 1.0
"""In seconds. A node sends its status once a second, and more would save nothing."""
WIDEST_ROTATION_STD = 45.0
"""In degrees."""
DEFAULT_CONFIDENCE = 0.8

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


class ConfigTable(BaseModel):
    """A TOML table, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class ArrayTable(ConfigTable):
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


class MediumTable(ConfigTable):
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


class SourceTable(ConfigTable):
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


class CaptureTable(ConfigTable):
    """The sound card."""

    device: str | None = None
    sample_rate: Annotated[int, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)] | None = None
    device_channels: Annotated[int, Field(ge=1, le=MOST_CHANNELS)] | None = None
    latency: Annotated[Number, Field(ge=0, le=LONGEST_LATENCY)] | None = None


class DetectionTable(ConfigTable):
    """What counts as a sound."""

    band: tuple[Spread, Spread] | None = None
    confidence: Annotated[Number, Field(ge=0, le=1)] = DEFAULT_CONFIDENCE

    @field_validator("band")
    @classmethod
    def _rising(cls, band: tuple[float, float]) -> tuple[float, float]:
        if band[0] >= band[1]:
            raise ValueError("the band is empty; give [low, high] in Hz")
        return band


class GateTable(ConfigTable):
    """The χ² test."""

    significance: Annotated[Number, Field(gt=0, lt=1)] = 0.05


class EstimateTable(ConfigTable):
    """What is done to a position before it is published."""

    correct_bias: bool = False


class TrackingTable(ConfigTable):
    """Whether fixes are joined into tracks."""

    enabled: bool = True


class ViewTable(ConfigTable):
    """Something that is to be pointed."""

    at: tuple[Number, Number, Number]
    heading: Number = 0.0

    @field_validator("at", mode="before")
    @classmethod
    def _has_height(cls, at: object) -> object:
        if not isinstance(at, list | tuple) or len(at) != 3:
            raise ValueError("it is no place; give [x, y, z] in metres")
        return at


class SpeechTable(ConfigTable):
    """How talk is told from other sounds."""

    enabled: bool = True
    model: str | None = None

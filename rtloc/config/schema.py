"""A whole configuration, and the values that follow from its keys."""

from functools import cached_property
from hashlib import sha256
from math import sqrt
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from rtloc.config import placement
from rtloc.config.tables import (
    ArrayTable,
    CaptureTable,
    ConfigTable,
    DetectionTable,
    EstimateTable,
    GateTable,
    Label,
    MediumTable,
    Shape,
    SourceTable,
    SpeechTable,
    TrackingTable,
    ViewTable,
    fit_for_topic,
)
from rtloc.geometry.earth import Earth

MOST_NAMED = 100
"""There are no more zones than this, and no more views."""
ROOM_TEMPERATURE = 20.0
SPEED_STD_GUESSED = 3.0
"""A room is within 5 °C of the default, which leaves the speed unsure by this many m/s."""
SPEED_STD_FROM_TEMPERATURE = 1.2
"""A thermometer's error and the unknown humidity leave it unsure by this many m/s."""

WIND_STD_UNKNOWN = 3.0
"""Outdoors, a gentle breeze of this many m/s is assumed along each axis."""
WIND_STD_GIVEN = 1.0
"""A wind that is given has gusts of this many m/s."""


class Config(ConfigTable):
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

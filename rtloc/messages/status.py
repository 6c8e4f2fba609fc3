"""What a node says of itself once a second."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

from rtloc.config.schema import Config
from rtloc.health.channels import ChannelHealth, Wiring
from rtloc.messages.types import Fields
from rtloc.sources.views import View, views_of


@dataclass(frozen=True)
class StatusReport:
    """A node at the moment `t`."""

    t: float
    state: str
    config: Config
    rate: float
    channels: tuple[ChannelHealth, ...]
    wiring: Wiring
    dropped_samples: int
    load: float | None
    latency: float | None


def status_fields(status: StatusReport) -> Fields:
    config = status.config
    return {
        "state": status.state,
        "mics": config.mics,
        "region": config.region,
        "ignore": config.ignored,
        "height": config.heights,
        "lat_lon": config.array.lat_lon and config.array.lat_lon[0],
        "speed": config.speed,
        "config": config.fingerprint,
        "sample_rate": status.rate,
        "channels": [asdict(channel) for channel in status.channels],
        "dropped_samples": status.dropped_samples,
        "capture_latency": config.capture.latency,
        "load": status.load,
        "latency": status.latency,
        "zones": config.zone_shapes,
        "views": stand_fields(views_of(config)),
    }


def stand_fields(views: Mapping[str, View]) -> Fields:
    return {
        name: {"at": [one.x, one.y, one.z], "heading": one.heading} for name, one in views.items()
    }

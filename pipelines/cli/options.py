"""Options that several commands share."""

from glob import escape
from math import isfinite
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from rtloc.errors import InputError


def _finite(value: float | None) -> float | None:
    if value is not None and not isfinite(value):
        raise BadParameter("it must be a finite number.")
    return value


def numbers(text: str, option: str, form: str) -> list[float]:
    """Read a value that is written like its `form`, as X,Y,Z."""
    try:
        found = [float(part) for part in text.split(",")]
    except ValueError:
        found = []
    if len(found) != len(form.split(",")) or not all(abs(number) < 1e8 for number in found):
        raise InputError(f"{option} is {text!r}; write it as {form}, in metres")
    return found


def one_device(names: list[str] | None) -> str | None:
    if names and len(set(names)) > 1:
        raise InputError(
            "--device is given twice, but each device has a clock of its own, and a node needs "
            "one; use one interface, or record each device and align the files with `rtloc sync`"
        )
    return names[0] if names else None


def configurations(incomplete: str) -> list[str]:
    """Complete a preset's name, or the way to a TOML file."""
    from rtloc.config.presets import presets

    folder, slash, start = incomplete.rpartition("/")
    paths = sorted(Path(folder + slash).glob(f"{escape(start)}*"))
    files = [f"{folder}{slash}{path.name}" for path in paths if path.suffix == ".toml"]
    return files + [name for name in presets() if name.startswith(incomplete)]


Config = Annotated[
    str,
    Option(
        *("--config", "-c"),
        metavar="C",
        help="A TOML file, or the name of a preset.",
        autocompletion=configurations,
    ),
]
Out = Annotated[
    Path | None, Option(help="Write JSON lines here; a table for .csv, and ROS 2 for .mcap.")
]
Duration = Annotated[
    float | None, Option(min=0, metavar="S", callback=_finite, help="Stop after S seconds.")
]
Device = Annotated[
    list[str] | None, Option(metavar="NAME", help="Part of the capture device's name.")
]
Publish = Annotated[
    str | None, Option(metavar="ENDPOINT", help="Publish here, like tcp://127.0.0.1:9872.")
]
Dashboard = Annotated[bool, Option("--dashboard", help="Also serve the map for a browser.")]
Port = Annotated[
    int | None, Option(min=0, max=65535, help="The dashboard's port: 8972, or 0 for any free one.")
]
Key = Annotated[Path | None, Option(help="This program's own .key_secret file, for CURVE.")]
Allow = Annotated[
    list[Path] | None, Option(help="A client's .key file, or a folder of them. May be repeated.")
]
ServerKey = Annotated[
    list[Path] | None, Option(help="The nodes' .key file, or one for each endpoint.")
]
Endpoints = Annotated[
    list[str] | None, Argument(help="Nodes to listen to; by default tcp://127.0.0.1:9872.")
]
Events = Annotated[
    Path | None,
    Option(help="Write one row for each sound here; GeoJSON if the name ends in .geojson."),
]
Timezone = Annotated[
    str | None, Option(metavar="ZONE", help="For start times without one, like UTC+2.")
]
Record = Annotated[Path | None, Option(help="Also save the audio, in a new WAV file.")]
Beam = Annotated[
    Path | None,
    Option(help="Write the leading source's sound to this WAV file, or with - to standard output."),
]
BeamAt = Annotated[str | None, Option(metavar="X,Y[,Z]", help="Hold the beam on this place.")]
Clips = Annotated[Path | None, Option(help="Save each event's sound in this folder.")]
Turns = Annotated[Path | None, Option(help="Write one row for each turn of a talker here.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Override a key of the configuration. May be repeated."
    ),
]
Start = Annotated[float, Option(min=0, metavar="T", callback=_finite, help="Begin at this second.")]
End = Annotated[
    float | None, Option(min=0, metavar="T", callback=_finite, help="End at this second.")
]
At = Annotated[float, Option(min=0, metavar="T", callback=_finite, help="The moment, in seconds.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of words.")]
Log = Annotated[Path, Argument(metavar="LOG", help="What --out wrote: JSON lines, or a table.")]
MaybeConfig = Annotated[
    str | None, Option("--config", "-c", metavar="C", help="The configuration of that run.")
]
Forward = Annotated[
    list[str] | None,
    Option(metavar="URL", help="Also send to mqtt://, mqtts:// or osc://HOST. May be repeated."),
]
HomeAssistant = Annotated[
    bool, Option("--home-assistant", help="Let Home Assistant discover the zones, over MQTT.")
]
AllowOrigin = Annotated[
    list[str] | None,
    Option(metavar="ORIGIN", help="Let a page from here read the dashboard's /stream."),
]

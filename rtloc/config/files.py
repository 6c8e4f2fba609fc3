"""Reading and writing configuration files. Every error names the file, the key and the cure."""

import json
import logging
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rtloc.config.placement import unplaced
from rtloc.config.presets import presets
from rtloc.config.schema import Config
from rtloc.config.tables import NO_MICS, ViewTable
from rtloc.config.text_files import read_text
from rtloc.errors import InputError
from rtloc.geometry.microphones import Geometry
from rtloc.geometry.region import Region

log = logging.getLogger(__name__)

MOST_MEGABYTES = 1
ABSURD_WIDTHS = 10
SITE_DEGREES = 0.2
"""Some 20 km. As metres, it would be too small for a region among microphones placed by GPS."""
HOTTEST_WEATHER = 48.0
"""°C. Above it, and in a room, the number is far likelier to be Fahrenheit."""
TOML_SLIPS = {
    r"[^\S \t]|[\u200b\ufeff]": "that line has a no-break or invisible space; retype its spaces",
    r"[“”‘’]": 'that line has curly quotes; type straight ones, like "this"',
    r"[−–]": "that line has a typographic minus; type a plain -",
    r"(?<![\w.])\.(\d+)": r"put a zero before the point: 0.\1",
    r"(\d+)\.(?![\w.])": r"put a zero after the point: \1.0",
    r"= *(-?\d+),(\d+)": r"use a decimal point: \1.\2",
    r"= *(-?[\d.]+) *[a-zA-Z°]": r"leave out the unit: \1",
}
"""What is commonly typed or pasted into a line, and its cure."""


def path_of(name: str) -> Path:
    """A file, or else a preset."""
    path, known = Path(name), presets()
    if path.exists() and not path.is_dir():
        return path
    if name.removesuffix(".toml") in known:
        return known[name.removesuffix(".toml")]
    guess = "".join(f" (did you mean {match}?)" for match in get_close_matches(name, known, 1))
    raise InputError(f"{name} is neither a file nor a preset{guess}; `rtloc presets` lists them")


def as_config(given: str | PathLike[str] | Mapping[str, Any] | Config) -> Config:
    """From a path, a preset's name, or tables whose lists may be numpy arrays."""
    if isinstance(given, Config):
        return given
    if isinstance(given, Mapping):
        return _with_warnings(config_of(_plain(given)))
    if isinstance(given, str | PathLike):
        return load_config(fspath(given))
    raise InputError("give the configuration as a path, a preset's name, or a dict of its tables")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def load_config(name: str, overrides: Sequence[str] | None = None) -> Config:
    """Each of the `overrides` is like "detection.confidence=0.5"."""
    text = read_text(path_of(name), MOST_MEGABYTES)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}; {_cure(text, error)}") from None
    for override in overrides or []:
        tables = _merged(tables, _tables_of(override))
    origin = f"{name} with --set" if overrides else name
    return _with_warnings(config_of(tables, origin, path_of(name).absolute().parent))


def _tables_of(override: str) -> dict[str, Any]:
    """The value is TOML, but text needs no quotes, since a shell would take them away."""
    key, _, value = override.partition("=")
    is_text = value.lstrip()[:1] not in ("", "[", "{")
    for written in (value, json.dumps(value, ensure_ascii=False)) if is_text else (value,):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(f"{key} = {written}")
    raise InputError(f"--set {override} is no KEY=VALUE; write it like detection.confidence=0.5")


def _merged(tables: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(tables)
    for key, value in changes.items():
        are_tables = isinstance(value, dict) and isinstance(tables.get(key), dict)
        merged[key] = _merged(tables[key], value) if are_tables else value
    return merged


def _cure(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    for pattern, cure in TOML_SLIPS.items():
        if found := re.search(pattern, line.partition("#")[0]):
            return found.expand(cure)
    return "write each key as name = value, with text in straight quotes and lists in brackets"


def _with_warnings(config: Config) -> Config:
    degrees = config.medium.temperature
    if degrees is not None and degrees >= HOTTEST_WEATHER:
        log.warning(
            "%s: medium.temperature is in Celsius. If %g is Fahrenheit, write %.1f",
            *(config.origin, degrees, (degrees - 32) / 1.8),
        )
    if config.array.lat_lon and "position_std" not in config.array.model_fields_set:
        log.warning(
            "%s: array.lat_lon is taken as good to 5 mm. Set array.position_std: a handheld GPS "
            "gives about 3 m",
            config.origin,
        )
    return config


def config_of(
    tables: dict[str, Any], origin: str = "the configuration", folder: Path = Path()
) -> Config:
    try:
        config = Config.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the spelling is the cause.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(f"{origin}: {_explain(first)}") from None
    checks: dict[str, Callable[[Config], None]] = {
        "source.region": _check_region,
        "source.ignore": _check_ignored,
        "source.height": _check_height,
        **{f"zones.{name}": partial(_check_zone, name) for name in config.zones},
    }
    for key, check in checks.items():
        try:
            check(config)
        except InputError as error:
            raise InputError(f"{origin}: {key}: {error}") from None
    config._origin = origin
    config._folder = folder
    return config


def _check_region(config: Config) -> None:
    if config.source.region is not None:
        Region.of(config.source.region)
        _require_metres(config, config.source.region)


def _check_ignored(config: Config) -> None:
    for shape in config.ignored:
        Region.of(shape)
        _require_metres(config, shape)


def _check_zone(name: str, config: Config) -> None:
    Region.of(config.zones[name])
    _require_metres(config, config.zones[name])


def _require_metres(config: Config, corners: Sequence[Sequence[float]]) -> None:
    """A shape whose corners all lie at the site's own latitude and longitude is in degrees."""
    earth = config.earth
    if earth is None:
        return
    for degrees in (np.array(corners), np.array(corners)[:, ::-1]):
        is_tiny = np.ptp(degrees, axis=0).max() < SITE_DEGREES
        if is_tiny and abs(degrees - [earth.lat, earth.lon]).max() < SITE_DEGREES:
            metres = np.round([earth.to_metres(lat, lon) for lat, lon in degrees], 1).tolist()
            raise InputError(
                "these look like degrees; give metres east and north of the first microphone, "
                f"which are {metres}"
            )


def _check_height(config: Config) -> None:
    geometry = Geometry.of(config.mics, config.source.height)
    if geometry.half_range and config.source.region:
        width = max(np.ptp(config.source.region, axis=0).max(), geometry.aperture)
        if (gap := abs(geometry.lifts).min() - geometry.half_range) > ABSURD_WIDTHS * width:
            raise InputError(
                f"the range begins {gap:.0f} m from the microphones, over a region {width:.3g} m "
                "wide; give it in metres, from the same zero as their z"
            )


def _known_keys() -> list[str]:
    keys = []
    for name, field in Config.model_fields.items():
        keys.append(name)
        if isinstance(table := field.annotation, type) and issubclass(table, BaseModel):
            keys += [f"{name}.{key}" for key in table.model_fields]
    return keys


def _explain(detail: ErrorDetails) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
    key = "".join(parts).lstrip(".").removesuffix(".[key]")
    if detail["type"] == "extra_forbidden":
        known = _known_keys()
        if detail["loc"][0] == "views":
            known = [f"views.{detail['loc'][1]}.{key}" for key in ViewTable.model_fields]
        misplaced = [k for k in known if k.split(".")[-1] == key.lower().split(".")[-1]]
        nearest = misplaced or get_close_matches(key.lower(), known, 1, 0)
        return f"unknown key {key}; did you mean {nearest[0]}?"
    if detail["type"] == "missing":
        if key.startswith("array"):
            return NO_MICS
        if detail["loc"][0] == "views":
            return f"{key} is missing; give its place as [x, y, z], in metres"
        return f"{key} is missing; give two numbers"
    if detail["type"] == "model_type" and detail["loc"][0] == "views":
        return f"{key} is no view; give each a table, like [views.camera] with at = [0, 2, 1.9]"
    if detail["type"] == "value_error":
        error = str(detail["ctx"]["error"])
        return f"{key}: {error}" if "." in key or key == "name" else error
    wanted = detail["msg"].replace("Input should be", "make it").replace("tuple", "list")
    return f"{key} is {str(detail['input'])[:40]!r}; {wanted[0].lower()}{wanted[1:]}"


def changed(config: Config, **tables: dict[str, Any]) -> Config:
    """A copy with some keys set, or removed by None."""
    keys = config.model_dump(exclude_unset=True)
    for table, values in tables.items():
        if not values:
            continue
        merged = keys.get(table, {}) | values
        keys[table] = {key: value for key, value in merged.items() if value is not None}
    return config_of(keys, config.origin, config.beside(""))


def with_mics(config: Config, mics: list[list[float]]) -> Config:
    """With its microphones at these places in the room, written as the old ones were."""
    array, earth = config.array, config.earth
    if earth is None:
        return changed(config, array={"mics": unplaced(mics, array.origin, array.rotation)})
    degrees = [[*(round(d, 9) for d in earth.to_degrees(x, y).values()), *z] for x, y, *z in mics]
    # The axes start at the first microphone, and so have moved with it.
    source: dict[str, Any] = {}
    if config.region:
        source["region"] = _counted_from(mics[0], config.region)
    if config.ignored:
        source["ignore"] = [_counted_from(mics[0], shape) for shape in config.ignored]
    zones = {name: _counted_from(mics[0], shape) for name, shape in config.zone_shapes.items()}
    views = {}
    for name, view in config.views.items():
        *plan, z = view.at
        views[name] = {"at": [*_counted_from(mics[0], [plan])[0], z], "heading": view.heading}
    return changed(config, array={"lat_lon": degrees}, source=source, zones=zones, views=views)


def _counted_from(origin: list[float], corners: list[list[float]]) -> list[list[float]]:
    moved: list[list[float]] = np.subtract(corners, origin[:2]).round(3).tolist()
    return moved


def as_toml(config: Config, comment: str) -> str:
    lines = [f"# {line}".rstrip() for line in comment.splitlines()]
    lines += _toml_lines(config.model_dump(exclude_unset=True, exclude_none=True), path=())
    return "\n".join(lines) + "\n"


def _toml_lines(table: dict[str, Any], path: tuple[str, ...]) -> list[str]:
    """Write a table's own keys, and then the tables within it."""
    inner = {key: value for key, value in table.items() if isinstance(value, dict)}
    lines = []
    if len(inner) < len(table):
        lines += ["", f"[{'.'.join(map(_toml_key, path))}]"] if path else [""]
    for key, value in table.items():
        if key not in inner:
            lines.append(f"{_toml_key(key)} = {json.dumps(value, ensure_ascii=False)}")
    for key, value in inner.items():
        lines += _toml_lines(value, (*path, key))
    return lines


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)

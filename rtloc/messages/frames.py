"""Messages of one type as a pandas DataFrame. pandas is optional, so it is imported late."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

from rtloc.errors import InputError, RtlocError
from rtloc.messages.logs import read
from rtloc.messages.types import TYPES, Fields, Message

if TYPE_CHECKING:
    from pandas import DataFrame

POINTS = ("bias", "origin")
"""These fields are (x, y)."""


def to_frame(source: str | PathLike[str] | Iterable[Message], kind: str = "position") -> DataFrame:
    """Give a row for each message of that type, from a log's path or from messages.

    Every cell is a plain value. `cov` becomes `cov_xx`, `cov_xy` and `cov_yy`, and the first
    alternative `other_x` and so on. The parts of any other field get their index or their key
    after its name, as in `tau_0` and `views_camera_pan`.
    """
    try:
        import pandas
    except ImportError:
        raise RtlocError("to_frame needs pandas; run `pip install pandas`") from None
    if kind not in TYPES:
        raise InputError(f"{kind!r} is no type of message; choose one of {', '.join(TYPES)}")
    messages = read(source) if isinstance(source, str | PathLike) else source
    rows = [_row_of(asdict(message)) for message in messages if message.type == kind]
    if not rows:
        nothing = dict.fromkeys(field.name for field in fields(TYPES[kind]))
        return pandas.DataFrame(columns=list(_row_of(nothing)))
    frame = pandas.DataFrame(rows)
    # What is nil throughout becomes NaN, as it does beside numbers.
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def _row_of(message: Fields) -> Fields:
    row: Fields = {}
    for name, value in message.items():
        if name == "cov":
            (xx, xy), (_, yy) = value or [[None, None]] * 2
            row |= {"cov_xx": xx, "cov_xy": xy, "cov_yy": yy}
        elif name == "alternatives":
            other = value[0] if value else {}
            row |= {f"other_{key}": other.get(key) for key in ("x", "y", "z", "bearing")}
        elif name in POINTS:
            row |= dict(zip((f"{name}_x", f"{name}_y"), value or (None, None), strict=False))
        else:
            row |= _cells_of(name, value)
    return row


def _cells_of(name: str, value: Any) -> Fields:
    if not isinstance(value, dict | list):
        return {name: value}
    cells: Fields = {}
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        cells |= _cells_of(f"{name}_{key}", part)
    return cells

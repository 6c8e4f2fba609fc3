"""The messages of a finished run, from its log or from its table of positions."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from pipelines.sinks.logs import is_table
from pipelines.tables import Row, read_table
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.messages.logs import read_log
from rtloc.messages.types import VERSION, Alternative, Bearing, Fields, Message, Position

log = logging.getLogger(__name__)

NEEDED = {"t", "x", "y", "covxx", "covxy", "covyy", "bearing", "bearingstd", "ambiguous"}
TRUE = ("true", "1", "wahr", "vrai", "verdadero")
"""A spreadsheet writes it in its own language."""


def read_run(path: Path, config: Config | None) -> Iterator[Message]:
    """A table does not say where its bearings count from, so they need a `config` for that."""
    if not is_table(path):
        return read_log(path)
    return _read_table(path, np.mean(config.mics, axis=0)[:2].tolist() if config else [])


def _read_table(path: Path, origin: list[float]) -> Iterator[Message]:
    expected = "t,x,y,cov_xx and the other columns that --out writes"
    for row in read_table(path, NEEDED.__le__, expected, has_summaries=False).rows:
        try:
            yield _fix_of(row, origin)
        except ValueError as error:
            log.warning("%s, line %d: %s", path, row.line, error)


def _fix_of(row: Row, origin: list[float]) -> Position | Bearing:
    # A spreadsheet's row of totals has numbers, but says neither yes nor no.
    if not (row.fault or row.cells.get("ambiguous", "").strip()):
        raise ValueError("it is no fix, since ambiguous is empty; delete the row")
    shared: Fields = {
        "v": VERSION,
        "node": row.cells.get("recording") or row.cells.get("node", ""),
        "seq": row.line,
        "t": row.number("t"),
        "timestamp": row.number_or_none("timestamp") or 0.0,
        "bearing": row.number("bearing"),
        "bearing_std": row.number("bearingstd"),
        "chi2": row.number_or_none("chi2") or 0.0,
        "ambiguous": _is_true(row, "ambiguous"),
        "confidence": row.number_or_none("confidence"),
        "steady": _is_true(row, "steady"),
        "tau": [],
        "tau_cov": [],
    }
    x = row.number_or_none("x")
    if x is None:
        return Bearing(
            type="bearing",
            origin=origin,
            elevation=row.number_or_none("elevation"),
            elevation_std=row.number_or_none("elevationstd"),
            alternatives=[],
            **shared,
        )
    xx, xy, yy = map(row.number, ("covxx", "covxy", "covyy"))
    other_x, other_y = map(row.number_or_none, ("otherx", "othery"))
    other = Alternative(x=other_x, y=other_y, cov=None, bearing=shared["bearing"])
    return Position(
        type="position",
        x=x,
        y=row.number("y"),
        z=row.number_or_none("z"),
        z_std=row.number_or_none("zstd"),
        cov=[[xx, xy], [xy, yy]],
        model=None,
        bias=None,
        trusted=_is_true(row, "trusted"),
        alternatives=[] if other_x is None or other_y is None else [other],
        **shared,
    )


def _is_true(row: Row, key: str) -> bool:
    return row.cells.get(key, "").strip().lower() in TRUE


def of_one_run(messages: list[Message], path: Path, node: str | None) -> list[Message]:
    """Keep those of one node. A moment must mean one thing, to be set beside the truth."""
    names = sorted({message.node for message in messages})
    if (node is None and len(names) > 1) or (node is not None and node not in names):
        raise InputError(f"{path} holds {', '.join(names[:9])}; choose one of them with --node")
    own = [message for message in messages if node in (None, message.node)]
    if any(later.t < earlier.t for earlier, later in pairwise(own)):
        raise InputError(f"{path} holds several runs, whose times repeat; cut out one of them")
    return own

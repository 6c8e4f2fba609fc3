"""Reads a table of known spots."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from pipelines.tables import read_table
from rtloc.errors import InputError
from rtloc.survey.spots import Spot

log = logging.getLogger(__name__)

COLUMNS = ("start", "end", "x", "y")
SECONDS = ("(s)", "[s]", "(sec)", "(seconds)")
METRES = ("(m)", "[m]", "(metres)", "(meters)")
UNITS = {"start": SECONDS, "end": SECONDS, "x": METRES, "y": METRES, "z": METRES}
"""A column's title may end in one of its units."""


def _columns(keys: Iterable[str]) -> dict[str, str]:
    """Find the key of each known column, whose title may have a unit in brackets after it."""
    names = {re.sub(r"[(\[].*[)\]]$", "", key): key for key in keys}
    return {name: key for name, key in names.items() if name in UNITS}


def read_spots(path: Path) -> list[Spot]:
    spots = []
    table = read_table(path, lambda keys: set(_columns(keys)) >= set(COLUMNS), ",".join(COLUMNS))
    columns = _columns(table.titles)
    for name, key in columns.items():
        if key not in (name, *(name + unit for unit in UNITS[name])):
            raise InputError(
                f"{path} has a column {table.titles[key]!r}; give times in seconds and places in "
                f"metres, and head it {name}"
            )
    for row in table.rows:
        try:
            start, end, x, y = (row.number(columns[name]) for name in COLUMNS)
            z = row.number_or_none(columns.get("z", "z"))
            if end <= start or max(abs(x), abs(y), abs(z or 0)) > 1e8:
                raise ValueError("it must end after it starts; give seconds, and then metres")
            spots.append(Spot(row.line, start, end, complex(x, y), z))
        except ValueError as error:
            log.warning("%s, line %d: %s", path, row.line, error)
    if not spots:
        raise InputError(f"{path} has no spots; add rows of start,end,x,y in seconds and metres")
    return spots

"""The file beside a recording that says where the live node lost audio."""

import logging
from pathlib import Path
from typing import NamedTuple

from pipelines.tables import read_table

log = logging.getLogger(__name__)

COLUMNS = ("frame", "lost", "timestamp")


class Gap(NamedTuple):
    """A run of lost frames."""

    frame: int
    """The recording's first frame after the gap."""
    lost: int
    timestamp: float


def gaps_path(recording: Path) -> Path:
    return recording.with_name(recording.name + ".gaps.csv")


def read_gaps(recording: Path) -> list[Gap]:
    path, gaps = gaps_path(recording), []
    if path.is_file() and path.stat().st_size:
        for row in read_table(path, lambda keys: keys >= set(COLUMNS), ",".join(COLUMNS)).rows:
            try:
                frame, lost, timestamp = (row.number(column) for column in COLUMNS)
                gaps.append(Gap(max(int(frame), 0), max(int(lost), 0), timestamp))
            except ValueError as error:
                log.warning("%s, line %d: %s", path, row.line, error)
    return sorted(gaps)

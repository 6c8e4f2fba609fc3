"""What a row of any program's table comes to."""

from dataclasses import dataclass
from pathlib import PureWindowsPath

from rtloc.fixes.marks import Mark


@dataclass(frozen=True)
class Detection:
    """A row of a table."""

    mark: Mark
    file: PureWindowsPath | None = None
    """The recording, if the table names it. This class reads the paths of any system."""
    file_start: float | None = None
    """The mark's start within that file, where the table says that apart."""
    may_count_on: bool = False
    """Whether its times may count on from files that came before its own, as Raven's do."""


def mark_of(
    start: float,
    end: float,
    low: float | None = None,
    high: float | None = None,
    label: str | None = None,
    channel: int | None = None,
) -> Mark:
    """It raises a ValueError for nonsense. A limit of 0 Hz is none, and so is Audacity's -1."""
    if start < 0 or end < start:
        raise ValueError(f"it goes from {start:g} to {end:g} s; correct its times")
    low, high = (limit if limit and limit > 0 else None for limit in (low, high))
    if low and high and high < low:
        raise ValueError(f"its band goes from {low:g} to {high:g} Hz; put the lower one first")
    return Mark(start, end, low, high, label, channel)

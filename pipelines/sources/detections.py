"""Reads the tables of Raven, BirdNET and Kaleidoscope, and Audacity's labels."""

import csv
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from pipelines.tables import MOST_MEGABYTES, Row, read_table
from rtloc.config.text_files import read_text
from rtloc.errors import InputError
from rtloc.fixes.marks import Mark

# Each lists the keys that a column may have, with the most telling first.
STARTS = ("begintime(s)", "start(s)", "start", "starttime", "starttime(s)", "offset")
ENDS = ("endtime(s)", "end(s)", "end", "endtime")
DURATIONS = ("deltatime(s)", "duration", "duration(s)")
LOWS = ("lowfreq(hz)", "low(hz)", "low")
HIGHS = ("highfreq(hz)", "high(hz)", "high")
FILES = ("beginpath", "beginfile", "filepath", "file", "infile", "infile*", "filename", "recording")
LABELS = (
    *("manualid", "annotation", "label", "commonname", "species", "topmatch", "top1match"),
    *("autoid", "scientificname", "speciescode", "class", "tags"),
)
FILE_OFFSET = "fileoffset(s)"
"""Raven counts a selection's times through a whole sequence of files, and this within its own."""
OTHERS = ("selection", "view", "channel", "confidence", "endfile", "endpath")
NO_CALL = "nocall"
"""BirdNET writes a row with this label into a Raven table that would be empty."""
AUDACITY_BAND = "\\"
"""A line that begins with this holds the band of the label before it."""


@dataclass(frozen=True)
class Detection:
    """A row of a table."""

    mark: Mark
    file: PureWindowsPath | None = None
    """The recording, if the table names it. This class reads the paths of any system."""
    file_start: float | None = None
    """The mark's start within that file, where that differs from its start in the take."""


def read_detections(path: Path) -> list[Detection]:
    """A row that makes no sense is an error, since a result that lacks it would seem whole."""
    lines = read_text(path, MOST_MEGABYTES).splitlines()
    filled = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    if not filled or _is_label(filled[0][1]):
        return _labels(path, filled)

    expected = "a start and an end, like Raven's Begin Time (s) and End Time (s)"
    table = read_table(path, _is_header, expected, has_summaries=False)
    labels = [key for key in LABELS if key in table.titles] or _free_columns(table.titles)
    detections = []
    for row in table.rows:
        try:
            detections.append(_detection(row, table.titles, labels))
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}") from None
    files = {found.file for found in detections}
    if len(files) > 1 and "selection" in table.titles and FILE_OFFSET not in table.titles:
        raise InputError(
            f"{path} counts its times through several files; in Raven, add the measurement "
            "File Offset and save it again"
        )
    return _once_each([found for found in detections if found.mark.label != NO_CALL])


def _is_header(keys: set[str]) -> bool:
    return bool(keys & set(STARTS) and keys & {*ENDS, *DURATIONS})


def _free_columns(titles: dict[str, str]) -> list[str]:
    """Raven's users name their annotations as they like. Its measurements have a unit."""
    known = {*STARTS, *ENDS, *DURATIONS, *LOWS, *HIGHS, *FILES, *OTHERS}
    return [key for key in titles if key not in known and "(" not in key]


def _detection(row: Row, titles: dict[str, str], labels: list[str]) -> Detection:
    def number(keys: tuple[str, ...]) -> float | None:
        key = next((key for key in keys if key in titles), None)
        return None if key is None else row.seconds_or_none(key)

    def text(keys: tuple[str, ...] | list[str]) -> str | None:
        return next(filter(None, (row.cells.get(key, "").strip() for key in keys)), None)

    start, end, duration = number(STARTS), number(ENDS), number(DURATIONS)
    if start is None or (end is None and duration is None):
        raise ValueError("its start or its end is empty; fill it in")
    end = start + (duration or 0) if end is None else end
    # Raven counts channels from 1. Other programs mark a mix, or count in their own way.
    channel = number(("channel",)) if "selection" in titles else None
    mark = _mark(start, end, number(LOWS), number(HIGHS), text(labels), channel)
    file = text(FILES)
    return Detection(mark, PureWindowsPath(file) if file else None, number((FILE_OFFSET,)))


def _mark(
    start: float,
    end: float,
    low: float | None,
    high: float | None,
    label: str | None,
    channel: float | None = None,
) -> Mark:
    """A limit of 0 Hz is none, and so is Audacity's -1."""
    if start < 0 or end < start:
        raise ValueError(f"it goes from {start:g} to {end:g} s; correct its times")
    low, high = (limit if limit and limit > 0 else None for limit in (low, high))
    if low and high and high < low:
        raise ValueError(f"its band goes from {low:g} to {high:g} Hz; put the lower one first")
    return Mark(start, end, low, high, label, int(channel) - 1 if channel else None)


def _once_each(detections: list[Detection]) -> list[Detection]:
    """Raven has a row for each view of a selection."""
    return list(dict.fromkeys(detections))


def _is_label(line: str) -> bool:
    try:
        _numbers(_cells(line))
    except ValueError:
        return False
    return True


def _cells(line: str) -> list[str]:
    """Audacity quotes nothing, but a spreadsheet that saved its labels may have quoted all."""
    is_quoted = line.startswith('"')
    return next(csv.reader([line], delimiter="\t")) if is_quoted else line.split("\t")


def _numbers(cells: list[str]) -> tuple[float, float]:
    if len(cells) < 2:
        raise ValueError("it is no label; write a start, an end and a text, with tabs between")
    row = Row(0, {"the first number": cells[0], "the second number": cells[1]})
    first, second = map(row.number, row.cells)
    return first, second


def _labels(path: Path, lines: list[tuple[int, str]]) -> list[Detection]:
    """Read Audacity's labels, which have no header."""
    marks: list[Mark] = []
    for number, line in lines:
        cells = _cells(line)
        try:
            if cells[0].strip() == AUDACITY_BAND and marks:
                last = marks.pop()
                marks.append(_mark(last.start, last.end, *_numbers(cells[1:]), last.label))
            else:
                label = "".join(cells[2:3]).strip()
                marks.append(_mark(*_numbers(cells), None, None, label or None))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return [Detection(mark) for mark in marks]

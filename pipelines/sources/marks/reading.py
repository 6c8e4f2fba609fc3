"""Reads a table of detections by the rules of the program that wrote it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pipelines.sources.marks.audacity import is_label, read_labels
from pipelines.sources.marks.programs import (
    LABELS,
    NO_CALL,
    PLAIN,
    PROGRAMS,
    RAVEN,
    Program,
    text_in,
)
from pipelines.sources.marks.rows import Detection
from pipelines.tables import MOST_MEGABYTES, NUMBER, NoHeaderError, Row, Table, read_table
from rtloc.config.text_files import read_text
from rtloc.errors import InputError

PREDICTIONS = {"file", "starttime", "endtime"}
"""OpenSoundscape's predictions have these columns, and then one for each class."""
PRESENT = ("1", "1.0", "1,0", "true")
ABSENT = ("0", "0.0", "0,0", "false", "")

Labelling = Callable[[Row], list[str | None]]
"""It gives the label of each sound that a row marks."""


@dataclass(frozen=True)
class _Selection:
    """Raven has a row for each view of a selection."""

    number: str
    detection: Detection


def read_detections(path: Path) -> list[Detection]:
    """A row that makes no sense is an error, since a result that lacks it would seem whole.

    It raises a NoHeaderError if the file is no table of detections at all.
    """
    lines = read_text(path, MOST_MEGABYTES).splitlines()
    filled = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    if not filled or is_label(filled[0][1]):
        return read_labels(path, filled)

    program, table = _recognised(path)
    rows = list(table.rows)
    labels_of = _labelling(path, program, table.titles, rows)
    found = []
    for row in rows:
        try:
            if row.fault:
                raise ValueError(row.fault)
            number = text_in(row, ["selection"]) if program is RAVEN else None
            for label in labels_of(row):
                found.append(
                    _Selection(number or f"line {row.line}", program.detection(row, label))
                )
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}") from None
    return [selection.detection for selection in dict.fromkeys(found)]


def _recognised(path: Path) -> tuple[Program, Table]:
    def is_header(keys: set[str]) -> bool:
        return any(program.fits(keys) for program in PROGRAMS)

    names = ", ".join(program.name for program in PROGRAMS if program is not PLAIN)
    try:
        table = read_table(path, is_header, "", has_summaries=False, has_bare_tabs=True)
    except NoHeaderError:
        raise NoHeaderError(
            f"{path} has no header of {names}, and is not Audacity's labels; for a table of your "
            "own, its first line should name start, end and label"
        ) from None
    return next(program for program in PROGRAMS if program.fits({*table.titles})), table


def _labelling(path: Path, program: Program, titles: dict[str, str], rows: list[Row]) -> Labelling:
    keys = [key for key in LABELS if key in titles]
    if keys:
        return partial(_label_in, keys=keys)
    own = program.users_columns(titles)
    texts = [key for key in own if _holds_text(key, rows)]
    classes = {key: titles[key] for key in own if key not in texts}
    # OpenSoundscape's classes come straight after the times.
    begins_with_class = bool(own) and own[0] in classes
    if not (program is PLAIN and titles.keys() >= PREDICTIONS and begins_with_class):
        return partial(_label_in, keys=texts or own)
    # Text behind several classes is only a note, but behind one it may be the label.
    if texts and len(classes) == 1:
        raise InputError(
            f"{path}: either {titles[texts[0]]} holds the labels, or {titles[own[0]]} is a class; "
            "call the first label, or delete it"
        )
    return partial(_classes_in, classes=classes)


def _label_in(row: Row, keys: list[str]) -> list[str | None]:
    label = text_in(row, keys)
    return [] if label == NO_CALL else [label]


def _holds_text(key: str, rows: list[Row]) -> bool:
    cells = {row.cells.get(key, "").strip().lower() for row in rows} - {*PRESENT, *ABSENT}
    return not all(NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _classes_in(row: Row, classes: dict[str, str]) -> list[str | None]:
    """A window of OpenSoundscape's predictions marks a sound for each class that it has."""
    present: list[str | None] = []
    for key, title in classes.items():
        cell = row.cells.get(key, "").strip().lower()
        if cell not in PRESENT + ABSENT:
            raise ValueError(
                f"{title} is the score {cell}, and only you know which scores are calls; save "
                "OpenSoundscape's predictions as 0 and 1, or add a column named label"
            )
        if cell in PRESENT:
            present.append(title)
    return present

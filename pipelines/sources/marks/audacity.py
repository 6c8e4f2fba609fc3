"""Audacity's labels, which have no header. BirdNET writes them too."""

import csv
from pathlib import Path

from pipelines.sources.marks.rows import Detection, mark_of
from pipelines.tables import Row
from rtloc.errors import InputError
from rtloc.fixes.marks import Mark

BAND = "\\"
"""A line that begins with this holds the band of the label before it."""


def is_label(line: str) -> bool:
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


def read_labels(path: Path, lines: list[tuple[int, str]]) -> list[Detection]:
    """Read the filled lines, each with its number."""
    marks: list[Mark] = []
    for number, line in lines:
        cells = _cells(line)
        try:
            if cells[0].strip() == BAND and marks:
                last = marks.pop()
                marks.append(mark_of(last.start, last.end, *_numbers(cells[1:]), last.label))
            else:
                label = "".join(cells[2:3]).strip()
                marks.append(mark_of(*_numbers(cells), None, None, label or None))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return [Detection(mark) for mark in marks]

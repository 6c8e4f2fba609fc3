"""CSV files as spreadsheets save them, and cells that stay text when one opens ours."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from math import isfinite
from pathlib import Path

from rtloc.config.text_files import read_text
from rtloc.errors import InputError

MOST_MEGABYTES = 512
TITLE_LINES = 30
"""How far down the header may be."""
NOTHING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
SUMMARY = re.compile(r"\W*((grand |sub)?totals?|sum|average|mean|summe|gesamt)\W*", re.IGNORECASE)
CLOCK = re.compile(
    r"(?:(?P<hours>\d\d?):)?(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]\d(?(hours)(\.\d*)?|\.\d+))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
BARE_QUOTE = re.compile(r'(?<![^\t\n])(?! *"(?:[^"\t\n]|"")*"(?![^\t\r\n])) *"[^\t\r\n]*')
"""A cell that begins with a quotation mark, but is not quoted as a spreadsheet would do it."""
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


class NoHeaderError(InputError):
    """A file is not the kind of table that was looked for."""


@dataclass(frozen=True)
class Row:
    """A row of a table, or what is wrong with it."""

    line: int
    cells: dict[str, str]
    """By the column's key."""
    fault: str = ""

    def number(self, key: str) -> float:
        value = self.number_or_none(key)
        if value is None:
            raise ValueError(f"{key} is empty; fill it in")
        return value

    def number_or_none(self, key: str) -> float | None:
        """Raises ValueError with the cause and the cure."""
        cell, text = self.cells.get(key, ""), self._text(key)
        if text.lower() in NOTHING:
            return None
        # No quantity here is written with thousands marks, so a lone comma is a decimal one.
        text = text.replace(",", ".")
        if not NUMBER.fullmatch(text) or not isfinite(value := float(text)):
            raise ValueError(f"{key} is {cell[:30]!r}; write a plain number")
        return value

    def seconds_or_none(self, key: str) -> float | None:
        """A number, a time of day, or a date and a time."""
        text = self._text(key).replace(",", ".")
        if ":" not in text:
            return self.number_or_none(key)
        if clock := CLOCK.fullmatch(text):
            hours, half = int(clock["hours"] or 0), (clock["half"] or "").lower()
            if half:
                hours = hours % 12 + (12 if half == "p" else 0)
            return 3600 * hours + 60 * int(clock["minutes"]) + float(clock["seconds"])
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(
                f"{key} is {text[:40]!r}; write a time like 05:30:00.125 or 2026-05-04 05:30:00.125"
            ) from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def moments(self, keys: list[str]) -> list[float | None]:
        """Seconds from any common start. Times of day may lie on both sides of midnight."""
        times = [self.seconds_or_none(key) for key in keys]
        known = [
            (time, self._text(key))
            for time, key in zip(times, keys, strict=True)
            if time is not None
        ]
        if len({_form_of(text) for _, text in known}) > 1:
            raise ValueError("its times are in different forms; write them all alike")
        if not known or ":" not in known[0][1]:
            return times
        # Whole hours are a midnight, or a spreadsheet that shows only minutes and seconds.
        period = 3600 if known[0][1].count(":") == 1 else 86400
        latest = max(time for time, _ in known)
        if latest >= period:
            return times
        return [t + period if t is not None and latest - t > period / 2 else t for t in times]

    def _text(self, key: str) -> str:
        if self.fault:
            raise ValueError(self.fault)
        text = unicodedata.normalize("NFKC", self.cells.get(key, ""))
        return text.strip().lstrip("'").replace("−", "-")


def _form_of(time: str) -> str:
    if ":" not in time:
        return "number"
    return "clock" if CLOCK.fullmatch(time.replace(",", ".")) else "date"


@dataclass(frozen=True)
class Table:
    """A header, and the rows below it as they are read."""

    titles: dict[str, str]
    """Each column's key, and its title as written."""
    rows: Iterator[Row]


def read_table(
    path: Path,
    is_header: Callable[[set[str]], bool],
    expected: str,
    *,
    has_summaries: bool = True,
    has_bare_tabs: bool = False,
) -> Table:
    """The header is the first line that `is_header` accepts, with any of the usual separators.

    Where a table `has_summaries`, a row with a word like "total" in it is no measurement. Where it
    `has_bare_tabs`, a quotation mark between tabs is text, unless a whole cell is quoted.
    """
    text = read_text(path, MOST_MEGABYTES)
    for number, line in enumerate(islice(io.StringIO(text), TITLE_LINES), 1):
        for separator in ",;\t| ":
            split = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
            titles = [title.strip() for title in next(split, [])]
            keys = [_key_of(title) for title in titles]
            if is_header(set(keys)):
                if twice := {key for key in keys if key and keys.count(key) > 1}:
                    raise InputError(f"{path}: the column {min(twice)} comes twice; rename one")
                named = {key: title for key, title in zip(keys, titles, strict=True) if key}
                if has_bare_tabs and separator == "\t":
                    text = BARE_QUOTE.sub(_quoted, text)
                return Table(named, _rows(text, number, separator, keys, has_summaries))
    raise NoHeaderError(f"{path} has no header that fits; its first line should name {expected}")


def _quoted(cell: re.Match[str]) -> str:
    return '"' + cell[0].replace('"', '""') + '"'


def _key_of(title: str) -> str:
    plain = unicodedata.normalize("NFKC", title).lower().lstrip("#").rstrip("*")
    return re.sub(r"[\s_\-\u200b\ufeff]", "", plain)


def _rows(
    text: str, header_line: int, separator: str, keys: list[str], has_summaries: bool
) -> Iterator[Row]:
    lines = islice(io.StringIO(text), header_line, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        line = header_line + reader.line_num + 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            yield Row(line, {}, "a quotation mark is never closed; close it")
            continue
        if not "".join(cells).strip() or list(map(_key_of, cells[:2])) == keys[:2]:
            continue
        fault = ""
        if "".join(cells[len(keys) :]).strip():
            fault = "it has more cells than the header; with decimal commas, separate cells by ;"
        elif any(cell.count(separator) >= len(keys) and "\n" in cell for cell in cells):
            fault = (
                f"a stray quotation mark joins it with the lines to {header_line + reader.line_num}"
            )
        elif has_summaries and (label := next(filter(SUMMARY.fullmatch, cells), None)):
            fault = f"a row marked {label.strip()!r} is no measurement; delete it, or rename it"
        yield Row(line, dict(zip(keys, cells, strict=False)), fault)


def as_cell(value: object) -> object:
    """A value for a CSV file. Text that a spreadsheet would run gets a leading apostrophe."""
    if isinstance(value, str):
        risky = value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r")
        return f"'{value}" if risky and not NUMBER.fullmatch(value) else value
    return "" if value is None else value

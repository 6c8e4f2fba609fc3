"""The tables with a header: how each program's is known, and what its columns mean."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import PureWindowsPath

from pipelines.sources.marks.rows import Detection, mark_of
from pipelines.tables import Row

Keys = tuple[str, ...]
"""The keys that a column may have, with the most telling first."""

# People rename and add columns, so any table may use any program's name for one.
STARTS = ("begintime(s)", "start(s)", "start", "starttime", "starttime(s)", "offset")
ENDS = ("endtime(s)", "end(s)", "end", "endtime")
DURATIONS = ("deltatime(s)", "duration", "duration(s)")
LOWS = ("lowfreq(hz)", "low(hz)", "low", "lowf")
HIGHS = ("highfreq(hz)", "high(hz)", "high", "highf")
"""Kaleidoscope's Fmin and Fmax are those of the call's peak, and so are no band."""
FILES = (
    *("beginpath", "beginfile", "filepath", "audiofile"),
    *("file", "infile", "filename", "recording"),
)
LABELS = (
    *("manualid", "annotation", "label", "commonname", "species", "topmatch", "top1match"),
    *("autoid", "scientificname", "speciescode", "class", "tags"),
)
KNOWN = STARTS + ENDS + DURATIONS + LOWS + HIGHS + FILES + LABELS
NO_LABELS = ("selection", "view", "channel", "confidence", "score", "endfile", "endpath")
NO_CALL = "nocall"
"""BirdNET writes a row with this label into a table that would be empty."""
RAVENS_OWN = re.compile(
    r".*\(.*|selection|view|channel|confidence|score|occupancy|detector|length"
    r"|(begin|end)(file|path|date|time|datetime|clocktime|hour|sample)|(beg|end)filesamp"
    r"|.*(relative|rel\.|entropy|correlation|inflectionpoints|infpts|%)"
)
"""Raven's measurements. Most have a unit in brackets, and its users name their columns freely."""


@dataclass(frozen=True)
class Program:
    """How one program writes its table."""

    name: str
    known_by: Keys
    """Its header has one of these, besides a start and an end or a duration."""
    folders: Keys = ()
    """These are joined, and go before the file."""
    first_channel: int | None = None
    """The number that it gives the first channel, if it names channels."""
    is_users: Callable[[str], bool] = lambda _: False
    """Whether a further column is one that a user may have added for the labels."""

    def fits(self, keys: set[str]) -> bool:
        return all(keys.intersection(need) for need in (self.known_by, STARTS, ENDS + DURATIONS))

    def users_columns(self, keys: Iterable[str]) -> list[str]:
        return [key for key in keys if key not in KNOWN and self.is_users(key)]

    def detection(self, row: Row, label: str | None) -> Detection:
        """It raises a ValueError if the row makes no sense."""
        start = _number(row, STARTS)
        end = _number(row, ENDS)
        duration = _number(row, DURATIONS)
        if start is None or (end is None and duration is None):
            raise ValueError("its start or its end is empty; fill it in")
        end = start + (duration or 0) if end is None else end
        band = _number(row, LOWS), _number(row, HIGHS)
        mark = mark_of(start, end, *band, label, self._channel(row))
        file_start = _number(row, ("fileoffset(s)",))
        return Detection(mark, self._file(row), file_start, self is RAVEN and file_start is None)

    def _channel(self, row: Row) -> int | None:
        if self.first_channel is None or (channel := row.number_or_none("channel")) is None:
            return None
        return int(channel) - self.first_channel if channel >= self.first_channel else None

    def _file(self, row: Row) -> PureWindowsPath | None:
        name = text_in(row, FILES)
        folders = [row.cells.get(key, "").strip() for key in self.folders]
        return PureWindowsPath(*folders, name) if name else None


RAVEN = Program(
    "Raven",
    known_by=("begintime(s)",),
    first_channel=1,
    is_users=lambda key: not RAVENS_OWN.fullmatch(key),
)
"""BirdNET writes such a table too."""
KALEIDOSCOPE = Program(
    "Kaleidoscope", known_by=("infile",), folders=("indir", "folder"), first_channel=0
)
BIRDNET = Program("BirdNET", known_by=("commonname", "scientificname"))
OPENSOUNDSCAPE = Program("OpenSoundscape", known_by=("audiofile", "lowf"))
"""These are its annotations. Its predictions are a plain table with a column for each class."""
PLAIN = Program(
    "a plain table", known_by=STARTS, is_users=lambda key: "(" not in key and key not in NO_LABELS
)
PROGRAMS = (RAVEN, KALEIDOSCOPE, BIRDNET, OPENSOUNDSCAPE, PLAIN)
"""The first that fits a header is its program."""


def text_in(row: Row, keys: Iterable[str]) -> str | None:
    """Give the first of these cells that is filled."""
    return next(filter(None, (row.cells.get(key, "").strip() for key in keys)), None)


def _number(row: Row, keys: Keys) -> float | None:
    key = next((key for key in keys if key in row.cells), None)
    return None if key is None else row.seconds_or_none(key)

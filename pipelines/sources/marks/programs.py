"""The tables with a header: how each program's is known, and what its columns mean."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import PureWindowsPath

from pipelines.sources.marks.rows import Detection, mark_of
from pipelines.tables import Row

Keys = tuple[str, ...]
"""The keys that a column may have, with the most telling first."""

USUAL_LABELS = (
    "annotation",
    "label",
    "commonname",
    "species",
    "scientificname",
    "speciescode",
    "class",
    "tags",
)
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
    starts: Keys
    ends: Keys = ()
    durations: Keys = ()
    lows: Keys = ()
    highs: Keys = ()
    labels: Keys = USUAL_LABELS
    folders: Keys = ()
    """These are joined, and go before the file."""
    files: Keys = ()
    first_channel: int | None = None
    """The number that it gives the first channel, if it names channels."""
    is_users: Callable[[str], bool] = lambda _: False
    """Whether a further column is one that a user may have added for the labels."""
    no_call: str | None = None
    """The label of a row that only says that there was nothing."""

    def fits(self, keys: set[str]) -> bool:
        needs = (self.known_by, self.starts, self.ends + self.durations)
        return all(keys.intersection(need) for need in needs)

    def further(self, keys: Iterable[str]) -> list[str]:
        """Give the columns that it has no meaning for."""
        times = self.starts + self.ends + self.durations
        known = times + self.lows + self.highs + self.labels + self.folders + self.files
        return [key for key in keys if key not in known]

    def detection(self, row: Row, label: str | None) -> Detection:
        """It raises a ValueError if the row makes no sense."""
        start, end, duration = (_seconds(row, k) for k in (self.starts, self.ends, self.durations))
        if start is None or (end is None and duration is None):
            raise ValueError("its start or its end is empty; fill it in")
        end = start + (duration or 0) if end is None else end
        band = _seconds(row, self.lows), _seconds(row, self.highs)
        mark = mark_of(start, end, *band, label, self._channel(row))
        file_start = _seconds(row, ("fileoffset(s)",))
        return Detection(mark, self._file(row), file_start, self is RAVEN and file_start is None)

    def _channel(self, row: Row) -> int | None:
        if self.first_channel is None or (channel := row.number_or_none("channel")) is None:
            return None
        return int(channel) - self.first_channel if channel >= self.first_channel else None

    def _file(self, row: Row) -> PureWindowsPath | None:
        name = text_in(row, self.files)
        folders = [row.cells.get(key, "").strip() for key in self.folders]
        return PureWindowsPath(*folders, name) if name else None


RAVEN = Program(
    "Raven",
    known_by=("begintime(s)",),
    starts=("begintime(s)",),
    ends=("endtime(s)",),
    durations=("deltatime(s)",),
    lows=("lowfreq(hz)",),
    highs=("highfreq(hz)",),
    files=("beginpath", "beginfile", "file"),
    first_channel=1,
    is_users=lambda key: not RAVENS_OWN.fullmatch(key),
    no_call="nocall",
)
"""BirdNET writes such a table too, with a row for no call if it would be empty."""
KALEIDOSCOPE = Program(
    "Kaleidoscope",
    known_by=("infile",),
    starts=("offset",),
    durations=("duration",),
    labels=("manualid", "autoid", "top1match", "topmatch", "commonname", "scientificname"),
    folders=("indir", "folder"),
    files=("infile",),
    first_channel=0,
)
"""Its Fmin and Fmax are those of the call's peak, in Hz or in kHz, and so are no band."""
BIRDNET = Program(
    "BirdNET",
    known_by=("commonname", "scientificname"),
    starts=("start(s)",),
    ends=("end(s)",),
    files=("file",),
)
OPENSOUNDSCAPE = Program(
    "OpenSoundscape",
    known_by=("audiofile", "lowf"),
    starts=("starttime",),
    ends=("endtime",),
    lows=("lowf",),
    highs=("highf",),
    files=("audiofile",),
)
"""These are its annotations. Its predictions are a plain table with a column for each class."""
PLAIN_STARTS = ("start", "start(s)", "starttime", "starttime(s)", "offset")
PLAIN = Program(
    "a plain table",
    known_by=PLAIN_STARTS,
    starts=PLAIN_STARTS,
    ends=("end", "end(s)", "endtime", "endtime(s)"),
    durations=("duration", "duration(s)"),
    lows=("low", "low(hz)", "lowfreq(hz)"),
    highs=("high", "high(hz)", "highfreq(hz)"),
    files=("filepath", "file", "filename", "recording"),
    is_users=lambda key: (
        "(" not in key and key not in ("channel", "confidence", "score", "id", "index")
    ),
)
PROGRAMS = (RAVEN, KALEIDOSCOPE, BIRDNET, OPENSOUNDSCAPE, PLAIN)
"""The first that fits a header is its program."""


def text_in(row: Row, keys: Iterable[str]) -> str | None:
    """Give the first of these cells that is filled."""
    return next(filter(None, (row.cells.get(key, "").strip() for key in keys)), None)


def _seconds(row: Row, keys: Keys) -> float | None:
    key = next((key for key in keys if key in row.cells), None)
    return None if key is None else row.seconds_or_none(key)

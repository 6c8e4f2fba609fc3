"""Gives each detection to its take, and accounts for every row that marks nothing new."""

import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from pipelines.sources.folders.takes import Take
from pipelines.sources.marks.paths import Recordings, Target
from pipelines.sources.marks.reading import read_detections
from pipelines.sources.marks.rows import Detection
from pipelines.tables import NoHeaderError
from rtloc.errors import InputError
from rtloc.fixes.marks import Mark

log = logging.getLogger(__name__)

TABLE_SUFFIXES = (".txt", ".csv", ".tsv")
NAMED_IN_WARNING = 3


def marks_of_take(table: Path, take: Take) -> list[Mark]:
    """Give the marks of a take that is replayed alone. Its table may name a mix or a copy."""
    if table.is_dir():
        return marks_of_takes(table, [take])[0] or []
    ledger, detections = _Ledger([take]), read_detections(table)
    ledger.add(table, detections, own=Target(0, None, take.paths[0]))
    if detections and not ledger.marks[0]:
        raise InputError(f"{table} is of several files, and {take.paths[0]} is none of them")
    ledger.warn()
    return ledger.marks[0] or []


def marks_of_takes(tables: Path, takes: list[Take]) -> list[list[Mark] | None]:
    """Read a table with a column of files, or a folder of tables. A take without one gets None."""
    ledger = _Ledger(takes)
    if tables.is_dir():
        _add_folder(ledger, tables)
    else:
        ledger.marks = [[] for _ in takes]
        ledger.add(tables, read_detections(tables), own=None)
    ledger.warn()
    return ledger.marks


def _add_folder(ledger: "_Ledger", folder: Path) -> None:
    for table in sorted(folder.rglob("*")):
        is_table = table.suffix.lower() in TABLE_SUFFIXES and not table.name.endswith(".gaps.csv")
        if is_table and (own := ledger.recordings.named_like(table)):
            try:
                ledger.add(table, read_detections(table), own)
            except NoHeaderError:
                log.info("%s is no table of detections, and is passed over", table)


class _Ledger:
    """The marks of each take so far, and the rows that were lost on the way."""

    def __init__(self, takes: list[Take]) -> None:
        self._takes = takes
        self.recordings = Recordings(takes)
        self.marks: list[list[Mark] | None] = [None] * len(takes)
        self._sounds: set[tuple[object, ...]] = set()
        self._strangers: Counter[str] = Counter()
        self._doubled: Counter[str] = Counter()
        self._late: Counter[str] = Counter()

    def add(self, table: Path, detections: list[Detection], own: Target | None) -> None:
        """`own` is the recording that the table is known to be of, unless its rows name several."""
        files = {row.file for row in detections if row.file}
        targets = self.recordings.named_by(files)
        if own is None and any(row.file is None for row in detections):
            raise InputError(
                f"{table} does not say which recording each row is of; add a column named File, "
                "or give a folder with a table for each recording"
            )
        if own and len(files) == 1 and not targets:
            log.warning("%s names %s, which is taken to be a mix or a copy", table, *files)
            targets = dict.fromkeys(files, own)
        if own:
            self.marks[own.take] = self.marks[own.take] or []

        earlier, seen = set(self._sounds), set()
        for row in detections:
            target = targets.get(row.file) if row.file else own
            if target is None:
                self._strangers[str(row.file)] += 1
                continue
            if row.may_count_on and row.file and (len(files) > 1 or not self._begins(target, own)):
                raise InputError(
                    f"{table} may count its times through several files; in Raven, add the "
                    "measurement File Offset and save it again"
                )
            mark = _in_take(row, self._takes[target.take], target)
            # BirdNET writes one result in several forms, of which some have the Latin name first.
            name = re.split(", |_", mark.label or "")[-1]
            sound = (target, round(mark.start, 3), round(mark.end, 3), name)
            if (target, mark) in seen or sound in earlier:
                self._doubled[str(table)] += 1
                continue
            seen.add((target, mark))
            self._sounds.add(sound)
            self._keep(table, mark, target.take)

    def _begins(self, target: Target, own: Target | None) -> bool:
        """Tell whether a file must be the first of Raven's sequence, which names the table."""
        if own and own.file:
            return target == own
        is_only_take = len(self._takes) == 1
        return is_only_take and (target.file is None or target.file in self._takes[0].parts[0])

    def _keep(self, table: Path, mark: Mark, take: int) -> None:
        marks = self.marks[take] = self.marks[take] or []
        marks.append(mark)
        seconds = self._takes[take].seconds
        if seconds is not None and mark.start >= seconds:
            self._late[str(table)] += 1

    def warn(self) -> None:
        for counts, what in (
            (self._strangers, "are of other recordings, and are left out"),
            (self._doubled, "repeat others, and are left out"),
            (self._late, "begin after their recording's end, and get no place"),
        ):
            if counts:
                names = ", ".join(list(counts)[:NAMED_IN_WARNING])
                log.warning("%d of the detections %s; see %s", counts.total(), what, names)


def _in_take(detection: Detection, take: Take, target: Target) -> Mark:
    """Count a mark's time and channel through the take, and no longer within its file."""
    mark, file = detection.mark, target.file
    if file is None:
        return mark
    start = mark.start if detection.file_start is None else detection.file_start
    place = take.place_of(file)
    channel = mark.channel
    if file.channels == 1 or place.first_channel:
        channel = place.first_channel + min(channel or 0, file.channels - 1)
    shift = place.seconds + start - mark.start
    return replace(mark, start=mark.start + shift, end=mark.end + shift, channel=channel)

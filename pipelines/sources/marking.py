"""Decides which detections belong to which take."""

import logging
from collections import defaultdict
from dataclasses import replace
from pathlib import Path, PurePath

from pipelines.sources.detections import Detection, read_detections
from pipelines.sources.folders.files import File
from pipelines.sources.folders.takes import Take
from rtloc.errors import InputError
from rtloc.fixes.marks import Mark

log = logging.getLogger(__name__)

TABLE_SUFFIXES = (".txt", ".csv", ".tsv")
NAMED_IN_WARNING = 3


def marks_of_take(table: Path, take: Take) -> list[Mark]:
    """Give the marks of a take that is replayed alone. Its table may name a mix or a copy."""
    if table.is_dir():
        return marks_of_takes(table, [take])[0] or []
    detections = read_detections(table)
    if len({detection.file for detection in detections}) > 1:
        marks = _by_file_column(table, detections, [take])[0]
        if not marks:
            raise InputError(f"{table} is of several files, and {take.paths[0]} is none of them")
        return marks
    return _by_file_column(None, detections, [take])[0] or [found.mark for found in detections]


def marks_of_takes(tables: Path, takes: list[Take]) -> list[list[Mark] | None]:
    """Read a table with a column of files, or a folder of tables. A take without one gets None."""
    if not tables.is_dir():
        detections = read_detections(tables)
        if any(detection.file is None for detection in detections):
            raise InputError(
                f"{tables} does not say which recording each row is of; add a column named File, "
                "or give a folder with a table for each recording"
            )
        return [*_by_file_column(tables, detections, takes)]

    files = _FileIndex(takes)
    marks: list[list[Mark] | None] = [None] * len(takes)
    for table in sorted(tables.rglob("*")):
        is_table = table.suffix.lower() in TABLE_SUFFIXES and not table.name.endswith(".gaps.csv")
        if is_table and (found := files.named_like(table)):
            number, file = found
            own = [_in_take(row, takes[number], file) for row in read_detections(table)]
            marks[number] = (marks[number] or []) + own
    return marks


def _by_file_column(
    table: Path | None, detections: list[Detection], takes: list[Take]
) -> list[list[Mark]]:
    """Rows of other files are left out, with a warning if the `table` is named."""
    files = _FileIndex(takes)
    marks: list[list[Mark]] = [[] for _ in takes]
    strangers = []
    for detection in detections:
        if detection.file and (found := files.at(detection.file)):
            number, file = found
            marks[number].append(_in_take(detection, takes[number], file))
        else:
            strangers.append(str(detection.file))
    if strangers and table:
        names = ", ".join(list(dict.fromkeys(strangers))[:NAMED_IN_WARNING])
        log.warning("%s has %d rows of other recordings, like %s", table, len(strangers), names)
    return marks


def _in_take(detection: Detection, take: Take, file: File | None) -> Mark:
    """Count a mark's time and channel through the take, and no longer within its `file`."""
    mark = detection.mark
    if file is None:
        return mark
    start = mark.start if detection.file_start is None else detection.file_start
    place = take.place_of(file)
    channel = mark.channel
    if file.channels == 1 or place.first_channel:
        channel = place.first_channel + min(channel or 0, file.channels - 1)
    shift = place.seconds + start - mark.start
    return replace(mark, start=mark.start + shift, end=mark.end + shift, channel=channel)


class _FileIndex:
    """Finds a take's number and one of its files, by a name that another program gave."""

    def __init__(self, takes: list[Take]) -> None:
        self._takes = takes
        self._by_stem: dict[str, list[tuple[int, File | None]]] = defaultdict(list)
        for number, take in enumerate(takes):
            files = [file for part in take.parts for file in part]
            for file in files:
                self._by_stem[file.path.stem.casefold()].append((number, file))
            if all(file.path.stem != take.name for file in files):
                self._by_stem[take.name.casefold()].append((number, None))

    def at(self, path: PurePath) -> tuple[int, File | None] | None:
        return self._best(path.stem, path) or self._best(path.name, path)

    def named_like(self, table: Path) -> tuple[int, File | None] | None:
        """A table has its recording's name, and then such as .Table.1.selections.txt."""
        stem = table.stem
        while not (found := self._best(stem, table)) and "." in stem:
            stem = stem.rpartition(".")[0]
        return found

    def _best(self, stem: str, path: PurePath) -> tuple[int, File | None] | None:
        """Of files with the same name, take the one whose folders are named most alike."""
        candidates = self._by_stem.get(stem.casefold(), [])
        shared = [
            _shared_folders(path, file.path if file else self._takes[number].paths[0])
            for number, file in candidates
        ]
        best = [one for one, count in zip(candidates, shared, strict=True) if count == max(shared)]
        if len({number for number, _ in best}) > 1:
            raise InputError(f"{path} fits several recordings; name it with its folder")
        if len(best) > 1:
            return best[0][0], None
        return best[0] if best else None


def _shared_folders(one: PurePath, other: PurePath) -> int:
    count = 0
    for folder, other_folder in zip(one.parts[-2::-1], other.parts[-2::-1], strict=False):
        if folder.casefold() != other_folder.casefold():
            break
        count += 1
    return count

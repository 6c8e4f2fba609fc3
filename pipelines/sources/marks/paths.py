"""Finds the recording that another program's path names, though it may have moved since."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePath

from pipelines.sources.folders.files import File
from pipelines.sources.folders.takes import Take
from rtloc.errors import InputError

COMPARED_BYTES = 1 << 20
"""Two recordings of one name are the same if they begin with this many equal bytes."""


@dataclass(frozen=True)
class Target:
    """A take, by its number, or one of its files."""

    take: int
    file: File | None
    path: Path
    """That of the file, or of the take's first one."""


class Recordings:
    """The files of some takes, by name."""

    def __init__(self, takes: list[Take]) -> None:
        self._by_stem: dict[str, list[Target]] = defaultdict(list)
        for number, take in enumerate(takes):
            files = [file for part in take.parts for file in part]
            for file in files:
                target = Target(number, file, file.path.absolute())
                self._by_stem[file.path.stem.casefold()].append(target)
            if all(file.path.stem != take.name for file in files):
                target = Target(number, None, take.paths[0].absolute())
                self._by_stem[take.name.casefold()].append(target)

    def named_like(self, table: Path) -> Target | None:
        """A table has its recording's name, and then such as .Table.1.selections.txt."""
        stem = table.stem
        while stem.casefold() not in self._by_stem and "." in stem:
            stem = stem.rpartition(".")[0]
        return _nearest(table.absolute(), self._by_stem.get(stem.casefold(), []))

    def named_by(self, paths: Iterable[PurePath]) -> dict[PurePath, Target]:
        """Match all the paths of one table. Those of other recordings are left out.

        Recorders on one schedule name their files alike. So a recording takes only rows from that
        of the table's folders which is named most like its own.
        """
        paths = list(dict.fromkeys(paths))
        folders = {path.parent for path in paths}

        @cache
        def most_shared(own: Path) -> int:
            return max(_shared_tail(folder, own) for folder in folders)

        found: dict[PurePath, Target] = {}
        named: dict[Target, PurePath] = {}
        for path in paths:
            alike = self._by_stem.get(path.stem.casefold()) or self._by_stem[path.name.casefold()]
            candidates = [
                target
                for target in alike
                if len(path.parts) == 1
                or _shared_tail(path.parent, target.path.parent) == most_shared(target.path.parent)
            ]
            target = _nearest(path, [one for one in candidates if not _is_another(path, one.path)])
            if target is None:
                continue
            if len(path.parts) > 1 and named.setdefault(target, path).parent != path.parent:
                raise InputError(
                    f"{named[target]} and {path} both fit {target.path}; name its folder like "
                    "theirs, or give a table of this site alone"
                )
            found[path] = target
        return found


def _nearest(path: PurePath, candidates: list[Target]) -> Target | None:
    """Of files with the same name, take the one whose folders are named most alike."""
    shared = [_shared_tail(path.parent, target.path.parent) for target in candidates]
    best = [one for one, count in zip(candidates, shared, strict=True) if count == max(shared)]
    if len({target.take for target in best}) > 1:
        raise InputError(f"{path} fits several recordings; name it with its folder")
    if len(best) > 1:
        return Target(best[0].take, None, best[0].path)
    return best[0] if best else None


def _shared_tail(one: PurePath, other: PurePath) -> int:
    """Count the folders, from the innermost, that have the same names."""
    count = 0
    for folder, other_folder in zip(one.parts[::-1], other.parts[::-1], strict=False):
        if folder.casefold() != other_folder.casefold():
            break
        count += 1
    return count


def _is_another(named: PurePath, own: Path) -> bool:
    """Tell whether a whole path leads, on this computer, to a different recording of that name."""
    path = Path(named.as_posix())
    try:
        if not path.is_absolute() or path.name != own.name or path.samefile(own):
            return False
        with path.open("rb") as one, own.open("rb") as other:
            return one.read(COMPARED_BYTES) != other.read(COMPARED_BYTES)
    except (OSError, ValueError):
        return False

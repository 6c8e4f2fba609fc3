"""Finds the takes in a folder and all below it. Every recording is in a take, or is named."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.sources.folders.copies import without_copies, without_counters
from pipelines.sources.folders.files import File
from pipelines.sources.folders.loggers import are_loggers, logger_takes
from pipelines.sources.folders.takes import Takes, takes_in
from pipelines.sources.formats import is_recording
from rtloc.config.schema import Config
from rtloc.errors import InputError


@dataclass
class _Folder:
    """The recordings that lie directly in one folder."""

    files: list[File] = field(default_factory=list)
    unreadable: dict[Path, str] = field(default_factory=dict)
    """Each has its reason."""
    remarks: list[str] = field(default_factory=list)


def takes_below(root: Path, config: Config, skipped: Path | None) -> Iterator[tuple[Path, Takes]]:
    """Give each folder's takes, with its path from the `root`. The folder `skipped` is left out."""
    # A cluster's workers have another working folder.
    root = root.absolute()
    folders = _read(root, skipped)
    if not folders:
        raise InputError(
            f"{root} holds no recordings; give a folder of WAV or FLAC files, and convert "
            "others with `ffmpeg -i FILE -c:a pcm_s24le FILE.wav`"
        )
    for path, folder in folders.items():
        refusals = list(folder.unreadable.values())
        yield path.relative_to(root), Takes(remarks=folder.remarks, refusals=refusals)
    for path, takes in _takes(root, folders, config):
        yield path.relative_to(root), takes


def _read(root: Path, skipped: Path | None) -> dict[Path, _Folder]:
    folders: dict[Path, _Folder] = defaultdict(_Folder)

    def note_closed(error: OSError) -> None:
        path = Path(error.filename)
        folders[path].unreadable[path] = f"{path}: {error.strerror}; make it readable"

    visited = {skipped.resolve()} - {root.resolve()} if skipped else set()
    for name, below, names in os.walk(root, onerror=note_closed, followlinks=True):
        folder = Path(name)
        if folder.resolve() in visited:
            below.clear()
            continue
        visited.add(folder.resolve())
        below[:] = sorted(filter(_is_shown, below))
        for path in filter(is_recording, (folder / n for n in sorted(filter(_is_shown, names)))):
            found = folders[folder]
            try:
                found.files.append(File.of(path))
            except InputError as error:
                found.unreadable[path] = str(error)
    for found in folders.values():
        found.files, found.remarks = without_copies(without_counters(found.files))
    return dict(folders)


def _is_shown(name: str) -> bool:
    return not name.startswith((".", "$RECYCLE", "System Volume Information", "__MACOSX"))


def _takes(top: Path, folders: dict[Path, _Folder], config: Config) -> Iterator[tuple[Path, Takes]]:
    """`folders` are `top` and those below it, as far as they hold recordings."""
    needed, named = max(config.channels) + 1, bool(config.array.channels)
    branches: dict[Path, dict[Path, _Folder]] = defaultdict(dict)
    for path, folder in folders.items():
        if path == top:
            yield top, takes_in(folder.files, [*folder.unreadable], needed, named_channels=named)
        else:
            branches[top / path.relative_to(top).parts[0]][path] = folder

    cards = {
        branch: [file for folder in within.values() for file in folder.files]
        for branch, within in branches.items()
    }
    if are_loggers(cards, needed):
        yield top, logger_takes(cards, needed, named_channels=named)
        return
    for branch, within in branches.items():
        yield from _takes(branch, within, config)

"""A command replaces only a file that it wrote itself, and that nobody has changed since.

A live log and a replay's look alike, so the content cannot tell. A note in the user's cache folder
does. Without a note, the file is moved aside: losing the cache loses nothing else.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from itertools import count
from pathlib import Path

from rtloc.errors import InputError

log = logging.getLogger(__name__)


@contextmanager
def replacing(path: Path, command: str) -> Iterator[None]:
    """Around the writing of `path`, which is closed by the end."""
    if has_content(path) and not is_work_of(path, command):
        move_aside(path, f"was not written by rtloc {command}, or has been changed")
    yield
    with suppress(OSError, RuntimeError):
        if path.is_file():
            _note_of(path).parent.mkdir(parents=True, exist_ok=True)
            _note_of(path).write_text(_stamp(path, command))


def has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def move_aside(path: Path, why: str) -> None:
    real = path.resolve() if path.is_symlink() else path
    names = (real.with_name(f"{real.name}.bak{number or ''}") for number in count())
    aside = next(name for name in names if not os.path.lexists(name))
    try:
        real.rename(aside)
    except OSError as error:
        raise InputError(
            f"{path} {why}, and cannot be moved aside: {error.strerror}; choose another name"
        ) from None
    log.warning("%s %s; it is kept as %s", path, why, aside)


def is_work_of(path: Path, command: str) -> bool:
    try:
        return _note_of(path).read_text() == _stamp(path, command)
    except (OSError, RuntimeError, ValueError):
        return False


def _note_of(path: Path) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    name = sha256(os.fsencode(path.resolve())).hexdigest()[:32]
    return Path(cache or Path.home() / ".cache", "rtloc", "written", name)


def _stamp(path: Path, command: str) -> str:
    status = path.stat()
    return f"{command} {status.st_size} {status.st_mtime_ns}"

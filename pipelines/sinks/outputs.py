"""The rule for all output files: none replaces an input or a recording."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from pipelines.sinks.ownership import replacing
from pipelines.sources.formats import HEADERS
from rtloc.errors import InputError

AUDIO_SUFFIXES = {
    ".wav",
    ".wave",
    ".bwf",
    ".rf64",
    ".w64",
    ".flac",
    ".aif",
    ".aiff",
    ".caf",
    ".ogg",
}


def require_harmless(path: Path | None, inputs: Iterable[Path | None]) -> None:
    if path is None:
        return
    for other in filter(None, inputs):
        both_exist = path.exists() and other.exists()
        if path.resolve() == other.resolve() or (both_exist and path.samefile(other)):
            raise InputError(f"writing {path} would overwrite {other}; choose another name")
    if path.is_file() and path.stat().st_size:
        with open_output(path, "rb") as file:
            if file.read(4).startswith(HEADERS) or path.suffix.lower() in AUDIO_SUFFIXES:
                raise InputError(f"{path} is an existing recording; choose another name")


def open_output(path: Path, mode: str) -> IO[Any]:
    """In a binary mode, without a buffer: what is written survives the process."""
    try:
        return path.open(mode, buffering=0)
    except FileExistsError:
        raise InputError(f"{path} exists already; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def write_all(file: IO[bytes], data: bytes) -> None:
    """An unbuffered write may be short, as when the disk fills up."""
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]


def save(path: Path, data: bytes, command: str) -> None:
    with replacing(path, command), open_output(path, "wb") as file:
        write_all(file, data)


def require_new(path: Path) -> None:
    """For a file that the user did not name, or may have written by hand."""
    if path.exists():
        raise InputError(f"{path} exists already; choose another name, or delete it first")

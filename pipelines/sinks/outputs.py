"""The rule for all output files: none replaces an input or a recording."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from pipelines.sinks.ownership import replacing
from pipelines.sources.formats import AUDIO_SUFFIXES, HEADERS
from rtloc.errors import InputError

LONGEST_NAME = 80
"""In bytes."""
WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
FOREIGN_SUFFIXES = (".xlsx", ".xls", ".ods", ".tsv", ".parquet", ".kml", ".gpx", ".shp", ".gpkg")
"""They name formats that no command writes."""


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


def require_writable(path: Path | None, inputs: Iterable[Path | None]) -> None:
    """For a file that is written only after much work, so that a bad path is found before it."""
    require_harmless(path, inputs)
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; make it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied; choose another path")


def require_true_names(out: Path | None, *tables: Path) -> None:
    """No file gets another format than its name says."""
    if out and out.suffix.lower() == ".geojson":
        raise InputError(f"--out writes JSON lines or CSV; for a map, give --events {out}")
    if bags := [path for path in tables if path.suffix.lower() == ".mcap"]:
        raise InputError(f"only the --out of a node writes MCAP; name it {bags[0].stem}.csv")
    for path in filter(None, (out, *tables)):
        if path.suffix.lower() in FOREIGN_SUFFIXES:
            raise InputError(f"rtloc writes no {path.suffix} files; name it {path.stem}.csv")


def require_folder(path: Path, option: str) -> None:
    if path.is_file() or path.suffix.lower() in (".jsonl", ".csv", ".toml", ".wav"):
        raise InputError(
            f"there are many files to write, and {path} is one; make {option} a folder"
        )


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {path}: {error.strerror}; choose another folder") from None


def safe_name(text: str) -> str:
    """Make users' text into a file's name that stays in its folder, on any system."""
    name = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", text)).strip("._-")
    name = name.encode()[:LONGEST_NAME].decode(errors="ignore")
    return f"{name}_" if WINDOWS_DEVICE.fullmatch(name) or not name else name


def readable(name: str) -> str:
    """Make text of a file's name. One that is not UTF-8 is most likely from an old Windows."""
    try:
        return os.fsencode(name).decode()
    except UnicodeError:
        return os.fsencode(name).decode("cp1252", errors="replace")


def discard_standard_output() -> None:
    """Once its reader has gone, so that Python does not complain of it at the end."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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

"""A log of JSON lines, read a line at a time."""

import json
import logging
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from rtloc.config.text_files import read_lines
from rtloc.errors import InputError
from rtloc.messages.types import Message
from rtloc.messages.wire import checked

log = logging.getLogger(__name__)


def read(path: str | PathLike[str]) -> Iterator[Message]:
    """Yield the typed messages of a log of JSON lines, which may be of any length.

    A line that is no message is skipped with a warning. A file without any raises `RtlocError`.
    """
    return read_log(Path(path))


def read_log(path: Path) -> Iterator[Message]:
    """Lines that are no messages are skipped, with a warning at the end."""
    found = skipped = 0
    for line in filter(str.strip, read_lines(path)):
        try:
            message = checked(json.loads(line))
        except (ValueError, RecursionError):
            skipped += 1
            continue
        found += 1
        yield message
    if not found:
        raise InputError(f"{path} holds no messages; give a log of JSON lines that --out wrote")
    if skipped:
        log.warning("%s: skipped %d lines that are no messages", path, skipped)

"""A log of JSON lines, read a line at a time."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path

from rtloc.config.text_files import read_lines
from rtloc.errors import InputError
from rtloc.messages.types import Message
from rtloc.messages.wire import checked

log = logging.getLogger(__name__)


def read_log(path: Path, *, quietly: bool = False) -> Iterator[Message]:
    """Lines that are no messages are skipped, with a warning at the end."""
    read = skipped = 0
    for line in filter(str.strip, read_lines(path)):
        try:
            message = checked(json.loads(line))
        except (ValueError, RecursionError):
            skipped += 1
            continue
        read += 1
        yield message
    if not read:
        raise InputError(f"{path} holds no messages; give a log of JSON lines that --out wrote")
    if skipped and not quietly:
        log.warning("%s: skipped %d lines that are no messages", path, skipped)

"""Reading text however it was saved."""

import codecs
import io
import logging
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from rtloc.errors import InputError

log = logging.getLogger(__name__)

LONGEST_LINE = 1 << 22
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, most_megabytes: int) -> str:
    """The text, without byte-order marks or carriage returns."""
    try:
        with path.open("rb") as file:
            # In pieces, since a read first allocates all that it is asked for.
            pieces = iter(partial(file.read, 1 << 20), b"")
            data = b"".join(islice(pieces, most_megabytes + 1))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > most_megabytes << 20:
        raise InputError(f"{path} is over the limit of {most_megabytes} MB; is it the right file?")
    try:
        text = data.decode(_encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
        if "\0" not in text:
            log.warning("%s is not UTF-8; reading it as Windows-1252. Save it as UTF-8", path)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path) -> Iterator[str]:
    """The same a line at a time, for files of any length. What cannot be decoded is replaced."""
    try:
        with path.open("rb") as file:
            encoding = _encoding_of(file.peek(200))
            with io.TextIOWrapper(file, encoding, "replace") as text:
                for line in iter(partial(text.readline, LONGEST_LINE), ""):
                    yield line.lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _encoding_of(data: bytes) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8"

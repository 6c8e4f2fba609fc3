"""A WAV header, read forwards only: for pipes, unfinished files, and the recording's start.

libsndfile decodes everything else, but it trusts a length of 0, and does not show the start.
"""

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO

LONGEST_CHUNK = 1 << 26
"""No honest chunk before the audio has more bytes than this."""
KEPT = 8192
"""Only this many bytes of each chunk are kept, which is enough for any start time."""
MOST_LAST_CHUNKS = 20
"""No more than this many chunks after the samples are read."""
UNKNOWN_LENGTHS = (0, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF, 0x7FFFF000)
"""Recorders write one of these while they do not know. Some round it down to whole frames."""
EXTENSIBLE = 0xFFFE
SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
}
"""They are listed by the format's code and the bytes in a sample."""


@dataclass(frozen=True)
class WavHeader:
    """What comes before the samples."""

    rate: int
    channels: int
    frame_bytes: int
    subtype: str | None
    endian: str
    data_bytes: int | None
    """It is None if the header was never finished."""
    chunks: dict[bytes, bytes]
    """The beginning of each other chunk, by its name."""


def read_wav_header(file: BinaryIO) -> WavHeader | None:
    """Read up to the first sample, or give None if it is no WAV file."""
    magic = file.read(12)
    if magic[:4] not in (b"RIFF", b"RIFX", b"RF64") or magic[8:] != b"WAVE":
        return None
    order, endian = (">", "BIG") if magic[:4] == b"RIFX" else ("<", "LITTLE")
    chunks: dict[bytes, bytes] = {}
    try:
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        while name != b"data":
            if size > LONGEST_CHUNK or not name.isascii() or b"\0" in name:
                return None
            chunks[name] = chunks.get(name, b"")[:KEPT] + file.read(size + size % 2)[:KEPT]
            name, size = struct.unpack(f"{order}4sI", file.read(8))
        code, channels, rate, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
        if code == EXTENSIBLE:
            (code,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        subtype = SUBTYPES.get((code, frame_bytes / channels))
    except (struct.error, KeyError, ZeroDivisionError):
        return None
    is_unknown = any(0 <= length - size < max(frame_bytes, 5) for length in UNKNOWN_LENGTHS)
    data_bytes = None if is_unknown else size
    return WavHeader(rate, channels, frame_bytes, subtype, endian, data_bytes, chunks)


def read_last_chunks(file: BinaryIO, header: WavHeader) -> dict[bytes, bytes]:
    """Read those after the samples, where GUANO is often put. The file stays where it is."""
    chunks: dict[bytes, bytes] = {}
    if not (file.seekable() and header.data_bytes):
        return chunks
    start, order = file.tell(), ">" if header.endian == "BIG" else "<"
    at, end = start + header.data_bytes + header.data_bytes % 2, file.seek(0, io.SEEK_END)
    for _ in range(MOST_LAST_CHUNKS):
        if at + 8 > end:
            break
        file.seek(at)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        chunks[name] = chunks.get(name, b"") + file.read(min(size, KEPT))
        at += 8 + size + size % 2
    file.seek(start)
    return chunks

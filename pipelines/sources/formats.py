"""What to say of a file that cannot be decoded, and how to keep a decoder quiet."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FOREIGN = {
    rb"....ftyp": "M4A or MP4 (AAC or ALAC)",
    rb"\xff[\xf0\xf1\xf8\xf9]": "AAC",
    rb"\x1a\x45\xdf\xa3": "WebM or Matroska",
    rb"\x30\x26\xb2\x75": "WMA",
    rb"#!AMR": "AMR",
    rb"wvpk": "WavPack",
}
"""These formats are known by their first bytes."""
HEADERLESS = (".raw", ".pcm", ".bin", ".dat", ".s16", ".f32")
HEADERS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"caff", b"OggS", b"ID3")
STREAM_HEADERS = (b".snd", b"dns.", b"NIST_1A", b"Creative Voi", b"BW64", b".SoX", b"nut/multim")
"""Recorders also write these into a pipe."""
AUDIO_SUFFIXES = (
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
)
OTHER_AUDIO_SUFFIXES = (".mp3", ".aac", ".m4a", ".au", ".raw", ".pcm", ".sud", ".wac", ".w4v")
"""Some of these have no first bytes to know them by."""
NO_AUDIO_SUFFIXES = (".jsonl", ".txt", ".csv", ".heic", ".avif", ".webp")
"""Pictures of these kinds begin as audio does, and text may by chance."""
MAGIC_BYTES = 12


def is_recording(path: Path) -> bool:
    """Tell by its name or its first bytes, whether or not rtloc can read it."""
    suffix = path.suffix.lower()
    if suffix in AUDIO_SUFFIXES + OTHER_AUDIO_SUFFIXES:
        return True
    if suffix in NO_AUDIO_SUFFIXES or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(MAGIC_BYTES)
    except OSError:
        return False
    return head.startswith(HEADERS) or any(re.match(magic, head, re.DOTALL) for magic in FOREIGN)


def has_header(head: bytes) -> bool:
    """Tell whether a stream begins as some container does. Bare samples can begin as AAC does."""
    is_foreign = any(re.match(magic, head, re.DOTALL) for magic in FOREIGN)
    return head.startswith(HEADERS + STREAM_HEADERS) or (is_foreign and head[:1] != b"\xff")


def is_headerless(path: Path, head: bytes) -> bool:
    """Bare samples can pass for MP3 frames, so those are believed only of a file so named."""
    looks_like_mp3 = head[:1] == b"\xff" and path.suffix.lower() not in (".mp3", ".mp2", ".aac")
    return not head.startswith(HEADERS) and (looks_like_mp3 or path.suffix.lower() in HEADERLESS)


def explain_unreadable(name: str, head: bytes) -> str:
    """`head` is the file's first bytes."""
    if not head:
        return f"{name} is empty; record it again"
    source, wav = shlex.quote(name), shlex.quote(f"{Path(name).stem}-converted.wav")
    for magic, kind in FOREIGN.items():
        if re.match(magic, head, re.DOTALL) and not is_headerless(Path(name), head):
            return (
                f"{name} is {kind}, which rtloc cannot read; convert it with "
                f"`ffmpeg -i {source} -c:a pcm_s24le {wav}`"
            )
    if head.startswith(HEADERS) or (head.isascii() and b"\0" not in head):
        return f"{name} is not audio, or is damaged; give a WAV, RF64, W64 or FLAC file"
    return (
        f"{name} is not audio with a header. If it is headerless raw PCM, convert it, with its own "
        f"rate, bits and channels: `sox -t raw -r 48000 -e signed -b 16 -c 4 {source} {wav}`"
    )


@contextmanager
def hushed() -> Iterator[None]:
    """The MP3 decoder prints its complaints straight to standard error."""
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)

"""One audio file or WAV stream, read from front to back whatever state it was left in."""

import io
import logging
import os
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from pipelines.sources.formats import HEADERS, explain_unreadable, hushed, is_headerless
from pipelines.sources.start_times import start_of
from pipelines.sources.wav_header import WavHeader, read_last_chunks, read_wav_header
from rtloc.arrays import Floats
from rtloc.errors import InputError
from rtloc.intake.block import LARGEST_SAMPLE

log = logging.getLogger(__name__)

SMALL_READ = 4096
"""A compressed file is read this many frames at a time, as a break costs the whole of its read."""
RATES = range(100, 4_000_000)
"""A header that states any other rate is damaged."""
MOST_CHANNELS = 1024
"""So is one that states more channels than this."""
LONGEST_TAG = 4096
"""This many bytes after the audio need no explanation."""


class AudioFile:
    """The path "-" is standard input."""

    def __init__(self, path: Path, *, quietly: bool = False) -> None:
        """`quietly` is for a look at the header of a file that will be opened again."""
        self._warn: Callable[..., None] = log.debug if quietly else log.warning
        self.name = "standard input" if str(path) == "-" else str(path)
        self._decoder: soundfile.SoundFile | None = None
        self._done = self._repaired = 0
        self.frames: int | None = None
        try:
            self._file: BinaryIO = sys.stdin.buffer if str(path) == "-" else path.open("rb")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        try:
            self._open(path)
        except BaseException:
            self._file.close()
            raise

    def _open(self, path: Path) -> None:
        self._header = header = read_wav_header(self._file)
        chunks = read_last_chunks(self._file, header) | header.chunks if header else {}
        if header and not (header.rate in RATES and header.channels <= MOST_CHANNELS):
            raise InputError(
                f"{self.name} has a damaged header, which says {header.channels} channels at "
                f"{header.rate} Hz; copy it again, or repair it with your recorder's tool"
            )
        if header and header.subtype:
            self.rate, self.channels = header.rate, header.channels
            self.frames = self._true_length(header)
        else:
            decoder = self._open_decoder(path)
            chunks.setdefault(b"LIST", decoder.comment.encode(errors="replace"))
        self.start = start_of(chunks, path.stem, self.rate)

    def _open_decoder(self, path: Path) -> soundfile.SoundFile:
        if not self._file.seekable():
            raise InputError(f"{self.name} is not a WAV stream; pipe in PCM or float WAV")
        self._file.seek(0)
        head = self._file.read(256)
        self._file.seek(0)
        # As bytes, since a name need not be valid text.
        name = str(path) if os.name == "nt" else os.fsencode(path)
        if not is_headerless(path, head):
            with suppress(soundfile.SoundFileError, TypeError), self._hush(head[:4] not in HEADERS):
                self._decoder = soundfile.SoundFile(self._file if str(path) == "-" else name)
        if (decoder := self._decoder) is None:
            raise InputError(explain_unreadable(self.name, head))
        self.rate, self.channels = decoder.samplerate, decoder.channels
        self.frames = decoder.frames if decoder.frames < 1 << 60 else None
        if re.search(r"(data|riff|SSND) *: \d+ \(should be", decoder.extra_info):
            self._warn("%s is not as long as its header says; reading what is there", self.name)
        if decoder.format == "OGG" and self.channels > 2:
            self._warn(
                "%s is Ogg, whose channel order may differ from the WAV's: some encoders reorder "
                "or mix the channels for Vorbis and Opus, and the file does not say. Use the "
                "original, or set array.channels",
                self.name,
            )
        return decoder

    @staticmethod
    def _hush(may_be_mp3: bool) -> AbstractContextManager[None]:
        return hushed() if may_be_mp3 else nullcontext()

    def _true_length(self, header: WavHeader) -> int | None:
        if not self._file.seekable():
            return header.data_bytes and header.data_bytes // header.frame_bytes
        start, stated = self._file.tell(), header.data_bytes
        present = self._file.seek(0, io.SEEK_END) - start
        if stated and present - stated > LONGEST_TAG:
            self._file.seek(start + stated + stated % 2)
            follows_a_chunk = re.fullmatch(rb"[A-Za-z_][\w ]{3}|ID3.", self._file.read(4), re.S)
            stated = stated if follows_a_chunk else None
        self._file.seek(start)
        if stated is None and present:
            self._warn("%s has a header that was never finished; reading to its end", self.name)
        return (stated or present) // header.frame_bytes

    def read(self, frames: int) -> Floats:
        """Give (frames, channels), with fewer frames only at the end."""
        if self.frames is not None:
            frames = min(frames, self.frames - self._done)
        with self._hush(self._decoder is not None and self._decoder.format == "MP3"):
            samples = self._decode(frames) if self._decoder else self._unpack(frames)
        self._done += len(samples)
        if len(samples) < frames:
            if self.frames is not None:
                self._warn(
                    "%s is cut off after %.2f of %.2f s; reading what is there",
                    *(self.name, self._done / self.rate, self.frames / self.rate),
                )
            self.frames = self._done
        is_integer = self._header and str(self._header.subtype).startswith("PCM")
        return samples if is_integer else self._repair(samples)

    def skip(self, frames: int) -> int:
        """Pass over frames, and give their number, which is smaller only at the end."""
        if self.frames is None or not self._file.seekable():
            pieces = (min(self.rate, frames - done) for done in range(0, frames, self.rate))
            return sum(takewhile(bool, (len(self.read(piece)) for piece in pieces)))
        frames = min(frames, self.frames - self._done)
        if self._decoder:
            try:
                self._decoder.seek(frames, io.SEEK_CUR)
            except soundfile.SoundFileError:
                raise InputError(f"{self.name} is damaged; replay it from its start") from None
        elif self._header:
            self._file.seek(frames * self._header.frame_bytes, io.SEEK_CUR)
        self._done += frames
        return frames

    def _unpack(self, frames: int) -> Floats:
        header = self._header
        assert header is not None
        data = self._file.read(frames * header.frame_bytes)
        if spare := len(data) % header.frame_bytes:
            data = data[:-spare]
            # A lone byte may be the padding that makes a chunk's length even.
            if self.frames is None and spare > header.frame_bytes % 2:
                self._warn(
                    "%s is cut off in the middle of a frame; reading what is there", self.name
                )
        if header.subtype == "PCM_16":
            counts = np.frombuffer(data, ">i2" if header.endian == "BIG" else "<i2")
            scaled: Floats = np.multiply(counts, 2.0**-15, dtype=np.float32).reshape(
                -1, self.channels
            )
            return scaled
        layout = {"samplerate": self.rate, "channels": self.channels, "format": "RAW"}
        encoding = {"subtype": header.subtype, "endian": header.endian}
        with soundfile.SoundFile(io.BytesIO(data), **layout, **encoding) as raw:
            samples: Floats = raw.read(dtype="float32", always_2d=True)
        return samples

    def _decode(self, frames: int) -> Floats:
        assert self._decoder is not None
        samples, filled = np.empty((frames, self.channels), np.float32), 0
        try:
            while filled < frames:
                count = len(self._decoder.read(out=samples[filled : filled + SMALL_READ]))
                if not count:
                    break
                filled += count
        except soundfile.SoundFileError:
            pass
        return samples[:filled]

    def _repair(self, samples: Floats) -> Floats:
        """Bridge samples that are no numbers: a zero in their place would be a click."""
        if not len(samples) or -LARGEST_SAMPLE < samples.min() <= samples.max() < LARGEST_SAMPLE:
            return samples
        if not self._repaired:
            self._warn("%s has NaN or infinite samples; bridging them", self.name)
        self._repaired += 1
        for channel in samples.T:
            good = abs(channel) < LARGEST_SAMPLE
            known = np.flatnonzero(good)
            channel[~good] = (
                np.interp(np.flatnonzero(~good), known, channel[good]) if good.any() else 0
            )
        return samples

    def close(self) -> None:
        if self._decoder:
            self._decoder.close()
        self._file.close()

"""Reads a file on another clock than its own: from any instant, and at any pace."""

from math import ceil, floor

import numpy as np
import soxr
from scipy.signal import oaconvolve

from pipelines.sources.audio_file import AudioFile
from rtloc.arrays import Floats

CHUNK = 1 << 15
"""This many frames are made at once, always from the same frames however they are read."""
MARGIN = 512
"""The filters reach fewer frames than this to either side, at the lower of the two rates."""
HALF_TAPS = 32
KAISER_BETA = 8.0
"""With these, a delay by part of a frame is true to -80 dB up to 0.46 of the rate."""


class Retimed:
    """Its frame n is the file's at `first + n · step`. It is silent before the file's start."""

    def __init__(self, file: AudioFile, first: float, step: float) -> None:
        """The `file` must not have been read yet."""
        self.name = file.name
        self.rate = file.rate / step
        self._file = file
        self._first = first
        self._step = step
        self._done = 0
        self._kept = np.zeros((0, file.channels), np.float32)
        self._kept_end = 0
        """The file's frame after the last that is kept, which is the next to be read."""
        self._chunk = self._kept
        self._chunk_number = -1

    def read(self, frames: int) -> Floats:
        """Give (frames, channels), with fewer frames only at the end."""
        pieces = [self._chunk[:0]]
        while frames:
            number, within = divmod(self._done, CHUNK)
            if number != self._chunk_number:
                self._chunk, self._chunk_number = self._made(number), number
            piece = self._chunk[within : within + self._left_of(frames)]
            if not len(piece):
                break
            pieces.append(piece)
            self._done += len(piece)
            frames -= len(piece)
        return np.vstack(pieces)

    def skip(self, frames: int) -> int:
        """Pass over frames, and give their number, which is smaller only at the end."""
        frames = self._left_of(frames)
        self._done += frames
        return frames

    def _left_of(self, frames: int) -> int:
        """A file of unknown length learns it when it is read to its end."""
        if self._file.frames is None:
            return frames
        total = ceil((self._file.frames - self._first) / self._step)
        return max(min(frames, total - self._done), 0)

    def _made(self, number: int) -> Floats:
        position = self._first + number * CHUNK * self._step
        margin = ceil(MARGIN * max(self._step, 1))
        start = floor(position) - margin
        own = self._own(start, ceil(position + CHUNK * self._step) + margin)
        resampled = soxr.resample(own, in_rate=self._step, out_rate=1)

        # The resampler keeps the instant of its first frame, and the wanted one falls between two.
        whole, part = divmod((position - start) / self._step, 1)
        around = resampled[int(whole) - HALF_TAPS : int(whole) + CHUNK + HALF_TAPS]
        chunk: Floats = oaconvolve(around, _advance_by(part)[:, None], "valid", axes=0)
        positions = position + self._step * np.arange(CHUNK)
        chunk[positions < 0] = 0
        return chunk

    def _own(self, start: int, end: int) -> Floats:
        """Give these of the file's frames, with silence where it has none. `start` never falls."""
        if start > self._kept_end:
            self._kept_end += self._file.skip(start - self._kept_end)
            self._kept = self._kept[:0]
        new = self._file.read(max(end - self._kept_end, 0))
        self._kept_end += len(new)
        kept = np.vstack([self._kept, new])
        self._kept = kept[max(len(kept) - (self._kept_end - start), 0) :]

        own = np.zeros((end - start, kept.shape[1]), np.float32)
        if len(self._kept):
            own[self._kept_end - len(self._kept) - start : self._kept_end - start] = self._kept
        return own

    def close(self) -> None:
        self._file.close()


def _advance_by(part: float) -> Floats:
    """Give the windowed sinc that moves audio earlier by that part of a frame."""
    lags = np.arange(-HALF_TAPS, HALF_TAPS + 1) + part
    window = np.i0(KAISER_BETA * np.sqrt(1 - (lags / (HALF_TAPS + 1)) ** 2))
    taps: Floats = (np.sinc(lags) * window / np.i0(KAISER_BETA)).astype(np.float32)
    return taps

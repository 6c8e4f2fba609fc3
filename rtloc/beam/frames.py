"""Makes one channel of many, a frame at a time. Frames overlap by half, so no change can click."""

from math import ceil

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from rtloc.arrays import Floats, Mask
from rtloc.beam.mvdr import Mvdr
from rtloc.config.schema import Config
from rtloc.geometry.microphones import Geometry

HOP_SECONDS = 0.032
"""A frame of twice this holds a room's early echoes, and so can cancel a fan's too."""
ROOM_SIZED = 0.5
"""Sound must cross an array within this share of a frame for the frames to share a background.
In a wider array each channel's frame is cut at its own delay, and they are only added up."""
MOST_ADAPTED_MICS = 16
"""More are only added up too, since the work grows with the cube of their number."""
STRETCH = 1.2
"""Measured delays may be this many times the longest that the geometry allows."""
KNEE = 0.9
"""Samples beyond this are bent smoothly towards full scale, so that none clips."""


class FrameBeam:
    """Takes successive frames, each a hop after the last, and gives a hop of sound for each."""

    def __init__(self, config: Config, rate: float, *, cancels_background: bool = True) -> None:
        self.hop = int(next_fast_len(round(HOP_SECONDS * rate), real=True))
        self._samples_per_metre = rate / config.speed
        width = Geometry.of(config.mics).aperture + np.ptp(config.offsets)
        crossing = width * self._samples_per_metre
        is_wide = crossing > ROOM_SIZED * 2 * self.hop
        self.margin = ceil(STRETCH * crossing) if is_wide else 0
        """The samples that it needs to either side of a frame."""

        mics = len(config.mics)
        adapts = cancels_background and not is_wide and mics <= MOST_ADAPTED_MICS
        self._mvdr = Mvdr(self.hop + 1, mics, learns_background=adapts)
        phase = np.pi * (np.arange(2 * self.hop) + 0.5) / (2 * self.hop)
        self._taper = np.sin(phase).astype(np.float32)
        self._overlap = np.zeros(self.hop, np.float32)
        self._ranges: Floats | None = None
        self._shifts = np.zeros(mics, int)
        self._steering: Floats = np.ones((self.hop + 1, mics), np.complex64)

    def __call__(self, audio: Floats, ranges: Floats | None, usable: Mask) -> Floats:
        """Give the sound of a frame's first hop. `audio` is (mics, margin + 2 · hop + margin).

        The beam points at the source with these `ranges`. Without any, it is a plain mix.
        """
        if ranges is not self._ranges:
            self._steer(ranges)
        frames = self._frames(audio)
        usable = usable & frames.any(axis=1)
        sound = np.zeros(2 * self.hop, np.float32)
        if usable.any():
            sound = self._taper * self._combined(self._taper * frames, usable)
        whole = self._overlap + sound[: self.hop]
        self._overlap = sound[self.hop :]
        return _limited(whole)

    def _steer(self, ranges: Floats | None) -> None:
        self._ranges = ranges
        delays = np.zeros(len(self._shifts)) if ranges is None else ranges * self._samples_per_metre
        self._shifts = np.rint(delays).astype(int).clip(-self.margin, self.margin)
        angles = -2 * np.pi * np.outer(rfftfreq(2 * self.hop), delays - self._shifts)
        angles = angles.astype(np.float32)
        self._steering = np.cos(angles) + 1j * np.sin(angles)

    def _frames(self, audio: Floats) -> Floats:
        if not self.margin:
            return audio
        starts = self.margin + self._shifts
        return np.take_along_axis(audio, starts[:, None] + np.arange(2 * self.hop), axis=1)

    def _combined(self, frames: Floats, usable: Mask) -> Floats:
        spectra = rfft(frames).T
        self._mvdr.learn(spectra, usable)
        if self._ranges is None:
            mix: Floats = frames[usable].mean(axis=0)
            return mix
        beam: Floats = irfft(self._mvdr.weighed(spectra, self._steering))
        return beam


def _limited(sound: Floats) -> Floats:
    size = abs(sound)
    if size.max() <= KNEE:
        return sound
    bent = KNEE + (1 - KNEE) * np.tanh((size - KNEE) / (1 - KNEE))
    return np.where(size > KNEE, np.copysign(bent, sound), sound)

"""The current second of the microphones' audio. Health is judged on whole ones."""

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config


class Second:
    """A buffer of (microphones, samples), in the order and polarity of the configuration."""

    def __init__(self, config: Config, rate: float) -> None:
        self._channels = list(enumerate(config.channels))
        self._inverted = [mic for mic, sign in enumerate(config.array.polarity or []) if sign < 0]
        self._buffer = np.empty((len(self._channels), round(rate)), np.float32)
        self._filled = 0

    def take(self) -> Floats:
        """Give the audio away, and begin the next second."""
        audio = self.audio
        self._buffer = np.empty_like(self._buffer)
        self._filled = 0
        return audio

    @property
    def is_full(self) -> bool:
        return bool(self._filled == self._buffer.shape[1])

    @property
    def audio(self) -> Floats:
        return self._buffer[:, : self._filled]

    def fill(self, samples: Floats) -> Floats:
        """Add as many of (samples, channels) as fit, and return those as they are stored."""
        room = self._buffer[:, self._filled : self._filled + len(samples)]
        for mic, channel in self._channels:
            room[mic] = samples[: room.shape[1], channel]
        for mic in self._inverted:
            room[mic] *= -1
        self._filled += room.shape[1]
        return room

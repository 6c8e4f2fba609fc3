"""Simulated sound for any array: a direct path, six first echoes, a diffuse tail, sensor noise.

It shows the product at work. It is no measure of it: the benchmarks use an independent simulator.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from rtloc.arrays import Floats, Points, as_points
from rtloc.config.models import floor_of, solver_of
from rtloc.config.schema import Config
from rtloc.intake.block import Block

OVERSAMPLING = 8
"""Linear interpolation is then exact to a thousandth of a sample."""
ECHO = 0.45
"""A wall leaves this share of a sound's amplitude."""
FLOOR = -1.2
"""The floor lies this many metres over the source's plane."""
CEILING = 1.55
"""The ceiling lies this many metres over it."""
WALL_MARGIN = 0.5
TAIL_DELAY = 0.012
"""The diffuse sound begins this many seconds after the direct one."""
TAIL_LEVEL = 0.25
"""The diffuse sound has this share of the direct one's amplitude at 1 m, for a reverberation time
of 0.3 s."""
LEVEL = 0.03
"""A typical source is heard at this share of full scale."""
NOISE_LEVEL = 0.0005
"""The microphones' own noise has this share of full scale."""
FORMANTS = ((300, 800), (900, 2200), (2300, 3200))
"""Each of a vowel's formants lies within one of these ranges, in hertz."""
FORMANT_WIDTH = 25.0
VOWEL_SECONDS = (0.06, 0.14)
HISS_SECONDS = (0.02, 0.06)
STOP_SECONDS = (0.0, 0.01)
HISS_LEVEL = 0.7
"""A consonant has this share of a vowel's amplitude."""

Path = Callable[[Floats], Points]
"""It takes the seconds into a sound to places in the plane."""


class SimulatedRoom:
    """A box around the configured floor."""

    def __init__(self, config: Config, rate: int, rt60: float, seed: int) -> None:
        self._config, self.rate, self._rt60 = config, rate, rt60
        self._geometry = solver_of(config).geometry
        self.rng = np.random.default_rng(seed)
        floor = np.vstack([floor_of(config), np.array(config.mics)[:, :2]])
        corners = np.array([floor.min(0) - WALL_MARGIN, floor.max(0) + WALL_MARGIN])
        self._corners = as_points(corners) - self._geometry.origin
        self._scale = max(self._geometry.aperture / 3, 1.0)
        age = np.arange(max(round(rt60 * rate), 1)) / rate
        tails = self.rng.normal(size=(len(self._geometry), len(age)))
        tails[:, age <= TAIL_DELAY] = 0
        tails *= 10 ** (-3 * age / (rt60 or 1))
        self._tails = tails * TAIL_LEVEL * (rt60 / 0.3 / ((tails**2).sum(1).mean() or 1)) ** 0.5

    def babble(self, seconds: float) -> Floats:
        """Make noise with the rhythm of syllables."""
        time = np.arange(round(seconds * self.rate)) / self.rate
        beat = np.sin(np.pi * 4.5 * time + np.sin(7 * time + self.rng.uniform(0, 7))) ** 2
        fade = np.minimum(np.minimum(time, seconds - time) / 0.01, 1)
        sound: Floats = self._noise(len(time)) * beat * fade
        return sound

    def voice(self, seconds: float, pitch: float) -> Floats:
        """Make syllables of a hiss and a vowel, which are enough like talk for the speech model."""
        syllables: list[Floats] = []
        while sum(map(len, syllables)) < seconds * self.rate:
            hiss = self._noise(round(self.rng.uniform(*HISS_SECONDS) * self.rate))
            stop = np.zeros(round(self.rng.uniform(*STOP_SECONDS) * self.rate))
            syllables += [HISS_LEVEL * hiss * np.hanning(len(hiss)), self._vowel(pitch), stop]
        return np.concatenate(syllables)

    def _vowel(self, pitch: float) -> Floats:
        """Add up the harmonics of a gliding pitch, under formants that glide too."""
        length = round(self.rng.uniform(*VOWEL_SECONDS) * self.rate)
        pitches = pitch * self._glide(0.85, 1.2, length)
        harmonics = np.arange(1, int(0.45 * self.rate / pitches.max()))[:, None]
        hertz = harmonics * pitches
        gains = np.full(hertz.shape, 0.02)
        for low, high in FORMANTS:
            formant = self._glide(low, high, length)
            gains += np.sqrt(FORMANTS[0][0] / low) / np.hypot(1, (hertz - formant) / FORMANT_WIDTH)
        wave = (gains * np.sin(2 * np.pi * hertz.cumsum(axis=1) / self.rate)).sum(axis=0)
        vowel: Floats = wave / wave.std() * np.hanning(length) ** 0.5
        return vowel

    def _glide(self, low: float, high: float, length: int) -> Floats:
        first, last = self.rng.uniform(low, high, 2)
        glide: Floats = np.linspace(first, last, length)
        return glide

    def tap(self) -> Floats:
        time = np.arange(round(0.03 * self.rate)) / self.rate
        return self._noise(len(time)) * np.exp(-time / 0.004)

    def _noise(self, length: int) -> Floats:
        low, high = self._config.detection.band or (200, min(10_000, 0.45 * self.rate))
        hertz = rfftfreq(length, 1 / self.rate)
        shape = ((hertz > low) & (hertz < high)) / np.sqrt(hertz + 1000)
        noise: Floats = irfft(rfft(self.rng.normal(size=length)) * shape, length)
        unit: Floats = noise / noise.std()
        return unit

    def record(
        self, sound: Floats, path: Path, seconds: float, z: float = 0.0, nearest: float = 0.15
    ) -> Floats:
        """Give `seconds` of all the device's channels, for a sound that begins at once at that z.

        Within `nearest` metres of a microphone, the sound gets no louder.
        """
        geometry, config = self._geometry, self._config
        time = np.arange(round(seconds * self.rate)) / self.rate
        x = path(time) - geometry.origin
        size = next_fast_len(len(time) + self._tails.shape[1] + len(sound), real=True)
        spectrum = rfft(sound, size)
        fine = irfft(spectrum, OVERSAMPLING * size) * OVERSAMPLING
        fine_time = np.arange(len(fine)) / (OVERSAMPLING * self.rate)

        audio = self.rng.normal(0, NOISE_LEVEL, (len(time), config.device_channels))
        for mic, channel in enumerate(config.channels):
            heard = np.zeros(len(time))
            for index, (image, height, gain) in enumerate(self._images(x, z)):
                distance = np.hypot(abs(image - geometry.points[mic]), height - geometry.lifts[mic])
                then = time - (distance + config.offsets[mic]) / config.speed
                level = gain * self._scale / np.maximum(distance, nearest)
                heard += level * np.interp(then, fine_time, fine, 0, 0)
                if not index:
                    tail = irfft(spectrum * rfft(self._tails[mic], size), size)
                    heard += np.interp(then, np.arange(size) / self.rate, tail, 0, 0)
            audio[:, channel] += LEVEL * heard * (config.array.polarity or [1] * len(geometry))[mic]
        return audio.clip(-1, 1).astype(np.float32)

    def _images(self, x: Points, z: float) -> Iterator[tuple[Points, float, float]]:
        yield x, z, 1.0
        if self._rt60:
            lifts, reach = self._geometry.lifts, self._geometry.half_range
            floor = min(FLOOR * self._scale, lifts.min() - WALL_MARGIN, -reach - WALL_MARGIN)
            ceiling = max(CEILING * self._scale, lifts.max() + WALL_MARGIN, reach + WALL_MARGIN)
            for corner, height in zip(self._corners, (floor, ceiling), strict=True):
                yield 2 * corner.real - x.conjugate(), z, ECHO
                yield 2j * corner.imag + x.conjugate(), z, ECHO
                yield x, 2 * height - z, ECHO


def stroll(config: Config) -> Path:
    """Make a loop through the middle of the floor, at about half a metre a second."""
    low, high = as_points(floor_of(config))
    centre, radii = (low + high) / 2, (high - low) * 0.3
    pace = 0.7 / abs(radii)
    return lambda t: centre + radii.real * np.cos(pace * t) + 1j * radii.imag * np.sin(pace * t)


def demo_blocks(config: Config, rate: int, epoch: float) -> Iterator[Block]:
    """Give the audio of someone who walks and talks for ever."""
    room, path, size = SimulatedRoom(config, rate, 0.25, seed=0), stroll(config), rate // 50
    z = 0.6 * solver_of(config).geometry.half_range
    for turn in count():
        audio = room.record(room.babble(1.8), lambda t, at=2 * turn: path(t + at), 2.0, z)  # type: ignore[misc]
        for first in range(0, len(audio), size):
            start = turn * len(audio) + first
            yield Block(audio[first : first + size], rate, start, epoch + start / rate)

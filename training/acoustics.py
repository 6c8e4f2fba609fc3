"""Sound in a furnished room or in the open, as a sum over image sources.

Every path has one gain below a crossover and one above it, where mouths, microphones and obstacles
have their effect.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import butter, oaconvolve, resample_poly, sosfiltfilt

from rtloc.arrays import Floats

OVERSAMPLING = 4
EARLY_IMAGES, LATE_IMAGES = 1200, 2500
"""The first are exact, and the second random, with the density of energy that Eyring gives."""
LEAD = 32
"""Samples by which a response starts early, to hold its filters' ringing."""
REFRESH = 0.25
"""Seconds after which a moving source's echoes are computed anew."""

Path = Callable[[Floats], Floats]
"""From seconds (...) to places (..., 3)."""


@dataclass(frozen=True)
class Emitter:
    path: Path
    ahead: Floats
    rear: float
    """Its gain to the rear, above the crossover."""
    pace: float
    """Metres a second."""


def unit_vectors(rng: np.random.Generator, count: int) -> Floats:
    vectors = rng.normal(size=(count, 3))
    units: Floats = vectors / norm(vectors, axis=1, keepdims=True)
    return units


def _pattern(cosine: Floats, rear: float) -> Floats:
    return rear + (1 - rear) * (1 + cosine) / 2


class Acoustics:
    """A box with a corner at the origin. With an `rt60` of 0, only its floor reflects."""

    def __init__(
        self,
        rng: np.random.Generator,
        size: Floats,
        rt60: float,
        mics: Floats,
        rate: int,
        speed: float,
        detour: float,
    ) -> None:
        """Sound goes up to `detour` metres around a head or a cabinet, to what is behind it."""
        self._rng, self._size, self._rt60 = rng, size, rt60
        self._mics, self._rate, self._speed = mics, rate, speed
        self._volume = size.prod()
        area = 2 * (self._volume / size).sum()
        absorbed = min(55.3 / speed * self._volume / (area * max(rt60, 1e-9)), 0.9)
        self._decay = -np.log(1 - absorbed) * area / (4 * self._volume)
        shares = 1 + rng.uniform(-1, 1, (3, 2)) * rng.choice([0, 0.4, 0.8])
        self._reflection = np.sqrt(1 - np.minimum(absorbed * shares, 0.97)) * (rt60 > 0)
        if not rt60:
            self._reflection[2, 0] = rng.choice([0, rng.uniform(0, 0.8)])

        self._furnished = furnished = bool(rt60 > 0 and rng.random() < 0.55)
        self._roughness = furnished * rng.uniform(0, 0.06)
        self._treble_loss = furnished * rng.uniform(0, 0.15)
        self._detour = furnished * rng.uniform(0, detour)
        self._crossover = rng.uniform(500, 2000)
        self._furniture = rng.uniform(0, 1, (40 * furnished, 3)) * size * [1, 1, 0.7]
        self._scattering = rng.normal(0, rng.uniform(0.02, 0.15), len(self._furniture))
        # What a microphone is mounted on or stands beside gives an echo just behind the sound.
        self._mounts = unit_vectors(rng, 1) * rng.uniform(0.03, 0.4)
        if np.ptp(mics, axis=0).max() > 0.5:
            self._mounts = unit_vectors(rng, len(mics)) * rng.uniform(0.03, 0.4, (len(mics), 1))
        self._mount_gain = furnished * rng.uniform(0, 0.6) * (rng.random() < 0.6)
        self._mic_rear = rng.uniform(0.1, 1) if furnished and rng.random() < 0.3 else 1.0
        aim = size / 2 - mics + rng.normal(size=3)
        self._aim = aim / norm(aim, axis=1, keepdims=True)

    @property
    def shifts_peaks(self) -> bool:
        """Whether a detour or a mount moves the direct sound's peak, as a wrong survey would."""
        return bool(self._detour or self._mount_gain)

    def hear(self, sound: Floats, emitter: Emitter, start: float) -> Floats:
        """(microphones, samples), from LEAD samples before the moment `start`."""
        if not emitter.pace:
            response = self._response(emitter.path(np.array(start)), emitter, with_direct=True)
            heard: Floats = oaconvolve(sound[None].astype(np.float32), response, axes=1)
            return heard
        hop = round(REFRESH * self._rate)
        padded, parts = np.pad(sound, (hop, 2 * hop)), []
        for first in range(0, len(sound) + hop, hop):
            place = emitter.path(np.array(start + first / self._rate))
            piece = padded[first : first + 2 * hop] * np.hanning(2 * hop)
            echoes = self._response(place, emitter, with_direct=False)
            parts.append((first, oaconvolve(piece[None].astype(np.float32), echoes, axes=1)))
        heard = np.zeros((len(self._mics), max(at + part.shape[1] for at, part in parts)))
        for first, part in parts:
            heard[:, first : first + part.shape[1]] += part
        heard = heard[:, hop:]
        return heard + self._moving_direct(sound, emitter, start, heard.shape[1])

    def _moving_direct(self, sound: Floats, emitter: Emitter, start: float, length: int) -> Floats:
        time = (np.arange(length) - LEAD) / self._rate
        ways = self._mics[:, None] - emitter.path(start + time)
        ranges = np.sqrt(np.vecdot(ways, ways))
        then = (time - ranges / self._speed) * self._rate * OVERSAMPLING
        fine = resample_poly(sound, OVERSAMPLING, 1)
        wave = np.interp(then, np.arange(len(fine)), fine, 0, 0) / (ranges + 0.05)
        bass = sosfiltfilt(butter(2, self._crossover, fs=self._rate, output="sos"), wave)
        facing = ways @ emitter.ahead / ranges
        direct: Floats = bass + (wave - bass) * _pattern(facing, emitter.rear)
        return direct

    def _response(self, place: Floats, emitter: Emitter, *, with_direct: bool) -> Floats:
        images, mirrored, gain, order = self._images(place)
        ways = self._mics[:, None] - images
        ranges = norm(ways, axis=2)
        low = gain / (ranges + 0.05)
        high = low * (1 - self._treble_loss) ** order
        facing = np.vecdot(ways, mirrored * emitter.ahead) / ranges
        high *= _pattern(facing, emitter.rear)
        high *= _pattern(-np.vecdot(ways, self._aim[:, None]) / ranges, self._mic_rear)
        detour = self._detour * (1 - emitter.rear) * (1 - facing) ** 2 / 4
        paths = [(ranges + detour, low, high)]
        if self._furnished:
            behind = (
                norm(ways + self._mounts[:, None], axis=2) + norm(self._mounts, axis=1)[:, None]
            )
            paths += [(behind, 0 * low, self._mount_gain * high), self._scattered(place, emitter)]
            blocked = self._rng.random(len(self._mics)) < 0.08 * (np.ptp(self._mics, 0).max() > 0.5)
            high[np.ix_(blocked, order == 0)] *= self._rng.uniform(0.05, 0.5)
        low[:, order == 0] *= with_direct
        high[:, order == 0] *= with_direct
        if self._rt60:
            paths.append(self._tail(emitter))
        return self._sampled(*(np.hstack(part) for part in zip(*paths, strict=True)))

    @property
    def _early_reach(self) -> float:
        return float((EARLY_IMAGES * self._volume * 3 / (4 * np.pi)) ** (1 / 3))

    def _images(self, place: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Their places, the signs of their axes, their gains, and how often they are reflected."""
        most = (self._early_reach / self._size).astype(int) + 1 if self._rt60 else (0, 0, 1)
        boxes = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in most)), -1).reshape(-1, 3)
        images = boxes * self._size + np.where(boxes % 2, self._size - place, place)
        near, far = self._reflection.T
        gain = (near ** abs(boxes // 2) * far ** abs((boxes + 1) // 2)).prod(1)
        kept = (norm(images - self._size / 2, axis=1) < self._early_reach) & (gain > 0)
        boxes, images, gain = boxes[kept], images[kept], gain[kept]
        order = abs(boxes).sum(1)
        images += self._rng.normal(size=images.shape) * self._roughness * np.sqrt(order)[:, None]
        gain *= np.exp(self._rng.normal(-0.1, 0.3, len(gain)) * (order > 0) * self._furnished)
        return images, 1 - 2 * (boxes % 2), gain, order

    def _scattered(self, place: Floats, emitter: Emitter) -> tuple[Floats, Floats, Floats]:
        there = norm(self._furniture - place, axis=1)
        back = norm(self._mics[:, None] - self._furniture, axis=2)
        gain = self._scattering / ((there + 0.3) * (back + 0.3))
        facing = (self._furniture - place) @ emitter.ahead / there
        return there + back, gain / 2, gain * _pattern(facing, emitter.rear)

    def _tail(self, emitter: Emitter) -> tuple[Floats, Floats, Floats]:
        first = self._early_reach
        span = min(max(9 / self._decay - first, 1), 0.7 * self._speed)
        distance = first + self._rng.uniform(0, span, LATE_IMAGES)
        images = self._size / 2 + distance[:, None] * unit_vectors(self._rng, LATE_IMAGES)
        energy = 4 * np.pi / self._volume * np.exp(-self._decay * distance) * span / LATE_IMAGES
        gain = np.tile(self._rng.normal(0, np.sqrt(energy)), (len(self._mics), 1))
        treble = (1 + emitter.rear) * (1 + self._mic_rear) / 4
        treble *= (1 - self._treble_loss) ** (distance / self._size.mean())
        return norm(self._mics[:, None] - images, axis=2), gain, gain * treble

    def _sampled(self, ranges: Floats, low: Floats, high: Floats) -> Floats:
        at = (ranges / self._speed * self._rate + LEAD) * OVERSAMPLING
        length = next_fast_len(int(at.max()) // OVERSAMPLING + 2 * LEAD, real=True)
        size, mics = length * OVERSAMPLING, len(self._mics)
        index, share = (at.astype(int) + size * np.arange(mics)[:, None]).ravel(), at % 1

        def spectrum(gain: Floats) -> Floats:
            fine = np.bincount(index, (gain * (1 - share)).ravel(), mics * size)
            fine += np.bincount(index + 1, (gain * share).ravel(), mics * size)
            whole: Floats = rfft(fine.astype(np.float32).reshape(mics, size))
            return whole[:, : length // 2 + 1]

        hertz = rfftfreq(length, 1 / self._rate)
        bass = 1 / (1 + (hertz / self._crossover) ** 4)
        edge = np.minimum((1 - hertz / hertz[-1]) * 12, 1)
        mixed = (spectrum(low) * bass + spectrum(high) * (1 - bass)) * edge
        response: Floats = irfft(mixed.astype(np.complex64), length)
        return response

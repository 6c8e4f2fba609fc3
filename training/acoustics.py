"""Plays a dry sound along its paths, and gives what the microphones hear."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import butter, oaconvolve, resample_poly, sosfiltfilt

from rtloc.arrays import Floats
from training.paths import SOURCE_RADIUS, Emitter, Paths, Propagation, cardioid

OVERSAMPLING = 4
"""Delays are interpolated linearly between samples that are this much finer."""
LEAD = 32
"""A response starts this many samples early, to hold its filters' ringing."""
REFRESH = 0.25
"""After this many seconds, a moving source's echoes are computed anew."""
ROLL_OFF = 1 / 12
"""Responses fade out over this share of the band, below the Nyquist frequency."""


@dataclass(frozen=True)
class Acoustics:
    """One room with its microphones, at one sample rate."""

    propagation: Propagation
    rate: int
    speed: float
    crossover: float
    """The hertz that part the bass from the treble."""

    def hear(self, sound: Floats, emitter: Emitter, start: float) -> Floats:
        """Give (mics, samples) from the moment `start` on, at which `emitter` begins `sound`."""
        if emitter.pace:
            heard = self._moving_echoes(sound, emitter, start)
            heard += self._moving_direct(sound, emitter, start, heard.shape[1])
        else:
            heard = self._filtered(sound, emitter, start, with_direct=True)
        return heard[:, LEAD:]

    def _filtered(
        self, sound: Floats, emitter: Emitter, time: float, *, with_direct: bool
    ) -> Floats:
        place = emitter.place_at(np.array(time))
        response = self._response(self.propagation.paths(place, emitter, with_direct=with_direct))
        heard: Floats = oaconvolve(sound[None].astype(np.float32), response, axes=1)
        return heard

    def _moving_echoes(self, sound: Floats, emitter: Emitter, start: float) -> Floats:
        """Cross-fade between the echoes of places along the way."""
        hop = round(REFRESH * self.rate)
        padded = np.pad(sound, (hop, 2 * hop))
        parts = {}
        for first in range(0, len(sound) + hop, hop):
            piece = padded[first : first + 2 * hop] * np.hanning(2 * hop)
            time = start + first / self.rate
            parts[first] = self._filtered(piece, emitter, time, with_direct=False)

        length = max(first + part.shape[1] for first, part in parts.items())
        heard = np.zeros((len(self.propagation.mics), length))
        for first, part in parts.items():
            heard[:, first : first + part.shape[1]] += part
        return heard[:, hop:]

    def _moving_direct(self, sound: Floats, emitter: Emitter, start: float, length: int) -> Floats:
        """Delay the direct sound sample by sample, so that its peaks move smoothly."""
        time = (np.arange(length) - LEAD) / self.rate
        ways = self.propagation.mics[:, None] - emitter.place_at(start + time)
        ranges = np.sqrt(np.vecdot(ways, ways))
        fine = resample_poly(sound, OVERSAMPLING, 1)
        emitted = (time - ranges / self.speed) * self.rate * OVERSAMPLING
        wave = np.interp(emitted, np.arange(len(fine)), fine, left=0, right=0)
        wave /= ranges + SOURCE_RADIUS

        bass = sosfiltfilt(butter(2, self.crossover, fs=self.rate, output="sos"), wave)
        facing = ways @ emitter.ahead / ranges
        direct: Floats = bass + (wave - bass) * cardioid(facing, emitter.rear)
        return direct

    def _response(self, paths: Paths) -> Floats:
        """Turn paths into impulse responses, (mics, samples)."""
        delays = paths.length / self.speed * self.rate + LEAD
        length = next_fast_len(int(delays.max(initial=0)) + 2 * LEAD, real=True)
        hertz = rfftfreq(length, 1 / self.rate)
        # This is the gain of the filter in `_moving_direct`, applied forwards and backwards.
        bass_share = 1 / (1 + (hertz / self.crossover) ** 4)
        spectrum = _spectrum(delays, paths.bass, length) * bass_share
        spectrum += _spectrum(delays, paths.treble, length) * (1 - bass_share)
        spectrum *= np.minimum((1 - hertz / hertz[-1]) / ROLL_OFF, 1)
        response: Floats = irfft(spectrum.astype(np.complex64), length)
        return response


def _spectrum(delays: Floats, gains: Floats, length: int) -> Floats:
    """Transform impulses (paths, mics), at `delays` in samples, to (mics, length // 2 + 1)."""
    mics, fine_length = delays.shape[1], length * OVERSAMPLING
    before, share_after = np.divmod(delays * OVERSAMPLING, 1)
    index = (before.astype(int) + fine_length * np.arange(mics)).ravel()
    fine = np.bincount(index, (gains * (1 - share_after)).ravel(), mics * fine_length)
    fine += np.bincount(index + 1, (gains * share_after).ravel(), mics * fine_length)
    spectrum: Floats = rfft(fine.astype(np.float32).reshape(mics, fine_length))
    return spectrum[:, : length // 2 + 1]

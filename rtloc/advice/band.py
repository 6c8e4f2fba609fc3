"""Tells whether a sound that the channels share lies outside `detection.band`."""

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

import gcc_phat
from gcc_phat.floor import noise_floor
from gcc_phat.plan import DEFAULT_BAND
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.search.doubts import CLEAR

FRAMES_A_SECOND = 32
"""The spectrogram has this many frames in a second."""
FEWEST_FRAMES = 4
"""Audio that is shorter than this many frames is not judged."""
STANDS_OUT = 10.0
"""A frequency holds a sound if its power is this many times the usual."""
USUAL = 0.25
"""The usual power is that which this share of the frequencies stay below."""
MOSTLY = 4.0
"""A sound is outside the band if it has this many times as much power there as inside."""
TAILS = (0.02, 0.98)
"""The advised band lies between these shares of the sound's power."""
MARGIN = 0.15
"""It is widened by this share to either side."""
SIGMAS = 3
"""A delay of fewer deviations than this is none."""
STRONG = 10.0
"""A second of diffuse rumble seldom reaches this z-score."""


class BandCheck:
    """Listens to two channels in the seconds in which the search hears nothing."""

    def __init__(self, config: Config) -> None:
        self._band = config.detection.band or DEFAULT_BAND
        self._last: gcc_phat.Delay | None = None

    def advice(self, pair: Floats, rate: float, longest_delay: float) -> str:
        """Judge about a second of audio, (2, samples). It gives "" if there is nothing to say."""
        before, self._last = self._last, None
        frame = next_fast_len(round(rate / FRAMES_A_SECOND), real=True)
        if pair.shape[1] < FEWEST_FRAMES * frame or not pair.any(axis=1).all():
            return ""
        power, hertz = _spectrogram(pair[0], frame), rfftfreq(frame, 1 / rate)
        spectrum = power.mean(axis=0)
        sound = np.where(spectrum > STANDS_OUT * noise_floor(spectrum, USUAL), spectrum, 0)
        is_inside = (hertz >= self._band[0]) & (hertz <= self._band[1])
        if sound[~is_inside].sum() <= MOSTLY * sound[is_inside].sum():
            return ""

        lowest, highest = hertz[np.searchsorted(sound.cumsum() / sound.sum(), TAILS)]
        low = max((1 - MARGIN) * lowest - hertz[1], 0)
        high = min((1 + MARGIN) * highest + hertz[1], rate / 2)
        delay = gcc_phat.delay(pair[0], pair[1], rate, max_delay=longest_delay, band=(low, high))
        # Electrical noise is shared too, but without a delay.
        if delay.score < CLEAR or abs(delay.seconds) < SIGMAS * delay.std:
            return ""
        self._last = delay
        # Steady rumble from all around is the rule in a room. It has no one clear delay.
        if not (_comes_and_goes(power[:, sound > 0]) or _is_one_source(before, delay, high)):
            return ""
        return (
            f"there is sound from {lowest:.0f} to {highest:.0f} Hz, outside detection.band. To "
            f"locate it, write under [detection]: band = [{_tens(low)}, {_tens(high)}]"
        )


def _spectrogram(samples: Floats, frame: int) -> Floats:
    frames = samples[: len(samples) // frame * frame].reshape(-1, frame)
    tapered = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(frame)
    power: Floats = abs(rfft(tapered)) ** 2
    return power


def _comes_and_goes(power: Floats) -> bool:
    by_frame = power.sum(axis=1)
    return bool(by_frame.mean() > STANDS_OUT * noise_floor(by_frame, USUAL))


def _is_one_source(before: gcc_phat.Delay | None, delay: gcc_phat.Delay, top: float) -> bool:
    """Tell whether two seconds have the same strong peak, to a quarter of the shortest period."""
    if before is None or min(before.score, delay.score) < STRONG:
        return False
    return abs(delay.seconds - before.seconds) < 1 / (4 * top)


def _tens(hertz: float) -> int:
    return 10 * int(hertz // 10)

"""Whether a sound that the channels share lies outside `detection.band`."""

import numpy as np
from scipy.fft import rfft, rfftfreq

import gcc_phat
from gcc_phat.plan import DEFAULT_BAND
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.search.doubts import CLEAR

FRAME = 512
STANDS_OUT = 10.0
"""The power, against that of the middle frequency or moment, that is worth a closer look."""


def band_advice(pair: Floats, rate: float, longest_delay: float, config: Config) -> str:
    """For about a second of two channels, in which the search heard nothing."""
    frames = pair[0, : pair.shape[1] // FRAME * FRAME].reshape(-1, FRAME)
    if len(frames) < 4 or not pair.any(1).all():
        return ""
    power = abs(rfft((frames - frames.mean(1, keepdims=True)) * np.hanning(FRAME))) ** 2
    spectrum, hertz = power.mean(0), rfftfreq(FRAME, 1 / rate)
    low, high = config.detection.band or DEFAULT_BAND
    # Below the band, steady rumble is the rule, so only what comes and goes counts there.
    usual = np.maximum(np.median(power, 0) * (hertz < low), np.quantile(spectrum, 0.25))
    excess = np.where(spectrum > STANDS_OUT * usual, spectrum, 0)
    if (
        excess[(hertz < low) | (hertz > high)].sum()
        <= 4 * excess[(hertz >= low) & (hertz <= high)].sum()
    ):
        return ""
    ends = hertz[np.searchsorted(excess.cumsum() / excess.sum(), [0.02, 0.98])]
    band = max(0.9 * ends[0] - hertz[1], 0), min(1.1 * ends[1] + 300 + hertz[1], rate / 2)
    shared = gcc_phat.delay(pair[0], pair[1], rate, max_delay=longest_delay, band=band)
    # Electrical noise is shared too, but without a delay.
    if shared.score < CLEAR or abs(shared.seconds) < 3 * shared.std:
        return ""
    return (
        f"there is sound from {ends[0]:.0f} to {ends[1]:.0f} Hz, outside detection.band. To locate "
        f"it, write under [detection]: band = [{band[0] // 10 * 10:.0f}, {band[1] // 10 * 10:.0f}]"
    )

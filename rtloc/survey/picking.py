"""Picks the moment at which one impulse first reaches each channel."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import correlate

from rtloc.arrays import TINY, Floats, Mask

ABOVE_NOISE = 5.0
"""The first arrival is the first sample above this many times the noise."""
OF_PEAK = 0.12
"""It must also reach this share of the peak. An echo can be louder, and a filter rings before
it."""
LOUDEST_LEAK = 0.05
"""A channel that has under this share of another's first wave, at the same instant, has that
through the wiring and not through the air."""
ABOVE_LEAK = 3.0
"""Its own first arrival is this many times louder than what leaks into it."""
HEARD = 8.0
"""A channel's peak must be this many times its noise."""
WAVE_BEFORE = 0.0003
"""The first wave is matched from this many seconds before its arrival."""
WAVE_AFTER = 0.001
"""It is matched until this many seconds after it, which are free of echoes."""
SLACK = 0.0006
"""Matching may move an arrival by this many seconds."""
ALIKE = 0.6
"""With a lower correlation than this, an arrival stays where it was picked."""
WORST_BLUR = WAVE_BEFORE + WAVE_AFTER + 2 * SLACK
"""An arrival whose first wave is quite unlike the original may be anywhere in the seconds that
are searched for it."""


def rms_of(audio: Floats) -> Floats:
    rms: Floats = np.sqrt((audio**2).mean(axis=-1))
    return rms


def first_arrivals(audio: Floats, noise_samples: int, rate: float) -> tuple[Floats, Mask]:
    """Pick each channel's first sample of the sound, and mark the channels that hear it."""
    noise = rms_of(audio[:, :noise_samples])
    sizes = abs(audio[:, noise_samples:])
    peaks = sizes.max(axis=1)
    threshold = np.maximum(ABOVE_NOISE * noise, OF_PEAK * peaks)[:, None]
    is_above = sizes > np.maximum(threshold, ABOVE_LEAK * _leaks(sizes, rate))
    is_heard = (peaks > HEARD * noise) & is_above.any(axis=1)
    return noise_samples + is_above.argmax(axis=1), is_heard


def _leaks(sizes: Floats, rate: float) -> Floats:
    """Estimate what each channel has of the loudest one through crosstalk, sample by sample.

    A snap is a hundred times louder at its own microphone, so even a faint leak comes first.
    """
    loudest = sizes[sizes.max(axis=1).argmax()]
    begins = int((loudest > OF_PEAK * loudest.max()).argmax())
    first_wave = slice(begins, begins + round(WAVE_AFTER * rate))
    shares = rms_of(sizes[:, first_wave]) / (rms_of(loudest[first_wave]) + TINY)
    envelope = maximum_filter1d(loudest, 2 * round(WAVE_BEFORE * rate))
    return np.outer(np.where(shares < LOUDEST_LEAK, shares, 0), envelope)


@dataclass(frozen=True)
class Waves:
    """The first wave in each channel. The arrays are (microphones,)."""

    picks: Floats
    likeness: Floats
    rms: Floats


def matched_waves(
    audio: Floats, picks: Floats, is_heard: Mask, is_clipped: Mask, rate: float
) -> Waves:
    """Move the picks to where the first wave matches that of one channel."""
    before, after, slack = (round(seconds * rate) for seconds in (WAVE_BEFORE, WAVE_AFTER, SLACK))
    audio = np.pad(audio, ((0, 0), (0, after + slack)))
    # The reference is the first channel to hear the sound, if possible one that did not clip.
    reference = np.lexsort((picks, is_clipped, ~is_heard))[0]
    wave = audio[reference, picks[reference] - before : picks[reference] + after]

    waves = Waves(picks.astype(float), *np.zeros((2, len(picks))))
    for mic, pick in enumerate(picks):
        around = audio[mic, pick - before - slack : pick + after + slack]
        energies = np.convolve(around**2, np.ones(len(wave)), "valid")
        likeness = correlate(around, wave, "valid") / np.sqrt(energies * (wave @ wave) + TINY)
        best = int(likeness.argmax())
        if likeness[best] < ALIKE or best in (0, 2 * slack):
            best = slack
        else:
            left, top, right = likeness[best - 1 : best + 2]
            waves.picks[mic] += (
                best - slack + (right - left) / (2 * (2 * top - left - right) + TINY)
            )
        waves.likeness[mic] = likeness[best]
        waves.rms[mic] = np.sqrt(energies[best] / len(wave))
    return waves

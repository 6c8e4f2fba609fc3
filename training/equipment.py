"""What real microphones and recorders do to a sound. All audio is (mics, samples).

The numbers are ranges in seconds, hertz and decibels, chosen to cover cheap and good equipment.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d
from scipy.signal import iirpeak, lfilter

from rtloc.arrays import Floats
from training.chance import Random, decibels, happens, log_uniform

PHASE_KNOTS = 8
CONTROL_SECONDS = 0.01
"""An automatic gain and a gate measure the level over this many seconds."""
TINY_POWER = 1e-20


def unmatched(rng: Random, audio: Floats, rate: int, radians: float) -> Floats:
    """Give each microphone a phase of its own, which wanders by about that much with frequency."""
    size = next_fast_len(audio.shape[1], real=True)
    pitch = np.sqrt(rfftfreq(size, 1 / rate))
    knots = np.linspace(0, pitch[-1], PHASE_KNOTS)
    spectra = rfft(audio, size)
    for spectrum in spectra:
        phase = np.interp(pitch, knots, rng.normal(0, radians, PHASE_KNOTS)).astype(np.float32)
        spectrum *= np.cos(phase) + 1j * np.sin(phase)
    heard: Floats = irfft(spectra, size)[:, : audio.shape[1]]
    return heard


def ringing(rng: Random, audio: Floats, rate: int) -> Floats:
    """Give the microphones a resonance, as their housings do. No two have quite the same."""
    hertz = log_uniform(rng, 0.08, 0.35) * rate
    sharpness, gain = log_uniform(rng, 2, 12), decibels(rng, 0, 12)
    channels = []
    for channel in audio:
        resonance = iirpeak(hertz * rng.uniform(0.85, 1.15), sharpness, rate)
        channels.append(channel + gain * lfilter(*resonance, channel))
    return np.array(channels, np.float32)


def clipped(rng: Random, audio: Floats) -> Floats:
    limit = abs(audio).max() * decibels(rng, -26, -3)
    cut: Floats = audio.clip(-limit, limit)
    return cut


def levelled(rng: Random, audio: Floats, rate: int) -> Floats:
    """Apply an automatic gain, which falls at once under a sound and recovers slowly."""
    powers = _powers(audio, rate)
    if happens(rng, 0.5):
        powers = powers.mean(axis=0, keepdims=True)
    # Counted in decibels, a peak that fades evenly is a running maximum on a slope.
    fading = log_uniform(rng, 2, 20) * CONTROL_SECONDS * np.arange(powers.shape[1])
    envelope = np.maximum.accumulate(10 * np.log10(powers) + fading, axis=1) - fading
    envelope = np.maximum(envelope, envelope.max() - rng.uniform(10, 35))
    return _with_gains(audio, 10 ** (-envelope / 20), rate)


def gated(rng: Random, audio: Floats, rate: int) -> Floats:
    """Shut each channel, wholly or nearly, while it is not much above its noise."""
    powers = _powers(audio, rate)
    threshold = np.quantile(powers, 0.2, axis=1, keepdims=True) * decibels(rng, 3, 10) ** 2
    hold = round(rng.uniform(0.05, 0.3) / CONTROL_SECONDS)
    is_open = maximum_filter1d(powers > threshold, 2 * hold + 1, axis=1, origin=hold)
    if not is_open.any():
        return audio
    shut_gain = 0 if happens(rng, 0.5) else decibels(rng, -40, -15)
    return _with_gains(audio, np.where(is_open, 1, shut_gain), rate)


def _powers(audio: Floats, rate: int) -> Floats:
    size = round(CONTROL_SECONDS * rate)
    pieces = audio[:, : audio.shape[1] // size * size].reshape(len(audio), -1, size)
    powers: Floats = pieces.var(axis=2) + TINY_POWER
    return powers


def _with_gains(audio: Floats, gains: Floats, rate: int) -> Floats:
    """Glide between the gains (mics or 1, pieces) of successive pieces."""
    moments = (np.arange(gains.shape[1]) + 0.5) * round(CONTROL_SECONDS * rate)
    samples = np.arange(audio.shape[1])
    scaled: Floats = audio * np.array([np.interp(samples, moments, row) for row in gains])
    return scaled

"""What a recording holds besides its sources: noise from all around, and the equipment's faults.

The numbers are shares of cases, and ranges in decibels against the sources or against the noise.
"""

import numpy as np
from scipy.signal import lfilter

from rtloc.arrays import Floats
from training import equipment, sounds
from training.chance import Random, decibels, happens, log_uniform, one_of, unit_vectors
from training.sites import Site

RUMBLE_DIRECTIONS = 24
HUM_HARMONICS = 11


def recorded(rng: Random, clean: Floats, site: Site, rate: int, overload_share: float) -> Floats:
    """Add all that to the sources' sound, (mics, samples). A share of the scenes clip."""
    level = float(clean.std()) or 1.0
    audio: Floats = clean + _noise_floor(rng, clean, level, site, rate)
    if happens(rng, 0.1):
        # One channel gives only noise, from the start or from some moment on.
        first = max(rng.integers(-audio.shape[1], audio.shape[1]), 0)
        audio[rng.integers(len(audio)), first:] = level * _white(rng, audio.shape[1] - first)
    if happens(rng, 0.3):
        audio = np.array([sounds.coloured(rng, channel, rate, decibels=2) for channel in audio])
    gains = 10 ** (rng.normal(0, 2, (len(audio), 1)) / 20)
    audio = audio * gains
    if happens(rng, 0.07):
        audio = equipment.levelled(rng, audio, rate)
    if happens(rng, 0.03):
        audio = equipment.gated(rng, audio, rate)
    if happens(rng, overload_share):
        audio = equipment.clipped(rng, audio)
    return audio


def _noise_floor(rng: Random, clean: Floats, level: float, site: Site, rate: int) -> Floats:
    mics, length = clean.shape
    is_noisy = happens(rng, 0.35)
    gain = decibels(rng, -20, -5) if is_noisy else decibels(rng, -50, -20)
    floor = level * gain * _white(rng, mics, length)
    if happens(rng, 0.55):
        floor += level * decibels(rng, -30, -10) * _rumble(rng, site, rate, length)

    # A scene without sources is there to show these faults, so it has them far more often.
    has_sources = clean.any()
    if happens(rng, 0.12 if has_sources else 0.7):
        loudness = min(floor.std() * decibels(rng, -10, 36), level * decibels(rng, -8, -3))
        floor += loudness * _shared_hiss(rng, length)
    if happens(rng, 0.1 if has_sources else 0.5):
        floor += floor.std() * decibels(rng, 0, 30) * _mains_hum(rng, rate, length)
    if happens(rng, 0.08 if has_sources else 0.5):
        floor += floor.std() * _clicks(rng, rate, length)
    if happens(rng, 0.15):
        # The recording opens muted, or nearly so.
        floor[:, : rng.integers(length // 2)] *= one_of(rng, 0, 0.1)
    return floor


def _white(rng: Random, *shape: int) -> Floats:
    return rng.standard_normal(shape, np.float32)


def _rumble(rng: Random, site: Site, rate: int, length: int) -> Floats:
    """Make dull noise that comes from all directions, as plane waves."""
    pole = rng.uniform(0.6, 0.98)
    wave = lfilter([1], [1, -pole], _white(rng, 4 * length)).astype(np.float32)
    rumble = np.zeros((len(site.mics), length), np.float32)
    for direction in unit_vectors(rng, RUMBLE_DIRECTIONS):
        # Each direction plays another stretch of the one wave.
        delays = np.rint(site.mics @ direction / site.speed * rate).astype(int)
        for channel, first in zip(rumble, delays + rng.integers(length, 2 * length), strict=True):
            channel += wave[first : first + length]
    unit: Floats = rumble / rumble.std()
    return unit


def _shared_hiss(rng: Random, length: int) -> Floats:
    hiss = _white(rng, length)
    if happens(rng, 0.5):
        hiss[: rng.integers(length)] = 0
    return hiss


def _mains_hum(rng: Random, rate: int, length: int) -> Floats:
    """Make a hum with an offset, which may be switched on and off within the scene."""
    phase = 2 * np.pi * one_of(rng, 50, 60) * np.arange(length) / rate
    harmonics = 1 + np.arange(HUM_HARMONICS)[:, None]
    hum: Floats = 2 + (np.sin(harmonics * phase) / harmonics).sum(axis=0)
    on, off = np.sort(rng.integers(-length, 2 * length, 2).clip(0))
    hum[:on] = 0
    hum[off:] = 0
    return hum


def _clicks(rng: Random, rate: int, length: int) -> Floats:
    """Make the clicks of switches and relays, which all channels get at once."""
    clicks = np.zeros(length)
    for first in rng.integers(length, size=rng.integers(1, 8)):
        click = clicks[first : first + rate // 4]
        decay_samples = log_uniform(rng, 0.3, 300)
        click += decibels(rng, 10, 40) * np.exp(-np.arange(len(click)) / decay_samples)
    return clicks

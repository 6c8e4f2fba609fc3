"""Dry sounds that go on and on, each with a standard deviation of 1.

Each function gives one wave for each loudspeaker or machine, (sources, samples). The numbers are
ranges in seconds and hertz, and shares of cases, chosen to vary the sounds widely.
"""

import numpy as np
from scipy.signal import butter, oaconvolve, sawtooth, sosfilt

from rtloc.arrays import Floats
from training import sounds
from training.chance import Random, decibels, happens, log_uniform, one_of

MINOR_SCALE = np.array([0, 2, 3, 5, 7, 8, 10])
"""In semitones."""


def fan(rng: Random, rate: int, seconds: float) -> Floats:
    """Make rushing air with the tones of the blades, which may swell as the fan turns its head."""
    time = _time(rate, seconds)
    air = _filtered_noise(rng, rate, len(time), "lowpass", log_uniform(rng, 150, 3000))
    blades = _buzz(rng, time, rng.uniform(40, 220), harmonics=8)
    swell = 1 + one_of(rng, 0, 0, 0.15) * np.sin(2 * np.pi * rng.uniform(0.1, 0.5) * time)
    return _finished(rng, rate, (air + decibels(rng, -30, 0) * blades) * swell)


def ventilation(rng: Random, rate: int, seconds: float) -> Floats:
    """Make the dull roar of two vents, which share nothing."""
    length = len(_time(rate, seconds))
    corner = log_uniform(rng, 100, 1200)
    vents = [_filtered_noise(rng, rate, length, "lowpass", corner) for _ in range(2)]
    return _finished(rng, rate, *vents)


def leak(rng: Random, rate: int, seconds: float) -> Floats:
    length = len(_time(rate, seconds))
    corner = log_uniform(rng, 0.002, 0.25) * rate
    return _finished(rng, rate, _filtered_noise(rng, rate, length, "highpass", corner))


def hum(rng: Random, rate: int, seconds: float) -> Floats:
    """Make the hum of a fridge or a transformer, over a little noise."""
    time = _time(rate, seconds)
    tones = _buzz(rng, time, one_of(rng, 50, 60, 100, 120), harmonics=int(rng.integers(5, 30)))
    return _finished(rng, rate, tones + decibels(rng, -35, -10) * rng.normal(size=len(time)))


def rattle(rng: Random, rate: int, seconds: float) -> Floats:
    """Make a loose part that knocks many times a second, a little unevenly."""
    knocks = np.zeros(len(_time(rate, seconds)))
    period = rate / rng.uniform(12, 60)
    gaps = period * rng.uniform(0.7, 1.3, int(len(knocks) / period))
    moments = gaps.cumsum().astype(int)
    moments = moments[moments < len(knocks)]
    knocks[moments] = rng.uniform(0.6, 1, len(moments))
    wave = oaconvolve(knocks, sounds.knock(rng, rate, 0))[: len(knocks)]
    return _finished(rng, rate, wave)


def music(rng: Random, rate: int, seconds: float) -> Floats:
    """Make a small band, with each instrument somewhere between two loudspeakers."""
    length = len(_time(rate, seconds))
    beat = round(rate * 60 / rng.uniform(70, 160))
    key = rng.uniform(45, 90)
    instruments = [_line(rng, rate, length, beat, key * 2**octave) for octave in (0, 2, 2, 3)]
    if happens(rng, 0.8):
        instruments.append(_drum(rng, rate, length, beat // one_of(rng, 1, 2, 2, 4)))
    if happens(rng, 0.5):
        instruments.append(_drum(rng, rate, length, beat * one_of(rng, 1, 2)))

    width = one_of(rng, 0.1, 0.4, 0.7, 1)
    mix = np.zeros((2, length))
    for wave in instruments:
        pan = np.pi / 4 * (1 + width * rng.uniform(-1, 1))
        mix += np.outer([np.cos(pan), np.sin(pan)], decibels(rng, -9, 0) * wave / wave.std())
    return _finished(rng, rate, *mix)


def _line(rng: Random, rate: int, length: int, beat: int, key: float) -> Floats:
    """Play random notes of a scale on one instrument, which is struck, or swells like an organ."""
    attack, sustain = log_uniform(rng, 0.002, 0.05), log_uniform(rng, 0.15, 3)
    # A sawtooth's ramp is 1 and a triangle's is 0.5.
    ramp = rng.uniform(0.5, 1)
    notes: list[Floats] = []
    while sum(map(len, notes)) < length:
        time = np.arange(round(beat * one_of(rng, 0.5, 1, 1, 2, 4))) / rate
        hertz = key * 2 ** (rng.choice(MINOR_SCALE) / 12)
        envelope = (1 - np.exp(-time / attack)) * np.exp(-time / sustain)
        notes.append(envelope * sawtooth(2 * np.pi * hertz * time, ramp))
    brightness = butter(1, log_uniform(rng, 0.05, 0.45) * rate, fs=rate, output="sos")
    line: Floats = sosfilt(brightness, np.concatenate(notes)[:length])
    return line


def _drum(rng: Random, rate: int, length: int, period: int) -> Floats:
    """Strike bursts of noise at a steady pace, with an accent now and then."""
    strokes, since_stroke = np.divmod(np.arange(length), period)
    accents = rng.uniform(one_of(rng, 0.5, 0.9), 1, strokes[-1] + 1)
    envelope = accents[strokes] * np.exp(-since_stroke / rate / log_uniform(rng, 0.01, 0.1))
    skin = _filtered_noise(rng, rate, length, "highpass", log_uniform(rng, 0.005, 0.25) * rate)
    drum: Floats = envelope * skin
    return drum


def _time(rate: int, seconds: float) -> Floats:
    return np.arange(round(seconds * rate)) / rate


def _filtered_noise(rng: Random, rate: int, length: int, kind: str, corner: float) -> Floats:
    noise = sosfilt(butter(1, corner, kind, fs=rate, output="sos"), rng.normal(size=length))
    unit: Floats = noise / noise.std()
    return unit


def _buzz(rng: Random, time: Floats, hertz: float, harmonics: int) -> Floats:
    wave = np.zeros(len(time))
    for number in range(1, harmonics + 1):
        phase = 2 * np.pi * (number * hertz * time + rng.random())
        wave += rng.random() / number * np.sin(phase)
    unit: Floats = wave / wave.std()
    return unit


def _finished(rng: Random, rate: int, *waves: Floats) -> Floats:
    """Colour each wave, and scale them together to a deviation of 1."""
    coloured = np.array([sounds.coloured(rng, wave, rate, decibels=3) for wave in waves])
    unit: Floats = coloured / np.sqrt(coloured.var(axis=1).sum())
    return unit

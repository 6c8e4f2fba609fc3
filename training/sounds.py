"""Dry sounds that come and go, each with a standard deviation of 1.

The numbers are ranges in seconds and hertz, and shares of cases, chosen to vary the sounds widely.
"""

import io
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import chirp, iirpeak, lfilter, resample_poly

from rtloc.arrays import Floats
from rtloc.errors import RtlocError
from training.chance import Random, happens, log_uniform, one_of

RECORDINGS = Path("/usr/share/pocketsphinx/test/data")
SPEECH_RATE = 16000
SENTENCES = (
    "Would you close the window before the rain gets in?",
    "Six ships passed the lighthouse just after dusk.",
    "I never knew how long a morning on the moor would be.",
    "Put the kettle on, and pick a biscuit for the baker.",
    "We were all alone, and only one of us was worried.",
)
VOICES = ("en-us", "en-gb+f3", "de+m3", "fr+f2", "en-us+klatt", "es+f4")
LOUD = 0.1
"""An utterance is trimmed to the samples above this share of its peak."""
LEAD_IN = SPEECH_RATE // 20
"""It keeps this many samples around them."""
COLOUR_KNOTS = 7
SHORTEST = 64
"""Samples that are added to every sound, so that the briefest still has a spectrum."""


def speech(rng: Random, rate: int, seconds: float) -> Floats:
    """Join some utterances, at another pitch and in another colour each time."""
    clips = synthesized_speech() if happens(rng, 0.3) else recorded_speech()
    lengths = np.array([len(clip) for clip in clips])
    picks = rng.choice(len(clips), 6, p=lengths / lengths.sum())
    wave = np.concatenate([clips[pick] / clips[pick].std() for pick in picks])
    if happens(rng, 0.5):
        wave = wave[rng.integers(lengths[picks[0]]) :]

    # It is played at 0.85 to 1.55 times its speed, so twice the seconds are always enough.
    wave = wave[: round(2 * seconds * SPEECH_RATE)]
    twentieths = rng.integers(17, 32)
    wave = resample_poly(wave, 20 * rate, twentieths * SPEECH_RATE)
    wave = np.resize(wave, _length(seconds, rate))
    return faded(coloured(rng, wave, rate, decibels=4), 0.01 * rate)


def clap(rng: Random, rate: int, _seconds: float) -> Floats:
    """Make a wave for each of two hands, (2, samples). They share the ring of the air between."""
    decay, attack = log_uniform(rng, 0.002, 0.015), log_uniform(rng, 0.0001, 0.0015)
    time = np.arange(_length(10 * decay, rate)) / rate
    envelope = (1 - np.exp(-time / attack)) * np.exp(-time / decay)
    cavity, *palms = rng.normal(size=(3, len(time))) * envelope
    hertz = min(rng.uniform(500, 2500), rate / 4)
    cavity = lfilter(*iirpeak(hertz, rng.uniform(1, 5), rate), cavity) * log_uniform(rng, 1, 6)
    shared_slap = rng.normal(size=len(time)) * envelope
    own_share = rng.uniform(0.1, 0.9)
    hands = cavity + (1 - own_share) * shared_slap + own_share * np.array(palms)
    unit: Floats = hands / hands.sum(axis=0).std()
    return unit


def noise(rng: Random, rate: int, seconds: float) -> Floats:
    """Make noise that is broad or in a band, and steady or in pulses."""
    length = _length(seconds, rate)
    of_nyquist = rfftfreq(length, 0.5)
    slope = rng.uniform(0, 1)
    spectrum = rfft(rng.normal(size=length)) / (of_nyquist + 0.03) ** slope
    if happens(rng, 0.4):
        centre, width = rng.uniform(0.1, 0.6), rng.uniform(0.05, 0.3)
        spectrum /= 1 + ((of_nyquist - centre) / width) ** 6
    wave: Floats = irfft(spectrum, length)
    if seconds > 0.5 and happens(rng, 0.4):
        wave *= _pulses(rng, np.arange(length) / rate)
    return faded(wave, log_uniform(rng, 0.0003, 0.1) * rate)


def knock(rng: Random, rate: int, _seconds: float) -> Floats:
    decay = log_uniform(rng, 0.001, 0.03)
    wave = noise(rng, rate, 12 * decay)
    # The noise's own fade-in would soften the attack.
    wave = wave[len(wave) // 3 :]
    time = np.arange(len(wave)) / rate
    return faded(wave * np.exp(-time / decay), samples=2)


def call(rng: Random, rate: int, _seconds: float) -> Floats:
    """Make a chirp, or a ping at one frequency."""
    time = np.arange(_length(log_uniform(rng, 0.003, 0.25), rate)) / rate
    first, other = rng.uniform(0.04, 0.25, 2) * rate
    wave = chirp(time, first, time[-1], one_of(rng, first, other))
    return faded(wave, log_uniform(rng, 0.02, 0.5) * len(time))


def pulses(rng: Random, rate: int, seconds: float) -> Floats:
    """Repeat one short sound at a steady pace, as a beacon, a dripping tap or an insect does."""
    pulse = one_of(rng, knock, knock, _burst)(rng, rate, 0)
    period = _length(log_uniform(rng, 0.08, 0.5), rate)
    repeats = max(round(seconds * rate / period), 2)
    return np.tile(np.pad(pulse, (0, period))[:period], repeats)


def _burst(rng: Random, rate: int, _seconds: float) -> Floats:
    wave = noise(rng, rate, 0.1)
    middle = wave[len(wave) // 3 :]
    return faded(middle[: _length(log_uniform(rng, 0.003, 0.03), rate)], samples=2)


def tone(rng: Random, rate: int, seconds: float) -> Floats:
    time = np.arange(_length(seconds, rate)) / rate
    hertz = log_uniform(rng, 200, rate / 8)
    harmonics = 1 + np.arange(one_of(rng, 1, 1, 3))[:, None]
    wave = (np.sin(2 * np.pi * hertz * harmonics * time) / harmonics**2).sum(axis=0)
    return faded(wave, log_uniform(rng, 0.01, 0.5) * len(time))


def coloured(rng: Random, wave: Floats, rate: int, decibels: float) -> Floats:
    """Pass a wave through a smooth random filter that varies by about this many decibels."""
    size = next_fast_len(len(wave), real=True)
    # On a scale of the root of the frequency, the low ones get their share of the knots.
    pitch = np.sqrt(rfftfreq(size, 1 / rate))
    knots = np.linspace(0, pitch[-1], COLOUR_KNOTS)
    gain = 10 ** (np.interp(pitch, knots, rng.normal(0, decibels, COLOUR_KNOTS)) / 20)
    filtered: Floats = irfft(rfft(wave, size) * gain, size)[: len(wave)]
    return filtered


def faded(wave: Floats, samples: float) -> Floats:
    """Fade a wave in and out over this many samples, and scale it to a deviation of 1."""
    from_start = np.arange(len(wave)) + 0.5
    from_end = np.minimum(from_start, from_start[::-1])
    wave = wave * np.sin(np.pi / 2 * np.minimum(from_end / samples, 1))
    unit: Floats = wave / wave.std()
    return unit


def require_speech() -> None:
    if not (RECORDINGS.is_dir() and shutil.which("espeak-ng")):
        raise RtlocError("training needs speech: sudo apt install espeak-ng pocketsphinx-testdata")


@cache
def recorded_speech() -> list[Floats]:
    waves = [soundfile.read(path)[0] for path in sorted(RECORDINGS.glob("*/*.wav"))]
    waves += [np.fromfile(path, "<i2") / 2**15 for path in sorted(RECORDINGS.rglob("*.raw"))]
    return [_trimmed(wave) for wave in waves]


@cache
def synthesized_speech() -> list[Floats]:
    waves = []
    for voice in VOICES:
        for sentence in SENTENCES:
            command = ["espeak-ng", "--stdout", "-v", voice, sentence]
            said = subprocess.run(command, capture_output=True, check=True).stdout
            wave, rate = soundfile.read(io.BytesIO(said))
            waves.append(_trimmed(resample_poly(wave, SPEECH_RATE, rate)))
    return waves


def _trimmed(wave: Floats) -> Floats:
    wave = wave - wave.mean()
    loud = np.flatnonzero(abs(wave) > LOUD * abs(wave).max())
    return wave[max(loud[0] - LEAD_IN, 0) : loud[-1] + LEAD_IN]


def _pulses(rng: Random, time: Floats) -> Floats:
    """Make a gain that opens and shuts a few times a second, softly or sharply."""
    beat = np.sin(2 * np.pi * rng.uniform(1.5, 8) * time) + rng.uniform(-0.8, 0.6)
    gain: Floats = np.clip(beat * log_uniform(rng, 1, 100), 1e-4, 1)
    return gain


def _length(seconds: float, rate: int) -> int:
    return int(next_fast_len(round(seconds * rate) + SHORTEST, real=True))

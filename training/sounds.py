"""Dry sounds of many kinds, each with a standard deviation of 1."""

import io
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import chirp, resample_poly

from rtloc.arrays import Floats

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


@cache
def utterances() -> tuple[list[Floats], list[Floats]]:
    """Recorded and synthesized speech at SPEECH_RATE."""
    if not (RECORDINGS.is_dir() and shutil.which("espeak-ng")):
        raise SystemExit("training needs speech: sudo apt install espeak-ng pocketsphinx-testdata")
    recorded = [soundfile.read(path)[0] for path in sorted(RECORDINGS.glob("*/*.wav"))]
    recorded += [np.fromfile(path, "<i2") / 2**15 for path in sorted(RECORDINGS.rglob("*.raw"))]
    synthesized = []
    for voice in VOICES:
        for sentence in SENTENCES:
            command = ["espeak-ng", "--stdout", "-v", voice, sentence]
            said = subprocess.run(command, capture_output=True, check=True).stdout
            wave, rate = soundfile.read(io.BytesIO(said))
            synthesized.append(resample_poly(wave, SPEECH_RATE, rate))
    return [_trimmed(wave) for wave in recorded], [_trimmed(wave) for wave in synthesized]


def _trimmed(wave: Floats) -> Floats:
    wave = wave - wave.mean()
    loud = np.flatnonzero(abs(wave) > 0.1 * abs(wave).max())
    return wave[max(loud[0] - 800, 0) : loud[-1] + 800]


def coloured(rng: np.random.Generator, wave: Floats, rate: int, decibels: float) -> Floats:
    """Through a smooth random filter that varies by about that much."""
    size = next_fast_len(len(wave), real=True)
    hertz = rfftfreq(size, 1 / rate)
    knots = np.linspace(0, np.sqrt(rate / 2), 7)
    gain = 10 ** (np.interp(np.sqrt(hertz), knots, rng.normal(0, decibels, 7)) / 20)
    filtered: Floats = irfft(rfft(wave, size) * gain, size)[: len(wave)]
    return filtered


def _padded_length(seconds: float, rate: int) -> int:
    return int(next_fast_len(round(seconds * rate) + 64, real=True))


def speech(rng: np.random.Generator, rate: int, seconds: float) -> Floats:
    """At another pitch and in another colour each time."""
    clips = utterances()[int(rng.random() < 0.3)]
    lengths = np.array([len(clip) for clip in clips])
    picks = rng.choice(len(clips), 6, p=lengths / lengths.sum())
    wave = np.concatenate([clips[pick] / clips[pick].std() for pick in picks])
    wave = wave[rng.integers(len(clips[picks[0]])) * (rng.random() < 0.5) :]
    wave = wave[: round(2 * seconds * SPEECH_RATE)]
    wave = resample_poly(wave, 20 * rate // 1000, rng.integers(17, 32) * SPEECH_RATE // 1000)
    length = _padded_length(seconds, rate)
    return _faded(coloured(rng, np.resize(wave, length), rate, 4), rate * 0.01)


def noise(rng: np.random.Generator, rate: int, seconds: float) -> Floats:
    """Broad or in a band, and steady or in pulses."""
    length = _padded_length(seconds, rate)
    share = rfftfreq(length, 0.5)
    spectrum = rfft(rng.normal(size=length)) / (share + 0.03) ** rng.uniform(0, 1)
    if rng.random() < 0.4:
        centre, width = rng.uniform(0.1, 0.6), rng.uniform(0.05, 0.3)
        spectrum /= 1 + ((share - centre) / width) ** 6
    wave: Floats = irfft(spectrum, length)
    if seconds > 0.5 and rng.random() < 0.4:
        beat = np.sin(2 * np.pi * rng.uniform(1.5, 8) * np.arange(length) / rate)
        wave *= np.clip((beat + rng.uniform(-0.8, 0.6)) * 10 ** rng.uniform(0, 2), 0, 1) + 1e-4
    return _faded(wave, rate * 10 ** rng.uniform(-3.5, -1))


def knock(rng: np.random.Generator, rate: int, _seconds: float) -> Floats:
    decay = 10 ** rng.uniform(-3, -1.5)
    wave = noise(rng, rate, 12 * decay)
    wave = wave[len(wave) // 3 :]
    return _faded(wave * np.exp(-np.arange(len(wave)) / rate / decay), 2)


def call(rng: np.random.Generator, rate: int, _seconds: float) -> Floats:
    """A chirp, or a ping at one frequency."""
    time = np.arange(_padded_length(10 ** rng.uniform(-2.5, -0.6), rate)) / rate
    first, last = rng.uniform(0.04, 0.25, 2) * rate
    wave = chirp(time, first, time[-1], first if rng.random() < 0.5 else last)
    return _faded(wave, len(time) * 10 ** rng.uniform(-1.7, -0.3))


def tone(rng: np.random.Generator, rate: int, seconds: float) -> Floats:
    time = np.arange(_padded_length(seconds, rate)) / rate
    hertz = 10 ** rng.uniform(2.3, np.log10(rate / 8))
    harmonics = np.arange(1, rng.choice([2, 2, 4]))[:, None]
    wave = (np.sin(2 * np.pi * hertz * harmonics * time) / harmonics**2).sum(0)
    return _faded(wave, len(time) * 10 ** rng.uniform(-2, -0.3))


def _faded(wave: Floats, samples: float) -> Floats:
    from_end = np.minimum(np.arange(len(wave)), np.arange(len(wave))[::-1]) + 0.5
    wave = wave * np.sin(np.pi / 2 * np.minimum(from_end / samples, 1))
    unit: Floats = wave / wave.std()
    return unit

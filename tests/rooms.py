"""Seeded rooms from pyroomacoustics, which shares no code with the product, and their scoring."""

from dataclasses import dataclass, field

import numpy as np
import pyroomacoustics as pra
from pyroomacoustics.directivities import CardioidFamily
from scipy.linalg import solve_toeplitz
from scipy.signal import butter, correlate, fftconvolve, lfilter, sosfiltfilt

from rtloc.config.files import config_of
from rtloc.intake.block import Block
from rtloc.messages.outbox import messages_of
from rtloc.node import Node

SIZE = (6.2, 5.1, 2.9)
HEIGHT = 1.25
SPEED = 343.0
TRIANGLE = [[2.0, 1.5], [4.05, 1.45], [3.95, 3.55]]
SIX = [[1, 0.8], [5, 0.9], [3, 4.2], [1.1, 3.6], [5, 3.7], [3.1, 0.6]]
SPOTS = [(3.4, 2.0), (2.4, 3.0), (4.6, 2.6), (3.1, 0.9), (2.7, 2.1), (3.6, 2.9)]
CHI2_95 = 5.991


def voice(rng, seconds, rate):
    """Something like speech: syllables of a hiss and a vowel with gliding pitch, and pauses."""
    parts = []
    while sum(map(len, parts)) < seconds * rate:
        hiss = rng.normal(size=int(rng.uniform(0.02, 0.07) * rate))
        length = int(rng.uniform(0.1, 0.22) * rate)
        pitch = np.linspace(*rng.uniform(100, 190, 2), length)
        vowel = np.diff(np.cumsum(pitch / rate) // 1, prepend=0) + 0.02 * rng.normal(size=length)
        voiced = 0.15 * vowel
        for formant in rng.uniform([350, 1100, 2400], [800, 2000, 3300]):
            pole = np.exp((-np.pi * 130 + 2j * np.pi * formant) / rate)
            ringing = lfilter([1], [1, -pole], vowel).imag
            voiced = voiced + ringing * 300 / formant
        parts += [
            0.25 * hiss * np.hanning(len(hiss)) ** 0.3,
            voiced / voiced.std() * np.hanning(length) ** 0.5,
            np.zeros(int(rng.uniform(0.01, 0.08) * rate)),
        ]
    sound = np.concatenate(parts)[: int(seconds * rate)]
    return sound / sound.std()


def clap(rng, rate):
    time = np.arange(int(0.03 * rate)) / rate
    return 4 * rng.normal(size=len(time)) * np.exp(-time / 0.005)


@dataclass
class Scene:
    mics: list = field(default_factory=lambda: TRIANGLE)
    rt60: float = 0.3
    rate: int = 16000
    seed: int = 0
    snr: float = 20
    directional: bool = False
    """Each source then faces some way, and its treble is 12 dB weaker to the rear."""

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.xyz = np.array([[*mic, HEIGHT][:3] for mic in self.mics], float)
        self.clean = np.zeros((0, len(self.mics)))
        self.sounds = []

    def play(self, sound, spot, start):
        absorption, order = pra.inverse_sabine(self.rt60, SIZE) if self.rt60 else (1.0, 0)
        room = pra.ShoeBox(
            SIZE,
            fs=self.rate,
            materials=pra.Material(absorption),
            max_order=min(order, 20 if self.directional else 35),
        )
        room.add_source([*spot, HEIGHT][:3])
        if self.directional:
            turn = self.rng.uniform(0, 2 * np.pi)
            mouth = CardioidFamily([np.cos(turn), np.sin(turn), 0], p=0.625)
            room.add_source([*spot, HEIGHT][:3], directivity=mouth)
        room.add_microphone_array(self.xyz.T)
        room.compute_rir()
        late = pra.constants.get("frac_delay_length") // 2
        bass = sosfiltfilt(butter(2, 800, fs=self.rate, output="sos"), sound)
        parts = (bass, sound - bass) if self.directional else (sound,)
        for channel, responses in enumerate(room.rir):
            for part, response in zip(parts, responses, strict=True):
                self.add(channel, fftconvolve(part, response)[late:], start)
        self.sounds.append((start, start + len(sound) / self.rate, np.array(spot[:2])))
        return self

    def add(self, channel, wave, start):
        first = round(start * self.rate)
        missing = max(first + len(wave) + self.rate // 4 - len(self.clean), 0)
        self.clean = np.pad(self.clean, ((0, missing), (0, 0)))
        self.clean[first : first + len(wave), channel] += wave

    def talk(self, spots=SPOTS, seconds=1.5):
        for turn, spot in enumerate(spots):
            self.play(voice(self.rng, seconds, self.rate), spot, 0.5 + turn * (seconds + 0.7))
        return self

    def fan(self, decibels, spot=(1.2, 3.9)):
        """Add rushing air from the start to the end, this many decibels above a voice."""
        air = lfilter([1], [1, -0.8], self.rng.normal(size=len(self.clean)))
        return self.play(air / air.std() * 10 ** (decibels / 20), spot, 0)

    @property
    def audio(self):
        noise = np.random.default_rng(self.seed).normal(size=self.clean.shape)
        noisy = self.clean + noise * self.clean.std() * 10 ** (-self.snr / 20)
        return (0.7 * noisy / abs(noisy).max()).astype(np.float32)

    def tables(self, **changes):
        tables = {
            "array": {"mics": self.xyz.tolist(), "position_std": 0.0},
            "medium": {"speed": SPEED},
            "source": {"height": HEIGHT, "region": [[0, 0], list(SIZE[:2])]},
        }
        return tables | {name: tables.get(name, {}) | keys for name, keys in changes.items()}

    def messages(self, audio=None, **changes):
        return listen(self.audio if audio is None else audio, self.rate, self.tables(**changes))

    def errors(self, fixes):
        """From the nearest source then sounding, (n, 2); huge where there is none."""
        errors = []
        for fix in fixes:
            places = [at for a, b, at in self.sounds if a - 0.05 < fix["t"] < b + 0.6]
            gaps = [np.array([fix["x"], fix["y"]]) - at for at in places or [np.full(2, 99)]]
            errors.append(min(gaps, key=np.linalg.norm))
        return np.reshape(errors, (-1, 2))

    def score(self, fixes):
        """Found, wrong and covered as shares; the median error in metres."""
        errors = self.errors(fixes)
        distance = np.linalg.norm(errors, axis=1)
        found = []
        for start, end, at in self.sounds:
            right = [f["t"] for f in fixes if np.hypot(f["x"] - at[0], f["y"] - at[1]) < 0.25]
            edges = np.arange(start, max(end, start + 0.25) + 1e-6, 0.25)
            found += list(np.histogram(right, edges)[0] > 0)
        return {
            "found": np.mean(found),
            "wrong": np.mean(distance > 0.25),
            "median": np.median(distance),
            "covered": np.mean(mahalanobis(errors, fixes) < CHI2_95),
        }


def mahalanobis(errors, fixes):
    weights = np.linalg.inv([fix["cov"] for fix in fixes])
    return np.einsum("ni,nij,nj->n", errors, weights, errors)


def listen(audio, rate, tables, block=None, **node_options):
    node, posted, block = Node(config_of(tables), rate, **node_options), [], block or len(audio)
    for start in range(0, len(audio), block):
        posted += node.process(Block(audio[start : start + block], rate, start, start / rate))
    return messages_of(posted + node.stop())


def of_type(messages, *kinds):
    return [message for message in messages if message["type"] in kinds]


def free_field(sound, mics, place, rate):
    """Exact delays without echoes or spreading. `place` is a point, or one for each sample."""
    time = np.arange(len(sound)) / rate
    fine = np.fft.irfft(np.fft.rfft(sound), 8 * len(sound)) * 8
    ranges = np.linalg.norm(np.array(mics, float)[:, None] - place, axis=-1)
    then = time - ranges / SPEED
    return np.interp(then, np.arange(len(fine)) / (8 * rate), fine, 0, 0).T


def clarity(heard, dry, taps=512):
    """Decibels of the `dry` sound, through the best filter of this many taps, over all the rest."""
    heard = np.asarray(heard[: len(dry)], float)
    dry = dry[: len(heard)]
    with_heard = correlate(heard, dry)[len(dry) - 1 :]
    with_itself = correlate(dry, dry)[len(dry) - 1 :][:taps]
    with_itself[0] *= 1 + 1e-6
    first = max(abs(with_heard[: 8 * taps]).argmax() - taps // 4, 0)
    response = solve_toeplitz(with_itself, with_heard[first : first + taps])
    wanted = np.pad(fftconvolve(dry, response), (first, 0))[: len(heard)]
    return 10 * np.log10(wanted.var() / (heard - wanted).var())


def call(rng, rate, band, seconds=0.4):
    """A burst of noise in a band, like a bird's."""
    noise = rng.normal(size=round(seconds * rate))
    sound = sosfiltfilt(butter(6, band, "bandpass", fs=rate, output="sos"), noise)
    return 0.1 * sound / sound.std()


def in_the_open(mics, sounds, seconds, rate=16000):
    """Record (sound, place, start) without echoes, over faint noise."""
    audio = np.random.default_rng(0).normal(0, 1e-3, (round(seconds * rate), len(mics)))
    for sound, place, start in sounds:
        dry = np.zeros(len(audio))
        dry[round(start * rate) :][: len(sound)] = sound
        audio += free_field(dry, mics, place, rate)
    return audio

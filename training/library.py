"""Recorded sounds to play in the scenes, from the folder that `--sounds` names."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np
import soundfile
import soxr

from rtloc.arrays import Floats
from rtloc.errors import InputError
from training import sounds
from training.chance import Random, happens, one_of

KINDS = ("voices", "events", "appliances", "music")
"""The folder holds a folder of each name, or of some of them."""
SUFFIXES = (".wav", ".flac", ".ogg")
LOUD = 0.2
"""A sound begins where it first reaches this share of its peak."""
OVER = 0.02
"""It ends where it last reaches this share."""
LEAD_IN = 0.05
"""This many seconds before its beginning are kept."""
SEAM = 0.1
"""Where a recording is repeated, its ends overlap by this many seconds."""


@dataclass(frozen=True)
class Library:
    """The files of each kind. Without a folder, it has none."""

    files: dict[str, list[Path]] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path | None) -> Library:
        if folder is None:
            return cls()
        files = {}
        for kind in KINDS:
            found = [path for path in (folder / kind).rglob("*") if path.suffix.lower() in SUFFIXES]
            if found:
                files[kind] = sorted(found)
        if not files:
            raise InputError(
                f"{folder} holds no sounds; put WAV, FLAC or Ogg files into its folders "
                f"{', '.join(KINDS)}"
            )
        for paths in files.values():
            for path in paths:
                _read(path)
        return cls(files)

    @property
    def digest(self) -> str:
        """It changes with the content of any file."""
        digest = sha256()
        for kind, paths in self.files.items():
            digest.update(kind.encode())
            for path in paths:
                digest.update(path.read_bytes())
        return digest.hexdigest()[:16]

    def voice(self, rng: Random, rate: int, seconds: float) -> Floats:
        """Give a stretch of one talker, from the start of an utterance or from within it."""
        wave = self._played(rng, "voices", rate)
        spare = len(wave) - round(seconds * rate)
        first = rng.integers(spare) if spare > 0 and happens(rng, 0.6) else 0
        wave = wave[first : first + round(seconds * rate)]
        return sounds.faded(sounds.coloured(rng, wave, rate, decibels=2), 0.01 * rate)

    def event(self, rng: Random, rate: int, seconds: float) -> Floats:
        wave = self._played(rng, "events", rate)[: round(min(seconds, 2) * rate)]
        return sounds.faded(sounds.coloured(rng, wave, rate, decibels=2), 0.002 * rate)

    def appliance(self, rng: Random, rate: int, seconds: float) -> Floats:
        """Give one machine's wave, (1, samples)."""
        return self._throughout(rng, "appliances", rate, seconds)[None]

    def music(self, rng: Random, rate: int, seconds: float) -> Floats:
        """Give the waves of a radio, (1, samples), or of two loudspeakers, (2, samples)."""
        wave = self._throughout(rng, "music", rate, seconds)
        if happens(rng, 0.6):
            return wave[None]
        other = one_of(rng, 0, 0.3, 0.7) * self._throughout(rng, "music", rate, seconds)
        sides = np.array([wave + other, sounds.coloured(rng, wave - other, rate, decibels=3)])
        unit: Floats = sides / np.sqrt(sides.var(axis=1).sum())
        return unit

    def _throughout(self, rng: Random, kind: str, rate: int, seconds: float) -> Floats:
        wave = self._played(rng, kind, rate)
        seam = min(round(SEAM * rate), len(wave) // 3)
        turn = np.linspace(0, np.pi / 2, seam)
        joint = wave[:seam] * np.sin(turn) + wave[-seam:] * np.cos(turn)
        loop = np.concatenate([joint, wave[seam:-seam]])
        endless = np.resize(np.roll(loop, rng.integers(len(loop))), round(seconds * rate))
        return sounds.faded(sounds.coloured(rng, endless, rate, decibels=3), samples=2)

    def _played(self, rng: Random, kind: str, rate: int) -> Floats:
        """Play one of the files a little faster or slower, so that a few make many."""
        wave, own_rate = _read(one_of(rng, *self.files[kind]))
        played: Floats = soxr.resample(wave, own_rate * rng.uniform(0.88, 1.15), rate, "MQ")
        return np.pad(played, (0, sounds.SHORTEST))


@cache
def _read(path: Path) -> tuple[Floats, int]:
    """Give a file's first channel without the silence around it, and its rate."""
    try:
        channels, rate = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError:
        raise InputError(f"{path} is not audio, or is damaged; take it out") from None
    wave = channels[:, 0]
    if not len(wave) or not np.isfinite(wave).all() or wave.min() == wave.max():
        raise InputError(f"{path} holds no sound; take it out")
    wave = wave - wave.mean()
    sizes = abs(wave) / abs(wave).max()
    first = max(np.flatnonzero(sizes > LOUD)[0] - round(LEAD_IN * rate), 0)
    return wave[first : np.flatnonzero(sizes > OVER)[-1] + 1], rate

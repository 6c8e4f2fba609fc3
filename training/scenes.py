"""One random scene: its audio, the configuration that its owner would write, and the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.signal import lfilter, resample_poly

from rtloc.arrays import Floats, Mask
from training import sounds
from training.acoustics import LEAD, Acoustics, Emitter, unit_vectors
from training.layouts import LAYOUTS

SECONDS = 10.0
RATES = {8000: 0.05, 16000: 0.8, 24000: 0.03, 48000: 0.12}
KINDS = {sounds.speech: 0.64, sounds.knock: 0.12, sounds.noise: 0.12, sounds.call: 0.08,
         sounds.tone: 0.04}  # fmt: skip
OUTDOORS = 0.08
SWAY = 0.03
"""Metres a second. Someone who stands still sways by a centimetre or two."""
AUDIBLE = 0.02
"""A source sounds while its power is above this share of its mean."""


@dataclass(frozen=True)
class Source:
    emitter: Emitter
    loud_times: Floats
    """The moments at which it sounds, in order."""

    def sounded(self, since: Floats, until: Floats) -> Mask:
        return np.searchsorted(self.loud_times, until) > np.searchsorted(self.loud_times, since)


@dataclass(frozen=True)
class Scene:
    audio: Floats
    """(samples, microphones)."""
    rate: int
    tables: dict[str, Any]
    mics: Floats
    speed: float
    sources: list[Source]
    has_shifted_peaks: bool


@dataclass(frozen=True)
class _Site:
    size: Floats
    rt60: float
    mics: Floats
    heights: tuple[float, float]


def _pick(rng: np.random.Generator, shares: dict[Any, float]) -> Any:
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def render(seed: list[int]) -> Scene:
    rng = np.random.default_rng(seed)
    site, rate, speed = _site(rng), _pick(rng, RATES), rng.uniform(338, 349)
    tape = rng.choice([0, 0.002, 0.005, 0.01, 0.02, 0.04], p=[0.2, 0.1, 0.33, 0.13, 0.12, 0.12])
    tape *= min(float(norm(np.ptp(site.mics, axis=0))), 1) ** 0.8 * max(site.size[0] / 20, 1)
    # No signal can show a detour, so it must be within what the configuration admits to.
    room = Acoustics(rng, site.size, site.rt60, site.mics, rate, speed, detour=3 * tape)
    crossing = norm(site.size) / speed
    audio = np.zeros((len(site.mics), round((SECONDS + 10 * crossing) * rate)), np.float32)

    sources, usual = [], _pick(rng, KINDS)
    # In some scenes people keep their seats, and in others each sound has a place of its own.
    voices = rng.choice([0, 1, 2], p=[0.04, 0.68, 0.28])
    leaves = 0.1 if rng.random() < (0.5 if voices > 1 else 0.15) else 0.9
    for voice in range(voices):
        start, emitter = rng.choice([0, rng.uniform(0.2, 1.5)], p=[0.15, 0.85]), None
        while start < SECONDS + 8 * crossing - 1:
            kind = usual if rng.random() < 0.8 else _pick(rng, KINDS)
            longest = 8 if voice or rng.random() < 0.1 else 3.2
            sound = kind(rng, rate, rng.uniform(0.8, longest))
            if emitter is None or rng.random() < (0.25 if emitter.pace else leaves):
                emitter = _emitter(rng, site, start, may_move=kind is sounds.speech)
            heard = room.hear(sound, emitter, start)[:, LEAD:] * 10 ** rng.normal(0, 0.12)
            part = audio[:, round(start * rate) :][:, : heard.shape[1]]
            part += heard[:, : part.shape[1]]
            sources.append(Source(emitter, start + np.flatnonzero(sound**2 > AUDIBLE) / rate))
            start += len(sound) / rate + rng.uniform(0.15, 1) + rng.uniform(0, 3) * crossing
    audio = _recorded(rng, audio, site, rate, speed)
    if rate == 16000 and rng.random() < 0.04:
        audio, rate = resample_poly(audio, 3, 1, axis=1), 3 * rate
    audio = np.round(audio / abs(audio).max() * 2**14) / 2**15
    tables = _configuration(rng, site, rate, speed, tape)
    return Scene(
        audio.T.astype(np.float32), rate, tables, site.mics, speed, sources, room.shifts_peaks
    )


def _site(rng: np.random.Generator) -> _Site:
    size = rng.uniform([3.8, 3.5, 2.4], [8.5, 7, 3.5])
    size *= rng.uniform(1.3, 2.2) if rng.random() < 0.08 else 1
    mics = np.clip(_pick(rng, LAYOUTS)(rng, size), 0.004, size - 0.004)
    middle, reach = rng.uniform(1.1, 1.6), rng.uniform(0.15, 0.6)
    if rng.random() < 0.35:
        middle, reach = rng.choice([middle, min(mics[:, 2].mean(), 2)], p=[0.35, 0.65]), 0
    heights = np.array([middle - reach, middle + reach])
    if rng.random() > OUTDOORS:
        return _Site(size, rng.uniform(0.12, rng.choice([0.6, 1])), mics, tuple(heights))
    scale = 10 ** rng.uniform(0, 1.7) if np.ptp(mics, axis=0).max() > 0.5 else 1
    heights[1] += rng.uniform(0, 4) * (reach > 0)
    size[2] = max(size[2], heights[1] + 0.1)
    return _Site(size * scale, 0, mics * scale, tuple(heights * scale))


def _emitter(rng: np.random.Generator, site: _Site, start: float, *, may_move: bool) -> Emitter:
    low, high = 0.08 * site.size[:2], 0.92 * site.size[:2]
    place = site.mics[0]
    while norm(place - site.mics, axis=1).min() < 0.3:
        place = np.append(rng.uniform(low, high), rng.uniform(*site.heights))
    if rng.random() < 0.07 and len(site.mics) < 5:
        # The place where all delays are nearly 0, as they are for electrical noise.
        plan, squares = site.mics[:, :2], ((site.mics - [0, 0, place[2]]) ** 2).sum(1)
        centre = np.linalg.lstsq(2 * (plan[1:] - plan[0]), squares[1:] - squares[0])[0]
        if np.ptp(plan, axis=0).min() > 0.5 and (centre == centre.clip(low, high)).all():
            place[:2] = centre
    ahead = unit_vectors(rng, 1)[0] * [1, 1, 0.3]
    rear = rng.choice([1, rng.uniform(0.05, 0.5)], p=[0.3, 0.7])
    pace = rng.choice([0, SWAY, rng.uniform(0.3, 1.4)], p=[0.72, 0.03, 0.25]) * may_move
    radius, turn = rng.uniform(0.5, 3) if pace > SWAY else 0.015, rng.uniform(0, 2 * np.pi)

    def path(time: Floats) -> Floats:
        angle = turn + pace / radius * (time - start)
        walked = radius * np.stack([np.cos(angle) - np.cos(turn), np.sin(angle) - np.sin(turn)], -1)
        plan = np.clip(place[:2] + walked, low, high)
        return np.concatenate([plan, np.full((*plan.shape[:-1], 1), place[2])], -1)

    return Emitter(path, ahead / norm(ahead), rear, pace)


def _recorded(
    rng: np.random.Generator, audio: Floats, site: _Site, rate: int, speed: float
) -> Floats:
    """With a background from all around, the electronics' faults, and unequal microphones."""
    (mics, length), level = audio.shape, audio.std() or 1.0

    def decibels(low: float, high: float) -> float:
        return float(level * 10 ** (-rng.uniform(low, high) / 20))

    def hiss(*shape: int) -> Floats:
        return rng.standard_normal(shape, np.float32)

    floor = hiss(mics, length) * decibels(*((5, 20) if rng.random() < 0.35 else (20, 50)))
    if rng.random() < 0.55:
        rumble = np.zeros_like(audio)
        wave = lfilter([1], [1, -rng.uniform(0.6, 0.98)], hiss(4 * length)).astype(np.float32)
        for way in unit_vectors(rng, 24):
            firsts = np.rint(site.mics @ way / speed * rate) + rng.integers(length, 2 * length)
            for channel, first in zip(rumble, firsts.astype(int), strict=True):
                channel += wave[first : first + length]
        floor += rumble / rumble.std() * decibels(10, 30)
    if rng.random() < (0.12 if audio.any() else 0.7):
        shared = hiss(length) * floor.std() * 10 ** rng.uniform(-0.5, 1.8)
        shared[: rng.integers(length) * (rng.random() < 0.5)] = 0
        floor += shared * min(decibels(3, 8) / (shared.std() + 1e-9), 1)
    if rng.random() < (0.1 if audio.any() else 0.5):
        turns = 2 * np.pi * rng.choice([50, 60]) * np.arange(length) / rate
        hum = sum((np.sin(k * turns) / k for k in range(1, 12)), np.full(length, 2.0))
        first, last = np.sort(rng.integers(-length, 2 * length, 2).clip(0))
        floor[:, first:last] += hum[first:last] * floor.std() * 10 ** rng.uniform(0, 1.5)
    if rng.random() < (0.08 if audio.any() else 0.5):
        # Switches and relays click in all channels at once.
        for at in rng.integers(length, size=rng.integers(1, 8)):
            click = np.exp(-np.arange(length - at)[: rate // 4] / 10 ** rng.uniform(-0.5, 2.5))
            floor[:, at : at + len(click)] += click * floor.std() * 10 ** rng.uniform(0.5, 2)
    if rng.random() < 0.15:
        floor[:, : rng.integers(length // 2)] *= rng.choice([0, 0.1])
    audio = audio + floor
    if rng.random() < 0.1:
        broken = audio[rng.integers(mics), max(rng.integers(-length, length), 0) :]
        broken[:] = level * hiss(len(broken))
    if rng.random() < 0.3:
        audio = np.array([sounds.coloured(rng, channel, rate, 2) for channel in audio])
    unequal: Floats = audio * 10 ** rng.normal(0, 0.1, (mics, 1))
    return unequal


def _configuration(
    rng: np.random.Generator, site: _Site, rate: int, speed: float, tape: float
) -> dict[str, Any]:
    surveyed = site.mics + rng.normal(0, tape, site.mics.shape) * rng.choice([1, 0.3], p=[0.8, 0.2])
    speed_std = rng.choice([0, 1.2, 3]) * (tape > 0)
    # Three microphones could not tell a wrong height.
    misjudged = len(site.mics) > 4 and rng.random() < 0.05
    low, high = map(float, np.add(site.heights, rng.normal(0, 0.3) * misjudged))
    source: dict[str, Any] = {"height": [low, high] if high > low else low}
    if rng.random() < 0.8:
        # Some regions leave out a part of the room, and the sounds there.
        inset = rng.dirichlet([1, 1, 1.5], 2).T[:2] * 0.85 * (rng.random() < 0.08)
        source["region"] = (site.size[:2] * [inset[0], 1 - inset[1]]).tolist()
    top = rng.uniform(0.15, 0.45) * rate
    band = [float(top * rng.uniform(0.03, 0.75)), float(top)]
    return {
        "array": {"mics": surveyed.tolist(), "position_std": float(tape)},
        "medium": {
            "speed": float(speed + rng.normal(0, speed_std / 2)),
            "speed_std": float(speed_std),
        },
        "source": source,
        "detection": {"band": band} if rng.random() < 0.12 else {},
    }

"""One random scene: its audio, the configuration that its owner would write, and the truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.signal import resample_poly

from rtloc.arrays import Floats, Mask
from training import equipment
from training.acoustics import Acoustics
from training.chance import Random, decibels, happens, pick, unit_vectors
from training.electronics import recorded
from training.paths import Emitter, Propagation
from training.repertoire import FIELD_KINDS, ROOM_KINDS, Repertoire
from training.sites import Site
from training.surroundings import BOARD_SIZE, Furnishing, Surfaces

QUIET_SECONDS = 8.0
"""A scene lasts this long. A large site gets longer, by ten times what sound takes to cross it."""
LIVED_IN_SECONDS = 12.0
"""A scene in which something always sounds lasts this long, since that must first be learned."""
LONG_SECONDS = 50.0
"""A few last this long, since a node searches a steady source less often after half a minute."""
RATES = {8000: 0.05, 16000: 0.8, 24000: 0.03, 48000: 0.12}
IMPULSE_RATES = {8000: 0.05, 16000: 0.45, 24000: 0.05, 48000: 0.45}
"""Claps and knocks fill a wide band, and cost little to search."""
FIELD_RATES = {8000: 0.6, 16000: 0.4}
IMPULSES = ("claps", "knocks", "pulses")
VOICES = {0: 0.04, 1: 0.68, 2: 0.28}
"""How many sources sound at once, and the share of scenes with that many."""
AUDIBLE = 0.02
"""A source sounds while its power is above this share of its mean."""


@dataclass(frozen=True)
class Source:
    """One sound that was played."""

    emitter: Emitter
    loud_times: Floats
    """The seconds at which it sounds, in order."""
    is_ambience: bool

    def sounded(self, since: Floats | float, until: Floats | float) -> Mask:
        before_end = np.searchsorted(self.loud_times, until)
        return np.asarray(before_end > np.searchsorted(self.loud_times, since))


@dataclass(frozen=True)
class Scene:
    """A recording, with all that is known of it."""

    audio: Floats
    """It is (samples, microphones)."""
    rate: int
    tables: dict[str, Any]
    site: Site
    sound_kind: str
    sources: list[Source]
    has_shifted_peaks: bool


class _Stage:
    """A site on which sounds are played, one by one."""

    def __init__(self, rng: Random, site: Site, rate: int, seconds: float) -> None:
        self._rng = rng
        self.site = site
        self.rate = rate
        self.furnishing = None
        if site.rt60 and happens(rng, 0.55):
            # No signal can show a detour, so it must be within what the configuration admits to.
            self.furnishing = Furnishing.of(rng, site.size, site.mics, 3 * site.survey_error)
        # A phase of its own moves a microphone's peak, so its owner must admit to some error.
        self.has_unmatched_mics = site.survey_error > 0 and happens(rng, 0.3)
        surfaces = Surfaces.of(rng, site.size, site.rt60, site.speed)
        propagation = Propagation(rng, surfaces, self.furnishing, site.mics)
        self._acoustics = Acoustics(propagation, rate, site.speed, rng.uniform(500, 2000))

        self.crossing = float(norm(site.size)) / site.speed
        """The seconds that sound takes from corner to corner."""
        self.seconds = seconds + 10 * self.crossing
        self.audio = np.zeros((len(site.mics), round(self.seconds * rate)), np.float32)
        self.sources: list[Source] = []

    def play(
        self, sound: Floats, emitter: Emitter, start: float, gain: float, is_ambience: bool = False
    ) -> None:
        """A sound of (parts, samples) comes from that many points, a hand's width apart."""
        first, *others = parts = np.atleast_2d(sound)
        self._add(gain * first, emitter, start)
        for wave in others:
            offset = unit_vectors(self._rng, 1)[0] * self._rng.uniform(0.02, 0.07)
            self._add(gain * wave, _shifted(emitter, offset), start)
        loud_times = start + np.flatnonzero(parts.sum(axis=0) ** 2 > AUDIBLE) / self.rate
        self.sources.append(Source(emitter, loud_times, is_ambience))

    def _add(self, wave: Floats, emitter: Emitter, start: float) -> None:
        heard = self._acoustics.hear(wave, emitter, start)
        part = self.audio[:, round(start * self.rate) :][:, : heard.shape[1]]
        part += heard[:, : part.shape[1]]

    @property
    def shifts_peaks(self) -> bool:
        has_bodies = any(source.emitter.body for source in self.sources)
        return has_bodies or (self.furnishing is not None and self.furnishing.shifts_peaks)


def _shifted(emitter: Emitter, offset: Floats) -> Emitter:
    return replace(emitter, place_at=lambda time: emitter.place_at(time) + offset)


def render(seed: list[int], repertoire: Repertoire, lived_in: float, *, is_field: bool) -> Scene:
    """`lived_in` is the share of rooms in which something always sounds."""
    rng = np.random.default_rng(seed)
    kinds = FIELD_KINDS if is_field else ROOM_KINDS
    usual_kind = pick(rng, kinds)
    is_impulsive = usual_kind in IMPULSES
    site = Site.draw(rng, hall_share=0.3 if is_impulsive else 0.08, is_field=is_field)
    rate = pick(rng, FIELD_RATES if is_field else IMPULSE_RATES if is_impulsive else RATES)
    is_lived_in = not is_field and happens(rng, lived_in / 2 if is_impulsive else lived_in)

    seconds = LIVED_IN_SECONDS if is_lived_in else QUIET_SECONDS
    if is_lived_in and rate <= 16000 and len(site.mics) <= 6 and happens(rng, 0.06):
        seconds = LONG_SECONDS

    stage = _Stage(rng, site, rate, seconds)
    _play_voices(rng, stage, repertoire, kinds, usual_kind, latest_start=5 if is_lived_in else 1.2)
    sound_kind = usual_kind
    if is_lived_in:
        sound_kind = f"over {_play_ambience(rng, stage, repertoire)}"
        if happens(rng, 0.5 if seconds == LONG_SECONDS else 0.2):
            _play_ambience(rng, stage, repertoire)

    audio = _through_microphones(rng, stage)
    audio = recorded(rng, audio, site, rate, overload_share=0.4 if is_impulsive else 0.04)
    if rate == 16000 and happens(rng, 0.04):
        # Some devices resample, which leaves the top of the band empty.
        audio, rate = resample_poly(audio, 3, 1, axis=1), 3 * rate
    return Scene(
        audio=_as_16_bits(audio).T.astype(np.float32),
        rate=rate,
        tables=site.configuration(rng, rate),
        site=site,
        sound_kind=sound_kind,
        sources=stage.sources,
        has_shifted_peaks=stage.shifts_peaks or stage.has_unmatched_mics,
    )


def _through_microphones(rng: Random, stage: _Stage) -> Floats:
    """Those of a board come from one reel, and so are nearly alike."""
    audio = stage.audio
    if not stage.has_unmatched_mics:
        return audio
    if np.ptp(stage.site.mics, axis=0).max() <= BOARD_SIZE:
        return equipment.unmatched(rng, audio, stage.rate, radians=rng.uniform(0, 0.08))
    audio = equipment.unmatched(rng, audio, stage.rate, radians=rng.uniform(0.05, 0.6))
    return equipment.ringing(rng, audio, stage.rate) if happens(rng, 0.4) else audio


def _play_voices(
    rng: Random,
    stage: _Stage,
    repertoire: Repertoire,
    kinds: dict[str, float],
    usual_kind: str,
    latest_start: float,
) -> None:
    """Play each voice as a string of sounds with pauses, mostly of the scene's usual kind."""
    voices = pick(rng, VOICES)
    # In some scenes people keep their seats, and in others each sound has a place of its own.
    keeps_seat = happens(rng, 0.5 if voices > 1 else 0.2)
    leaving_share = 0.1 if keeps_seat else 0.9
    last_start = min(stage.seconds, LIVED_IN_SECONDS + 10 * stage.crossing) - 2 * stage.crossing - 1
    for voice in range(voices):
        start = 0 if happens(rng, 0.15) else rng.uniform(0.2, latest_start)
        emitter = None
        while start < last_start:
            kind = usual_kind if happens(rng, 0.8) else pick(rng, kinds)
            longest = 8 if voice > 0 or happens(rng, 0.1) else 3.2
            sound = repertoire.passing(rng, kind)(rng, stage.rate, rng.uniform(0.8, longest))
            if emitter is None or happens(rng, 0.25 if emitter.pace else leaving_share):
                emitter = stage.site.emitter(rng, start, may_move=kind == "speech")
            stage.play(sound, emitter, start, gain=10 ** rng.normal(0, 0.12))
            pause = rng.uniform(0.15, 1) + rng.uniform(0, 3) * stage.crossing
            start += sound.shape[-1] / stage.rate + pause


def _play_ambience(rng: Random, stage: _Stage, repertoire: Repertoire) -> str:
    """Play something that mostly lasts throughout, up to as loud as the voices. Give its kind."""
    start = rng.uniform(1, 5) if happens(rng, 0.15) else 0
    end = rng.uniform(start + 3, stage.seconds) if happens(rng, 0.12) else stage.seconds
    kind, make = repertoire.lasting(rng)
    waves = make(rng, stage.rate, end - start)
    gain = decibels(rng, -20, 2) if happens(rng, 0.4) else decibels(rng, -13, 0)
    for wave, emitter in zip(waves, stage.site.fixtures(rng, len(waves)), strict=True):
        stage.play(wave, emitter, start, gain, is_ambience=True)
    return kind


def _as_16_bits(audio: Floats) -> Floats:
    """Round as a converter does, with the peak at half of full scale."""
    counts: Floats = np.round(audio / abs(audio).max() * 2**14)
    return counts / 2**15

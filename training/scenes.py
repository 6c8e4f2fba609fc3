"""One random scene: its audio, the configuration that its owner would write, and the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.linalg import norm
from scipy.signal import resample_poly

from rtloc.arrays import Floats, Mask
from training import ambience, sounds
from training.acoustics import Acoustics
from training.chance import Random, decibels, happens, pick
from training.electronics import recorded
from training.paths import Emitter, Propagation
from training.sites import Site
from training.surroundings import Furnishing, Surfaces

Kind: TypeAlias = Callable[[Random, int, float], Floats]
"""It makes a sound, given the rate and the seconds."""

SECONDS = 11.0
"""A large site gets longer, by ten times what sound takes to cross it."""
RATES = {8000: 0.05, 16000: 0.8, 24000: 0.03, 48000: 0.12}
VOICES = {0: 0.04, 1: 0.68, 2: 0.28}
"""How many sources sound at once, and the share of scenes with that many."""
KINDS: dict[Kind, float] = {
    sounds.speech: 0.6,
    sounds.knock: 0.1,
    sounds.noise: 0.11,
    sounds.pulses: 0.08,
    sounds.call: 0.07,
    sounds.tone: 0.04,
}
FIELD_KINDS: dict[Kind, float] = {
    sounds.knock: 0.65,
    sounds.call: 0.15,
    sounds.noise: 0.1,
    sounds.speech: 0.1,
}
FIELD_RATES = {8000: 0.6, 16000: 0.4}
AMBIENCES: dict[ambience.Ambience, float] = {
    ambience.fan: 0.32,
    ambience.ventilation: 0.08,
    ambience.leak: 0.08,
    ambience.hum: 0.06,
    ambience.rattle: 0.06,
    ambience.music: 0.4,
}
"""The kinds of what always sounds, and their shares."""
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
    sources: list[Source]
    has_shifted_peaks: bool


class _Stage:
    """A site on which sounds are played, one by one."""

    def __init__(self, rng: Random, site: Site, rate: int) -> None:
        self.site = site
        self.rate = rate
        self.furnishing = None
        if site.rt60 and happens(rng, 0.55):
            # No signal can show a detour, so it must be within what the configuration admits to.
            self.furnishing = Furnishing.of(rng, site.size, site.mics, 3 * site.survey_error)
        surfaces = Surfaces.of(rng, site.size, site.rt60, site.speed)
        propagation = Propagation(rng, surfaces, self.furnishing, site.mics)
        self._acoustics = Acoustics(propagation, rate, site.speed, rng.uniform(500, 2000))

        self.crossing = float(norm(site.size)) / site.speed
        """The seconds that sound takes from corner to corner."""
        self.seconds = SECONDS + 10 * self.crossing
        self.audio = np.zeros((len(site.mics), round(self.seconds * rate)), np.float32)
        self.sources: list[Source] = []

    def play(
        self, sound: Floats, emitter: Emitter, start: float, gain: float, is_ambience: bool = False
    ) -> None:
        heard = self._acoustics.hear(sound, emitter, start)
        part = self.audio[:, round(start * self.rate) :][:, : heard.shape[1]]
        part += gain * heard[:, : part.shape[1]]
        loud_times = start + np.flatnonzero(sound**2 > AUDIBLE) / self.rate
        self.sources.append(Source(emitter, loud_times, is_ambience))


def render(seed: list[int], lived_in: float, *, is_field: bool = False) -> Scene:
    """`lived_in` is the share of scenes in which something always sounds."""
    rng = np.random.default_rng(seed)
    site = Site.draw(rng, is_field=is_field)
    rate = pick(rng, FIELD_RATES if is_field else RATES)
    kinds = FIELD_KINDS if is_field else KINDS
    stage = _Stage(rng, site, rate)
    if happens(rng, lived_in):
        _play_voices(rng, stage, kinds, latest_start=4.5)
        _play_ambience(rng, stage)
    else:
        _play_voices(rng, stage, kinds, latest_start=1.5)

    audio = recorded(rng, stage.audio, site, rate)
    if rate == 16000 and happens(rng, 0.04):
        # Some devices resample, which leaves the top of the band empty.
        audio, rate = resample_poly(audio, 3, 1, axis=1), 3 * rate
    return Scene(
        audio=_as_16_bits(audio).T.astype(np.float32),
        rate=rate,
        tables=site.configuration(rng, rate),
        site=site,
        sources=stage.sources,
        has_shifted_peaks=stage.furnishing is not None and stage.furnishing.shifts_peaks,
    )


def _play_voices(rng: Random, stage: _Stage, kinds: dict[Kind, float], latest_start: float) -> None:
    """Play each voice as a string of sounds with pauses, mostly of the scene's usual kind."""
    usual_kind, voices = pick(rng, kinds), pick(rng, VOICES)
    # In some scenes people keep their seats, and in others each sound has a place of its own.
    keeps_seat = happens(rng, 0.5 if voices > 1 else 0.15)
    leaving_share = 0.1 if keeps_seat else 0.9
    last_start = stage.seconds - 2 * stage.crossing - 1
    for voice in range(voices):
        start = 0 if happens(rng, 0.15) else rng.uniform(0.2, latest_start)
        emitter = None
        while start < last_start:
            kind = usual_kind if happens(rng, 0.8) else pick(rng, kinds)
            longest = 8 if voice > 0 or happens(rng, 0.1) else 3.2
            sound = kind(rng, stage.rate, rng.uniform(0.8, longest))
            if emitter is None or happens(rng, 0.25 if emitter.pace else leaving_share):
                emitter = stage.site.emitter(rng, start, may_move=kind is sounds.speech)
            stage.play(sound, emitter, start, gain=10 ** rng.normal(0, 0.12))
            pause = rng.uniform(0.15, 1) + rng.uniform(0, 3) * stage.crossing
            start += len(sound) / stage.rate + pause


def _play_ambience(rng: Random, stage: _Stage) -> None:
    """Play something that mostly lasts throughout, from far below the voices to as loud as they."""
    start = rng.uniform(1, 5) if happens(rng, 0.15) else 0
    end = rng.uniform(start + 3, stage.seconds) if happens(rng, 0.12) else stage.seconds
    waves = pick(rng, AMBIENCES)(rng, stage.rate, end - start)
    gain = decibels(rng, -20, 2)
    for wave, emitter in zip(waves, stage.site.fixtures(rng, len(waves)), strict=True):
        stage.play(wave, emitter, start, gain, is_ambience=True)


def _as_16_bits(audio: Floats) -> Floats:
    """Round as a converter does, with the peak at half of full scale."""
    counts: Floats = np.round(audio / abs(audio).max() * 2**14)
    return counts / 2**15

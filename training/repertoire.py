"""Which sounds are played in the scenes, and how often. The numbers are shares of cases."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from rtloc.arrays import Floats
from training import ambience, sounds
from training.chance import Random, happens, pick
from training.library import Library

Maker: TypeAlias = Callable[[Random, int, float], Floats]
"""It makes a sound, given the rate and the seconds."""

ROOM_KINDS = {
    "speech": 0.58,
    "claps": 0.08,
    "knocks": 0.07,
    "events": 0.06,
    "noise": 0.07,
    "pulses": 0.06,
    "calls": 0.05,
    "tones": 0.03,
}
FIELD_KINDS = {
    "knocks": 0.55,
    "claps": 0.05,
    "events": 0.05,
    "calls": 0.15,
    "noise": 0.1,
    "speech": 0.1,
}
SYNTHETIC: dict[str, Maker] = {
    "speech": sounds.speech,
    "claps": sounds.clap,
    "knocks": sounds.knock,
    "events": sounds.noise,
    "noise": sounds.noise,
    "pulses": sounds.pulses,
    "calls": sounds.call,
    "tones": sounds.tone,
}
MACHINES: dict[Maker, float] = {
    ambience.fan: 0.55,
    ambience.ventilation: 0.13,
    ambience.leak: 0.12,
    ambience.hum: 0.1,
    ambience.rattle: 0.1,
}
MUSIC_SHARE = 0.4


@dataclass(frozen=True)
class Repertoire:
    """It takes recordings for a share of the sounds, where the library has some of their kind."""

    library: Library

    def passing(self, rng: Random, kind: str) -> Maker:
        """Choose the maker of a sound that comes and goes."""
        if kind == "speech" and self._takes(rng, "voices", 0.65):
            return self.library.voice
        if kind == "events" and self._takes(rng, "events", 1):
            return self.library.event
        return SYNTHETIC[kind]

    def lasting(self, rng: Random) -> tuple[str, Maker]:
        """Choose the maker of something that always sounds, and give it with its kind."""
        if happens(rng, MUSIC_SHARE):
            return "music", self.library.music if self._takes(rng, "music", 0.5) else ambience.music
        if self._takes(rng, "appliances", 0.35):
            return "a machine", self.library.appliance
        return "a machine", pick(rng, MACHINES)

    def _takes(self, rng: Random, kind: str, share: float) -> bool:
        return kind in self.library.files and happens(rng, share)

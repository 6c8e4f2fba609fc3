"""Gathers a survey's sounds: from a recording, or live, with a word on what to do next."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from pipelines.sources.capture.packets import NoAudio
from pipelines.sources.clocks import clock_fault_of
from pipelines.sources.recording import Recording
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.intake.block import Block
from rtloc.survey.anchors import in_words, repeated_places
from rtloc.survey.array import Request, Survey, survey_array
from rtloc.survey.arrivals import OWN_UNKNOWNS
from rtloc.survey.cures import channels_in_words
from rtloc.survey.impulses import Impulse, ImpulseFinder
from rtloc.survey.sounds import MEANT_AS_SNAP, Sounds, longest_delay, sounds_of

log = logging.getLogger(__name__)

CLAPS_WITH_SNAPS = 10
"""This many claps are asked for where they help."""
CLAPS_ALONE = 25
"""This many claps can stand in for the snaps."""
MICS_WITHOUT_SNAPS = 8


def impulses_in(
    files: list[Path], guess: Config, delay: float, advance: Callable[[float], None]
) -> list[Impulse]:
    """Search a recording, and advance by 1 in all. `delay` is the longest between two channels."""
    impulses = []
    recording = Recording(files, guess)
    if fault := clock_fault_of(recording, guess, delay):
        raise InputError(fault)
    finder = ImpulseFinder(guess, recording.rate, delay)
    samples = (recording.seconds or float("inf")) * recording.rate
    for block in recording.blocks():
        impulses += finder.push(block)
        advance(len(block.samples) / samples)
    return impulses


class Guide:
    """Listens live, says what is still needed, and tries a fit whenever it may have enough."""

    def __init__(self, request: Request, rate: float) -> None:
        self._request = request
        self._guess = guess = request.guess
        self._finder = ImpulseFinder(guess, rate, longest_delay(guess))
        self._impulses: list[Impulse] = []
        self._wanted_claps = CLAPS_WITH_SNAPS if len(guess.mics) > OWN_UNKNOWNS else 0

    @property
    def sounds(self) -> Sounds:
        return sounds_of(self._impulses, self._guess)

    def listen(self, source: Iterable[Block | NoAudio]) -> Survey | None:
        """It gives None if the source ends before there is enough."""
        log.info("Listening. %s", self._next_step(self.sounds))
        trial: Future[Survey] | None = None
        tried_sounds = 0
        # A fit takes a moment, in which the card must still be read.
        with ThreadPoolExecutor(1) as background:
            for block in source:
                if isinstance(block, Block):
                    self._hear(block)
                if trial is not None and trial.done():
                    if survey := _result_of(trial):
                        return survey
                    trial = None
                if trial is None and len(self._impulses) > tried_sounds:
                    tried_sounds = len(self._impulses)
                    if self._may_be_enough(self.sounds):
                        trial = background.submit(survey_array, self._request, self.sounds, _ignore)
        return None

    def _hear(self, block: Block) -> None:
        for impulse in self._finder.push(block):
            self._impulses.append(impulse)
            sounds = self.sounds
            log.info("%s %s", self._what_was_heard(sounds), self._next_step(sounds))

    def _what_was_heard(self, sounds: Sounds) -> str:
        channel = self._guess.channels[self._impulses[-1].first_mic]
        centimetres = 100 * sounds.stand_off[-1]
        if sounds.is_snap[-1]:
            heard = channels_in_words(self._guess, sorted(set(sounds.beside[sounds.is_snap])))
            return f"A snap {centimetres:.0f} cm from channel {channel}. Done so far: {heard}."
        if sounds.stand_off[-1] < MEANT_AS_SNAP and sounds.without_snap():
            return f"A sound {centimetres:.0f} cm from channel {channel}; a snap must be closer."
        return "Heard."

    def _next_step(self, sounds: Sounds) -> str:
        if not self._has_enough_snaps(sounds):
            lacking = sounds.without_snap()
            step = f"Snap your fingers within 5 cm of {channels_in_words(self._guess, lacking)}"
            if len(self._guess.mics) >= MICS_WITHOUT_SNAPS:
                step += f", or clap {CLAPS_ALONE - _claps(sounds)} more times all over the room"
            return f"{step}."
        if len(anchors := self._anchors_left(sounds)):
            return f"Snap twice at {in_words(anchors[0])}, a second apart, without moving the hand."
        if _claps(sounds) < self._wanted_claps:
            left = self._wanted_claps - _claps(sounds)
            return f"Clap {left} more times, all over the room, high and low."
        return "Fitting."

    def _has_enough_snaps(self, sounds: Sounds) -> bool:
        has_claps_instead = (
            len(self._guess.mics) >= MICS_WITHOUT_SNAPS and _claps(sounds) >= CLAPS_ALONE
        )
        return has_claps_instead or not sounds.without_snap()

    def _anchors_left(self, sounds: Sounds) -> Floats:
        """It counts the places that were snapped at twice. The fit finds out which was which."""
        return self._request.anchors[len(repeated_places(sounds[~sounds.is_snap])) :]

    def _may_be_enough(self, sounds: Sounds) -> bool:
        has_all_snaps = self._has_enough_snaps(sounds) and not len(self._anchors_left(sounds))
        return has_all_snaps and _claps(sounds) >= self._wanted_claps


def _claps(sounds: Sounds) -> int:
    return int((~sounds.is_snap).sum())


def _result_of(trial: Future[Survey]) -> Survey | None:
    try:
        survey = trial.result()
    except InputError as error:
        log.info("Not yet: %s.", error)
        return None
    log.info("That is enough.")
    return survey


def _ignore(_: float) -> None:
    """Nobody watches a trial's progress."""

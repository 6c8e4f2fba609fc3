"""Gives each fix the probability that it is of talk. Audio without a fix is never listened to."""

from dataclasses import dataclass, field
from math import ceil, floor
from weakref import WeakKeyDictionary

import numpy as np
import soxr

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.fixes.fix import Fix
from rtloc.intake.block import Block
from rtloc.intake.recent import RecentAudio
from rtloc.sources.association import Assigned
from rtloc.sources.source import KnownSource
from rtloc.speech.silero import CONTEXT, FRAME, RATE, Judgement, Silero

FRAME_SECONDS = FRAME / RATE
LEAD_IN = 0.25
"""A source is listened to from this many seconds before its first fix, since it began before."""
LONGEST_PAUSE = 0.8
"""After a pause of this many seconds it is heard afresh. A network that has just heard talk is
lenient to a laugh or a bark."""
KEPT = 3.0
"""This many seconds of audio are kept, which covers a second that is searched at once."""
PEAK = 0.3
"""Each stretch is scaled to this peak, as the network misses talk that is very quiet."""
TINY_PEAK = 1e-9


@dataclass
class _Listening:
    """One unbroken stretch of listening to a source."""

    mic: int
    next_frame: int
    """Frames are counted from the start of the audio, so that no cut of it can move them."""
    peak: float = TINY_PEAK
    latest: Judgement = field(default_factory=Judgement.nothing)


class SpeechJudge:
    """Listens to each source on the microphone that is nearest to it."""

    def __init__(self, config: Config, silero: Silero) -> None:
        self._silero = silero
        self._config = config
        self._audio = RecentAudio(config)
        self._rate = 0.0
        self._listening: WeakKeyDictionary[KnownSource, _Listening] = WeakKeyDictionary()

    def hear(self, block: Block) -> None:
        """Take a block before the front end does."""
        if block.rate != self._rate:
            self._rate, self._audio = block.rate, RecentAudio(self._config)
        self._audio.forget_before(self._audio.end - round(KEPT * self._rate))
        self._audio.add(block)

    def __call__(self, assigned: Assigned) -> float | None:
        """Give the highest probability of the frames that are new since the source's last fix."""
        fix = assigned.fix
        if fix.is_background or fix.segment is None:
            return None
        end_frame = floor(fix.segment.end / FRAME_SECONDS)
        listening = self._listening.get(assigned.source)
        if listening is None or (end_frame - listening.next_frame) * FRAME_SECONDS > LONGEST_PAUSE:
            first_frame = floor((fix.t - LEAD_IN) / FRAME_SECONDS)
            listening = self._listening[assigned.source] = _Listening(
                _nearest_mic(fix), first_frame
            )
        if end_frame <= listening.next_frame:
            return listening.latest.probability

        samples = self._samples(listening.mic, listening.next_frame, end_frame)
        listening.next_frame = end_frame
        listening.peak = max(listening.peak, float(abs(samples).max()))
        samples *= PEAK / listening.peak
        probabilities = []
        for first in range(0, len(samples) - CONTEXT, FRAME):
            listening.latest = self._silero(
                samples[first : first + CONTEXT + FRAME], listening.latest
            )
            probabilities.append(listening.latest.probability)
        return max(probabilities)

    def _samples(self, mic: int, first_frame: int, end_frame: int) -> Floats:
        """Give those frames and the context before them, at the network's rate."""
        count = (end_frame - first_frame) * FRAME + CONTEXT
        end = floor(end_frame * FRAME_SECONDS * self._rate)
        # The resampler's filter needs a run-up, for which a second context is enough.
        start = end - ceil((count + CONTEXT) * self._rate / RATE)
        audio: Floats = self._audio.between(start, end)[mic]
        audio -= audio.mean()
        if self._rate != RATE:
            audio = soxr.resample(audio, self._rate, RATE, "LQ")
        return audio[-count:]


def _nearest_mic(fix: Fix) -> int:
    assert fix.delays is not None
    ranges = np.nan_to_num([0, *fix.delays.tau], nan=np.inf)
    return min(fix.delays.used, key=lambda mic: float(ranges[mic]))

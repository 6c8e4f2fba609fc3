"""Finds taps, snaps and claps, and when each first reached every channel.

It needs no geometry, so it serves where that is in doubt: in `rtloc check` and `rtloc survey`.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfilt

from rtloc.arrays import TINY, Floats, Mask
from rtloc.config.schema import Config
from rtloc.intake.block import Block
from rtloc.survey.picking import WORST_BLUR, first_arrivals, matched_waves, rms_of

LOWEST = 400.0
"""In Hz, unless `detection.band` says otherwise. Below it are rumble and the room's modes."""
HOP = 0.001
"""The power is taken over this many seconds at a time."""
PAST = 0.1
"""The past power fades over this many seconds."""
SUDDEN = 30.0
"""An impulse begins with a hop that has this many times the power of the last PAST seconds."""
BEFORE = 0.02
"""This many seconds before an impulse show the noise."""
DECAY = 0.2
"""It must die away within this many seconds."""
DIES_AWAY = 8.0
"""By the end of that time its power is this many times lower than at first. A word's is not."""
LOUDEST_PART = 0.01
"""Its loudness is that of its loudest stretch of this many seconds."""
TAIL_FROM = 0.03
"""The diffuse tail, which is as loud everywhere, begins after this many seconds."""

FINE_RATE = 128_000
"""Arrivals are picked from audio that is resampled to this many samples a second, or more."""
CLIPPED = 0.98


@dataclass(frozen=True)
class Impulse:
    """One short sound. The arrays are (microphones,)."""

    arrivals: Floats
    """In seconds into the audio, as the channels have them. They are NaN where it was not heard."""
    likeness: Floats
    """The correlation of its first wave with that of the channel which heard it first."""
    direct: Floats
    tail: Floats
    """The RMS of the first arrival, and that of the reverberation after it."""
    clipped: Mask

    @property
    def time(self) -> float:
        return float(np.nanmin(self.arrivals))

    @property
    def blurs(self) -> Floats:
        """The deviations, in seconds, that echoes within the first wave give the arrivals.

        Such echoes make the wave unlike its original, as they do down a corridor.
        """
        blurs: Floats = WORST_BLUR * (1 - self.likeness.clip(0)) ** 2
        return blurs

    @property
    def prominence(self) -> Floats:
        """The direct sound against the reverberation, which does not depend on a gain."""
        prominence: Floats = self.direct / (self.tail + TINY)
        return prominence

    @property
    def first_mic(self) -> int:
        return int(np.nanargmin(self.arrivals))


class ImpulseFinder:
    """Takes a stream of blocks, and keeps only what the next impulse needs."""

    def __init__(
        self, config: Config, rate: float, longest_delay: float, recorded: range | None = None
    ) -> None:
        """An impulse reaches all the microphones within `longest_delay` seconds.

        If the blocks hold only the channels `recorded`, it keeps to the microphones on those.
        """
        recorded = recorded or range(config.device_channels)
        mics = mics_among(recorded, config)
        self._channels = [config.channels[mic] - recorded.start for mic in mics]
        self._signs = np.array(config.array.polarity or [1] * len(config.channels))[mics]
        self._rate = rate
        self._hop = max(round(HOP * rate), 1)
        self._crossing = round(longest_delay * rate)
        self._before = round(BEFORE * rate)
        self._after = self._crossing + round(DECAY * rate)
        lowest = config.detection.band[0] if config.detection.band else min(LOWEST, rate / 8)
        self._filter = butter(2, max(lowest, 1), "highpass", fs=rate, output="sos")
        self._begin_at(0)

    def _begin_at(self, sample: int) -> None:
        mics = len(self._channels)
        self._start = sample
        self._audio: Floats = np.zeros((mics, 0))
        self._is_clipped: Mask = np.zeros((mics, 0), bool)
        self._filter_state: Floats = np.zeros((len(self._filter), mics, 2))
        self._past_power = np.zeros((mics, 1))
        self._examined: int = sample
        self._beginnings: list[int] = []
        self._deaf_until = sample + round(PAST * self._rate)

    def push(self, block: Block) -> list[Impulse]:
        """Give the impulses that are over by the end of this block."""
        if block.start != self._start + self._audio.shape[1]:
            self._begin_at(block.start)
        raw = (block.samples[:, self._channels] * self._signs).T
        if not raw.size:
            return []
        filtered, self._filter_state = sosfilt(self._filter, raw, zi=self._filter_state)
        self._audio = np.hstack([self._audio, filtered])
        self._is_clipped = np.hstack([self._is_clipped, abs(raw) > CLIPPED])
        self._find_beginnings()

        end = self._start + self._audio.shape[1]
        whole = [sample for sample in self._beginnings if sample + self._after <= end]
        del self._beginnings[: len(whole)]
        impulses = [self._measured(sample - self._start) for sample in whole]
        self._forget_before(min([*self._beginnings, self._examined]) - self._before)
        return [impulse for impulse in impulses if impulse is not None]

    def _forget_before(self, sample: int) -> None:
        surplus = max(sample - self._start, 0)
        self._audio = self._audio[:, surplus:]
        self._is_clipped = self._is_clipped[:, surplus:]
        self._start += surplus

    def _find_beginnings(self) -> None:
        new = self._audio[:, self._examined - self._start :]
        hops = new.shape[1] // self._hop
        if not hops:
            return
        power = (new[:, : hops * self._hop] ** 2).reshape(len(new), hops, -1).mean(axis=2)
        share = HOP / PAST
        past, self._past_power = lfilter([0, share], [1, share - 1], power, zi=self._past_power)
        for hop in np.flatnonzero((power > SUDDEN * past).any(axis=0)):
            sample = self._examined + int(hop) * self._hop
            if sample >= self._deaf_until:
                self._beginnings.append(sample)
                self._deaf_until = sample + self._after
        self._examined += hops * self._hop

    def _measured(self, beginning: int) -> Impulse | None:
        """Measure the sound at that index of the buffer, unless it is no impulse."""
        loudest_part = round(LOUDEST_PART * self._rate)
        first, early_end = beginning - self._before, beginning + self._crossing + loudest_part
        audio = self._audio[:, : beginning + self._after]
        power = (audio[:, beginning:] ** 2).sum(axis=0)
        loudest = np.convolve(power[: early_end - beginning], np.ones(loudest_part)).max()
        if loudest / loudest_part < DIES_AWAY * power[-len(power) // 4 :].mean():
            return None

        oversampling = ceil(FINE_RATE / self._rate)
        fine_rate = oversampling * self._rate
        fine = resample_poly(audio[:, first:early_end], oversampling, 1, axis=1)
        is_clipped = np.asarray(self._is_clipped[:, first:early_end].any(axis=1))
        picks, is_heard = first_arrivals(fine, oversampling * self._before // 2, fine_rate)
        if is_heard.sum() < min(len(is_heard), 2):
            return None
        waves = matched_waves(fine, picks, is_heard, is_clipped, fine_rate)

        tail = audio[:, beginning + self._crossing + round(TAIL_FROM * self._rate) :]
        arrivals = (self._start + first) / self._rate + waves.picks / fine_rate
        arrivals[~is_heard] = np.nan
        return Impulse(arrivals, waves.likeness, waves.rms, rms_of(tail), is_clipped)


def mics_among(channels: range, config: Config) -> list[int]:
    return [mic for mic, channel in enumerate(config.channels) if channel in channels]

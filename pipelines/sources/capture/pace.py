"""Compares what a pipe brings with the clock, and names the setting that would explain a gap."""

import logging
from math import inf, isclose

import numpy as np

from pipelines.sources.capture.packets import WARN_EVERY

log = logging.getLogger(__name__)

WINDOW = 3.0
"""The pace is measured over this many seconds at a time."""
FEWEST_POINTS = 3
SAME_PACE = 0.04
"""Two paces are the same within this share. 44.1 and 48 kHz differ by twice as much."""
USUAL_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 192000)
SAMPLE_SIZES = (1, 2, 3, 4, 8)
MOST_CHANNELS = 32


class PaceCheck:
    """It is told whenever the pipe ran empty, which it never does if a file is poured in."""

    def __init__(self, rate: float, channels: int, sample_bytes: int) -> None:
        self._rate = rate
        self._channels = channels
        self._sample_bytes = sample_bytes
        self._times: list[float] = []
        self._audio_seconds: list[float] = []
        self._last_pace = 1.0
        self._first_lead: float | None = None
        self._warned_at = -inf

    def note(self, now: float, frames: int) -> None:
        """Note that this many frames had come by then."""
        self._times.append(now)
        self._audio_seconds.append(frames / self._rate)
        if now - self._times[0] < WINDOW or len(self._times) < FEWEST_POINTS:
            return
        times, audio = np.subtract(self._times, now), np.array(self._audio_seconds)
        self._times, self._audio_seconds = [], []
        pace, last_pace = float(np.polyfit(times, audio, 1)[0]), self._last_pace
        self._last_pace = pace

        lead = audio[-1] - now
        if self._first_lead is None:
            self._first_lead = float((audio - times).max() - now)
        # A backlog comes fast too, but only makes up for what it was behind.
        is_backlog = pace > 1 and lead < self._first_lead + SAME_PACE * WINDOW
        is_steady = isclose(pace, last_pace, rel_tol=SAME_PACE)
        is_off = not isclose(pace, 1, rel_tol=SAME_PACE)
        if is_off and is_steady and not is_backlog and now - self._warned_at > WARN_EVERY:
            self._warned_at = now
            self._warn((pace + last_pace) / 2)

    def _warn(self, pace: float) -> None:
        def fitting(given: float, others: range | tuple[int, ...]) -> list[int]:
            nearest = min(others, key=lambda other: abs(other - pace * given))
            return [nearest] if isclose(nearest, pace * given, rel_tol=SAME_PACE) else []

        channel_counts = range(1, MOST_CHANNELS + 1)
        causes = [f"capture.sample_rate = {rate}" for rate in fitting(self._rate, USUAL_RATES)]
        causes += [
            f"capture.device_channels = {n}" for n in fitting(self._channels, channel_counts)
        ]
        causes += [f"--raw with {8 * n} bits" for n in fitting(self._sample_bytes, SAMPLE_SIZES)]
        log.warning(
            "standard input brings %.2f times as many samples as it should, so the positions are "
            "likely wrong; %s",
            pace,
            f"{' or '.join(causes)} would explain that"
            if causes
            else "check capture.sample_rate, capture.device_channels and --raw",
        )

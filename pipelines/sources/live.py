"""Blocks from a sound card that may be missing, freeze, or come back."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite
from threading import Event
from typing import Any

import numpy as np

from pipelines.sources.device import Device, error_of
from pipelines.sources.portaudio_worker import PREFERRED_RATE
from pipelines.sources.timeline import Placed, Timeline
from rtloc.config.schema import Config
from rtloc.intake.block import Block

log = logging.getLogger(__name__)

OPENING_SECONDS, FROZEN_SECONDS = 8.0, 2.5
"""Without an answer, or without audio, for this long, the device is given up and opened anew."""
FIRST_RETRY, LAST_RETRY = 0.25, 4.0
STALE_SECONDS = 0.75
"""Older audio is dropped: an overloaded node stays in the present."""
POLL_SECONDS = 0.05
WARN_EVERY = 60.0
"""Seconds, while audio is being lost."""


@dataclass(frozen=True)
class NoAudio:
    """What a source gives in place of a block: "waiting", "missing" or "frozen"."""

    state: str


class LiveSource:
    """A sound card as a stream of blocks, which goes on through the card's faults."""

    def __init__(
        self, config: Config, device: str | None, stop: Event, *, wait: bool | None
    ) -> None:
        """Opens the device, and raises if that fails, unless it is to `wait`; None if it cannot."""
        self._request: dict[str, Any] = {
            "name": device or config.capture.device,
            "channels": config.device_channels,
            "rate": config.capture.sample_rate,
        }
        self.rate: float = config.capture.sample_rate or PREFERRED_RATE
        self._stop, self._waits = stop, wait
        self._timeline: Timeline | None = None
        self._state = "waiting"
        self._end: int | None = None
        self._lost, self._warned_at = 0, -inf
        self._device = Device(self._request)
        try:
            if not wait:
                for _ in self._opening():
                    pass
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Block | NoAudio]:
        """Yields at least every POLL_SECONDS or so while there is no audio."""
        pause = FIRST_RETRY
        while not self._stop.is_set():
            yield from self._opening()
            if self._is_open():
                for item in self._capturing():
                    pause = FIRST_RETRY if isinstance(item, Block) else pause
                    yield item
            self._device.close()
            retry_at, pause = time.monotonic() + pause, min(2 * pause, LAST_RETRY)
            while time.monotonic() < retry_at:
                yield NoAudio(self._state)
                if self._stop.wait(POLL_SECONDS):
                    return
            self._device = Device(self._request)

    def close(self) -> None:
        self._device.close()

    def _is_open(self) -> bool:
        return self._device.reply is not None and "fault" not in self._device.reply

    def _opening(self) -> Iterator[NoAudio]:
        deadline = time.monotonic() + OPENING_SECONDS
        while self._device.reply is None and time.monotonic() < deadline:
            if self._stop.is_set():
                return
            yield NoAudio(self._state)
            self._device.wait(POLL_SECONDS)
        reply = self._device.reply or {"fault": "frozen"}
        if "fault" not in reply:
            if self._timeline is None:
                self.rate = self._request["rate"] = reply["rate"]
                self._request["name"] = self._request["name"] or reply["device"]["name"]
                self._timeline = Timeline(self.rate, 4 * self._request["channels"])
        elif self._timeline is None:
            if not self._waits or reply["fault"] in ("portaudio", "start", "channels", "rate"):
                raise error_of(reply, self._request, can_wait=self._waits is not None)
            self._enter("missing", f"waiting for the device: {error_of(reply, self._request)}")

    def _capturing(self) -> Iterator[Block | NoAudio]:
        assert self._timeline is not None
        self._timeline.reopen()
        self._end = None
        last = time.monotonic()
        while not self._stop.is_set():
            self._device.wait(POLL_SECONDS)
            ended, packets, now = self._device.ended, self._device.take(), time.monotonic()
            placed = [piece for packet in packets for piece in self._timeline.add(packet)]
            fresh = [piece for piece in placed if now - piece.time < STALE_SECONDS]
            if packets:
                last = now
            if fresh:
                self._enter("running", "the device is back" if self._state != "waiting" else "")
                yield from self._blocks(fresh)
            elif ended:
                return self._enter("missing", "the device is gone; trying to open it again")
            elif now - last > FROZEN_SECONDS:
                return self._enter("frozen", "the device sends no audio; opening it again")
            elif now - last > STALE_SECONDS:
                yield NoAudio("frozen")
        return None

    def _enter(self, state: str, news: str) -> None:
        if state != self._state and news and not self._stop.is_set():
            log.warning("%s", news)
        self._state = state

    def _blocks(self, pieces: list[Placed]) -> Iterator[Block]:
        """One block for each unbroken run."""
        channels, first = self._request["channels"], 0
        for index, piece in enumerate(pieces, 1):
            end = piece.start + len(piece.data) // (4 * channels)
            if index == len(pieces) or pieces[index].start != end:
                data = b"".join(part.data for part in pieces[first:index])
                samples = np.frombuffer(data, np.float32).reshape(-1, channels)
                if not isfinite(np.vdot(samples, samples)):
                    samples = np.nan_to_num(samples, posinf=0, neginf=0)
                timestamp = pieces[first].time + time.time() - time.monotonic()
                self._note_loss(pieces[first].start, end)
                yield Block(samples, self.rate, pieces[first].start, timestamp)
                first = index

    def _note_loss(self, start: int, end: int) -> None:
        lost, self._end = 0 if self._end is None else start - self._end, end
        self._lost += lost
        if lost and time.monotonic() - self._warned_at > WARN_EVERY:
            self._warned_at = time.monotonic()
            log.warning(
                "audio is being lost (%.2f s so far): the sound card overflows, or this computer "
                "is too busy. Close other programs, lower capture.sample_rate, or try another USB "
                "port",
                self._lost / self.rate,
            )

"""Blocks from a sound card that may be missing, freeze, or come back."""

import logging
import time
from collections.abc import Iterator
from threading import Event
from typing import Any

from pipelines.sources.capture.device import Device, error_of
from pipelines.sources.capture.packets import SAMPLE_BYTES, Joiner, NoAudio
from pipelines.sources.capture.portaudio_worker import PREFERRED_RATE
from pipelines.sources.capture.timeline import Timeline
from rtloc.config.schema import Config
from rtloc.intake.block import Block

log = logging.getLogger(__name__)

OPENING_SECONDS = 8.0
"""A device that gives no answer for this many seconds is given up and opened anew."""
FROZEN_SECONDS = 2.5
"""So is one that gives no audio for this many seconds."""
FIRST_RETRY = 0.25
"""A missing device is first tried again after this many seconds."""
LAST_RETRY = 4.0
"""The wait grows with each try, up to this many seconds."""
STALE_SECONDS = 0.75
"""Audio that is older than this many seconds is dropped, so that an overloaded node stays in the
present."""
POLL_SECONDS = 0.05
"""While a device is being opened, its worker is waited for this many seconds at a time."""
CAPTURING_POLL_SECONDS = 0.3
"""While it captures, the wait outlasts its gathering of audio, since each waking costs CPU."""
LOSS = (
    "the sound card overflows, or this computer is too busy. Close other programs, lower "
    "capture.sample_rate, or try another USB port"
)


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
            "latency": config.capture.latency,
        }
        self.rate: float = config.capture.sample_rate or PREFERRED_RATE
        self._stop, self._waits = stop, wait
        self._timeline: Timeline | None = None
        self._state = "waiting"
        self._latency = config.capture.latency or 0.0
        self._device = Device(self._request)
        try:
            if not wait:
                for _ in self._opening():
                    pass
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Block | NoAudio]:
        """Yields at least a few times a second while there is no audio."""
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
                self._timeline = Timeline(self.rate, SAMPLE_BYTES * self._request["channels"])
        elif self._timeline is None:
            if not self._waits or reply["fault"] in ("portaudio", "start", "channels", "rate"):
                raise error_of(reply, self._request, can_wait=self._waits is not None)
            self._enter("missing", f"waiting for the device: {error_of(reply, self._request)}")

    def _capturing(self) -> Iterator[Block | NoAudio]:
        assert self._timeline is not None
        self._timeline.reopen()
        joiner = Joiner(self.rate, self._request["channels"], LOSS)
        stale = STALE_SECONDS + self._latency
        last = time.monotonic()
        while not self._stop.is_set():
            self._device.wait(CAPTURING_POLL_SECONDS)
            ended, packets, now = self._device.ended, self._device.take(), time.monotonic()
            placed = [piece for packet in packets for piece in self._timeline.add(packet)]
            fresh = [piece for piece in placed if now - piece.time < stale]
            if packets:
                last = now
            if fresh:
                self._enter("running", "the device is back" if self._state != "waiting" else "")
                yield from joiner.blocks(fresh)
            elif ended:
                return self._enter("missing", "the device is gone; trying to open it again")
            elif now - last > FROZEN_SECONDS + self._latency:
                return self._enter("frozen", "the device sends no audio; opening it again")
            elif now - last > stale:
                yield NoAudio("frozen")
        return None

    def _enter(self, state: str, news: str) -> None:
        if state != self._state and news and not self._stop.is_set():
            log.warning("%s", news)
        self._state = state

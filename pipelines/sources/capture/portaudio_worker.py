"""All use of PortAudio, as a script that runs in a process of its own.

A frozen device hangs `close()`, and the list of devices is fixed at import. A process can always
be killed, and a new one sees the devices as they are now. It writes a line of JSON, and then, if it
has opened a device, packets of audio. It ends when its standard input closes.
"""

import json
import os
import re
import signal
import struct
import sys
import threading
import time
from contextlib import suppress
from math import ceil
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

PACKET = struct.Struct("<qd?I")
"""A packet begins with its first frame, its time of arrival, the overflow flag and its bytes."""
HOP_SECONDS = 0.002
"""The node's hop lasts this many seconds."""
HOPS = 16
"""The node works in steps of this many hops, and cannot use less audio."""
BLOCKS = 4
"""Each step has this many callbacks. A sound server holds audio back for about one of them."""
LONGEST_PACKET_STEPS = 4
"""Longer callbacks would save little more, and would blur the check of the card's clock."""
SOUNDING_STEPS = 3
"""While something sounds, the node is woken after this many steps, which is its longest segment."""
QUIET_STEPS = 6
"""In quiet, it sleeps for this many steps."""
QUIET_AFTER_STEPS = 60
"""It is quiet once no sound has begun for this many steps."""
SUDDEN = 3.0
"""A sound begins with a peak of this many times the recent ones, as it does for the node."""
FADE = 0.8
"""This share of the recent peak is left after each step."""
QUEUE_SECONDS = 1.0
"""At least this many seconds may wait. Older audio is dropped, and the count of frames shows the
hole."""
USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
PREFERRED_RATE = 48000
HOST_APIS = ("MME", "DirectSound", "WDM-KS", "WASAPI")
"""Windows lists a device under each. The last is preferred: the first two resample, and lag."""
CARD_NUMBER = re.compile(r"(?<= \(hw:)\d+")
"""This part of an ALSA name can change when the card is plugged in again."""


def _say(**fields: object) -> None:
    sys.stdout.buffer.write(json.dumps(fields).encode() + b"\n")
    sys.stdout.buffer.flush()


def _inputs(sounddevice: Any) -> list[dict[str, Any]]:
    return [
        {
            "index": index,
            "name": device["name"],
            "channels": device["max_input_channels"],
            "rate": device["default_samplerate"],
            "api": device.get("hostapi"),
            "default": index == sounddevice.default.device[0],
        }
        for index, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"]
    ]


def _choose(
    sounddevice: Any, inputs: list[dict[str, Any]], name: str | None, channels: int
) -> dict[str, Any] | None:
    def plain(text: str) -> str:
        return CARD_NUMBER.sub("", text.lower()).replace(" ", "")

    def merit(device: dict[str, Any]) -> tuple[bool, int, bool, bool]:
        api = sounddevice.query_hostapis(device["api"])["name"] if matches[1:] else ""
        rank = max((n for n, known in enumerate(HOST_APIS) if known in api), default=0)
        literal = (name or "").lower() in device["name"].lower()
        return device["channels"] >= channels, rank, device["name"] == name, literal

    def fits(device: dict[str, Any]) -> bool:
        if not name:
            return bool(device["default"])
        return name.lower() in device["name"].lower() or plain(name) in plain(device["name"])

    matches = list(filter(fits, inputs))
    return max(matches, key=merit, default=None)


def _accepts(sounddevice: Any, device: int, channels: int, rate: float) -> bool:
    try:
        sounddevice.check_input_settings(device, channels, "float32", samplerate=rate)
    except sounddevice.PortAudioError:
        return False
    return True


class OnsetAlarm:
    """Wakes the node at once when a sound begins, and otherwise now and then."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._recent_peak = 0.0
        self._steps_since_onset = 0

    def __call__(self, samples: bytes, waiting: int) -> bool:
        """Take a step of float32, the last of several that wait, and tell whether they are due."""
        values = np.frombuffer(samples, np.float32)
        # Differences keep an offset or a rumble from hiding the onset.
        peak = float(abs(values[self._channels :] - values[: -self._channels]).max())
        is_sudden = peak > SUDDEN * self._recent_peak
        self._recent_peak = max(peak, FADE * self._recent_peak)
        self._steps_since_onset = 0 if is_sudden else self._steps_since_onset + 1

        # A sound that begins late in a step reaches some microphones only in the next.
        if self._steps_since_onset <= 1:
            return True
        is_quiet = self._steps_since_onset > QUIET_AFTER_STEPS
        return waiting >= (QUIET_STEPS if is_quiet else SOUNDING_STEPS)


class Gatherer:
    """Makes packets of a stream's callbacks, and queues several at a time.

    Waking the node costs more than its work on a step. So this gathers for `latency` seconds, or
    without one, until an `OnsetAlarm` goes off.
    """

    def __init__(self, rate: float, channels: int, latency: float | None) -> None:
        step = HOPS * max(round(HOP_SECONDS * rate), 4)
        steps = max(int((latency or 0) * rate / step), 1)
        self._alarm = OnsetAlarm(channels) if latency is None else None
        self._packets_at_once = ceil(steps / LONGEST_PACKET_STEPS)
        self._blocks_in_packet = BLOCKS if steps == 1 else 1
        self.block_frames = steps * step // (self._packets_at_once * self._blocks_in_packet)
        self.queue: SimpleQueue[bytes] = SimpleQueue()
        self._most_queued = ceil(QUEUE_SECONDS * rate / (steps * step))
        self._blocks: list[bytes] = []
        self._packets: list[bytes] = []
        self._frames = 0
        self._has_overflowed = False

    def __call__(self, data: Any, _frames: int, _time: object, status: Any) -> None:
        self._blocks.append(bytes(data))
        self._has_overflowed |= status.input_overflow
        if len(self._blocks) < self._blocks_in_packet:
            return
        samples = b"".join(self._blocks)
        header = PACKET.pack(self._frames, time.monotonic(), self._has_overflowed, len(samples))
        self._packets.append(header + samples)
        self._frames += self._blocks_in_packet * self.block_frames
        self._blocks.clear()
        self._has_overflowed = False
        if self._is_due(samples):
            self._queue_packets()

    def _is_due(self, samples: bytes) -> bool:
        if self._alarm is None:
            return len(self._packets) >= self._packets_at_once
        return self._alarm(samples, waiting=len(self._packets))

    def _queue_packets(self) -> None:
        with suppress(Empty):
            while self.queue.qsize() >= self._most_queued:
                self.queue.get_nowait()
        self.queue.put(b"".join(self._packets))
        self._packets.clear()


def _capture(
    sounddevice: Any, name: str | None, channels: int, rate: float | None, latency: float | None
) -> None:
    inputs = _inputs(sounddevice)
    if (device := _choose(sounddevice, inputs, name, channels)) is None:
        return _say(fault="missing", devices=inputs)
    if device["channels"] < channels:
        return _say(fault="channels", device=device)
    index = device["index"]
    choices = [rate] if rate else [PREFERRED_RATE, device["rate"]]
    rate = next((r for r in choices if _accepts(sounddevice, index, channels, r)), None)
    if rate is None:
        rates = [r for r in USUAL_RATES if _accepts(sounddevice, index, channels, r)]
        return _say(fault="rate" if rates else "busy", device=device, rates=rates)

    gatherer = Gatherer(rate, channels, latency)
    stream = sounddevice.RawInputStream(
        device=index,
        channels=channels,
        samplerate=rate,
        dtype="float32",
        blocksize=gatherer.block_frames,
        callback=gatherer,
        finished_callback=lambda: os._exit(0),
    )
    stream.start()
    _say(device=device, rate=stream.samplerate)
    while True:
        sys.stdout.buffer.write(gatherer.queue.get())
        sys.stdout.buffer.flush()


def _die_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        import sounddevice
    except (OSError, ImportError):
        return _say(fault="portaudio")
    except Exception as error:  # Its PortAudioError, which cannot be named without the module.
        return _say(fault="start", detail=str(error))
    # Only now: on Windows, a DLL can hang if it loads while a thread is reading standard input.
    threading.Thread(target=_die_with_parent, daemon=True).start()
    if len(sys.argv) == 1:
        return _say(devices=_inputs(sounddevice))
    try:
        return _capture(sounddevice, **json.loads(sys.argv[1]))
    except (sounddevice.PortAudioError, ValueError) as error:
        return _say(fault="busy", detail=str(error))


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(0)  # PortAudio's own clean-up can hang.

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
from queue import Empty, SimpleQueue
from typing import Any

PACKET = struct.Struct("<qd?I")
"""First frame, monotonic time of arrival, overflow flag, and the bytes of float32 that follow."""
HOP_SECONDS, HOPS = 0.002, 16
"""A packet is one step of the node, so that it does not wake for audio that it cannot use yet."""
BLOCKS = 4
"""Callbacks for each packet. A sound server holds audio back for about as long as one of them."""
QUEUE_PACKETS = 32
"""About a second. Beyond it the oldest are dropped, and the count of frames shows the hole."""
USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
PREFERRED_RATE = 48000
HOST_APIS = ("MME", "DirectSound", "WDM-KS", "WASAPI")
"""Windows lists a device under each. The last is preferred: the first two resample, and lag."""
CARD_NUMBER = re.compile(r"(?<= \(hw:)\d+")
"""In an ALSA name. It can change when the card is plugged in again."""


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


def _capture(sounddevice: Any, name: str | None, channels: int, rate: float | None) -> None:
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

    queue: SimpleQueue[bytes] = SimpleQueue()
    blocks: list[bytes] = []
    count, overflow = 0, False

    def callback(data: Any, frames: int, _: object, status: Any) -> None:
        nonlocal count, overflow
        blocks.append(bytes(data))
        overflow |= status.input_overflow
        if len(blocks) < BLOCKS:
            return
        samples = b"".join(blocks)
        header = PACKET.pack(count, time.monotonic(), overflow, len(samples))
        blocks.clear()
        count, overflow = count + BLOCKS * frames, False
        with suppress(Empty):
            while queue.qsize() >= QUEUE_PACKETS:
                queue.get_nowait()
        queue.put(header + samples)

    stream = sounddevice.RawInputStream(
        device=index,
        channels=channels,
        samplerate=rate,
        dtype="float32",
        blocksize=HOPS // BLOCKS * max(round(HOP_SECONDS * rate), 4),
        callback=callback,
        finished_callback=lambda: os._exit(0),
    )
    stream.start()
    _say(device=device, rate=stream.samplerate)
    while True:
        sys.stdout.buffer.write(queue.get())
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

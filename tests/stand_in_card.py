"""A `sounddevice` that misbehaves on request. Tests copy it onto the path under that name.

The environment variable CARD holds its settings as JSON. It plays noise, by default from a place
near the microphones of the preset `paper`.
"""

import json
import os
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

CARD = json.loads(os.environ["CARD"])
APIS = ["MME", "Windows DirectSound", "Windows WASAPI", "ALSA"]
default = SimpleNamespace(device=[0, 0])


class PortAudioError(Exception):
    pass


if "cannot_start" in CARD:
    raise PortAudioError(CARD["cannot_start"])
if threading.active_count() > 1:
    raise PortAudioError("a thread was already running")


def query_devices():
    listed = json.loads(Path("devices.json").read_text()) if CARD.get("listed") else [["card", 3]]
    return [
        {"name": name, "hostapi": api, "max_input_channels": 4, "default_samplerate": 16000}
        for name, api in listed
    ]


def query_hostapis(index):
    return {"name": APIS[index]}


def check_input_settings(*_, samplerate=None, **__):
    if samplerate != CARD.get("only_rate", samplerate):
        raise PortAudioError("Invalid sample rate")


class RawInputStream:
    def __init__(self, device, channels, samplerate, blocksize, callback, finished_callback, **_):
        with Path("opened.txt").open("a") as opened:
            print(*query_devices()[device].values(), file=opened)
        self.samplerate, self._size, self._channels = samplerate, blocksize, channels
        self._callback, self._finished = callback, finished_callback

    def start(self):
        threading.Thread(target=self._play, daemon=True).start()

    def _play(self):
        rate, size = self.samplerate, self._size
        spectrum = np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, 250 * size))
        delays = CARD.get("delays", np.array([46, 73, 103, 0]) / 16000)[: self._channels]
        turns = np.fft.rfftfreq(250 * size, 1 / rate)[:, None] * delays
        audio = np.fft.irfft(spectrum[:, None] * np.exp(-2j * np.pi * turns), axis=0).astype("f4")
        began, every = time.monotonic(), CARD.get("overflow_every", 1e9)
        for block in range(round(CARD.get("seconds", 600) * rate / size)):
            time.sleep(max(began + (block + 1) * size / rate - time.monotonic(), 0))
            status = SimpleNamespace(input_overflow=block % every == every - 1)
            self._callback(audio[block % 250 * size :][:size].tobytes(), size, None, status)
        self._finished()

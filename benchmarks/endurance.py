"""Long runs: `soak [HOURS]` (a meeting over a fan) or `unplugs` (ten minutes, live)."""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.processes import config_file, megabytes, start
from benchmarks.speed import MEETING
from pipelines.sinks.recorder import wav_header
from rtloc.messages.client import Subscriber
from tests.broker import Broker
from tests.rooms import Scene
from tests.virtual_mic import NAME, VirtualMic

QUIET = {"stdout": subprocess.DEVNULL}


def soak(folder, hours=10):
    """A meeting over a fan, with speech, a beam, a forward, and a dashboard that keeps its history.

    Every other subscriber stalls, and each is replaced after a few minutes of audio.
    """
    scene, endpoint = Scene().talk().fan(-10), "tcp://127.0.0.1:9874"
    options = ("-c", config_file(folder, scene.tables() | MEETING), "--publish", endpoint)
    options += ("--beam", "-", "--turns", f"{folder}/turns.csv")
    with closing(Broker(Path(folder))) as broker:
        options += ("--forward", broker.start().url)
        node = start("replay", "-", *options, stdin=subprocess.PIPE, **QUIET)
        dashboard = start("dashboard", endpoint, "--port", 0, **QUIET)
        node.stdin.write(wav_header(scene.rate, 3, 0, 0))
        audio, memory, heard = scene.audio, [], 0
        for visitor in range(round(360 * float(hours) * scene.rate / len(audio))):
            with closing(Subscriber([endpoint])) as subscriber:
                for _ in range(10):
                    node.stdin.write(audio.tobytes())
                    heard += len(subscriber.receive(0)) if visitor % 2 else 0
            memory.append([megabytes(node), megabytes(dashboard)])
        node.stdin.close()
        print(f"exit {node.wait()}, {len(memory)} subscribers, {heard} messages read")
    dashboard.terminate()
    tenths = np.array([tenth.max(axis=0) for tenth in np.array_split(np.array(memory), 10)])
    for name, own in zip(("node", "dashboard"), tenths.T, strict=True):
        print(f"MB of the {name}, by tenths of the run: {own.round(1).tolist()}")


def unplugs(folder):
    scene, endpoint, heard = Scene(rate=48000).talk(), "tcp://127.0.0.1:9875", []
    options = ("-c", config_file(folder, scene.tables()), "--device", NAME, "--publish", endpoint)
    with (
        closing(VirtualMic(scene.audio, scene.rate)) as mic,
        closing(Subscriber([endpoint])) as ear,
    ):
        mic.plug()
        node = start("live", *options, env=mic.env, **QUIET)
        for seconds, action in [*[(95, mic.unplug), (8, mic.plug)] * 5, (85, mic.freeze)]:
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                heard += ear.receive(0.1)
            action()
        lag, memory = time.time() - heard[-1]["timestamp"], megabytes(node)
        time.sleep(1)
        began = time.monotonic()
        node.terminate()
        print(
            f"SIGTERM with a frozen device: exit {node.wait()} in {time.monotonic() - began:.2f} s"
        )
    statuses = [message for message in heard if message["type"] == "status"]
    backwards = (np.diff([message["timestamp"] for message in heard]) < 0).sum()
    print(f"states {dict(Counter(status['state'] for status in statuses))}; last {statuses[-1]}")
    print(f"last message {lag:.2f} s old, {backwards} steps backwards, {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"soak": soak, "unplugs": unplugs}[sys.argv[1]](scratch, *sys.argv[2:])

"""The CPU time of whole commands, beside that of an earlier commit, in one run.

    python -m benchmarks.speed [COMMIT]

It uses only the command line, so any commit will do. Linux only.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.processes import config_file, cpu_seconds
from tests.broker import Broker
from tests.rooms import SPOTS, TRIANGLE, Scene
from tests.virtual_mic import NAME, VirtualMic

ROOT, LAST_RELEASE = Path(__file__).parents[1], "6006fc3"
WARMING, MEASURED = 6, 24
"""Seconds of each live run."""
MEETING = {
    "zones": {"left": [[0, 0], [3, 5]], "right": [[3, 0], [6, 5]]},
    "views": {"camera": {"at": [0.2, 2.5, 1.9]}},
}
BOARD = [[2.968, 2.4], [3, 2.368], [3.032, 2.4], [3, 2.432]]


def ring(count):
    turns = 2 * np.pi * np.arange(count) / count + 0.3
    return (np.array([3.1, 2.5]) + 1.3 * np.c_[np.cos(turns), np.sin(turns)]).tolist()


ARRAYS = {
    "triangle, 48 kHz": (TRIANGLE, 48000),
    "board of 4, 16 kHz": (BOARD, 16000),
    "ring of 16, 48 kHz": (ring(16), 48000),
}


def start(tree, *arguments, env=os.environ):
    command = [sys.executable, "-m", "pipelines", *map(str, arguments)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(command, cwd=tree, env=env, **quiet)


def live(runs, audio, rate):
    """`runs` are a tree and its options each. They share one device, and so meet the same load.

    Capture processes count.
    """
    options = ("--device", NAME, "--publish", "tcp://127.0.0.1:*")
    with closing(VirtualMic(audio, rate)) as mic:
        mic.plug()
        nodes = [start(tree, "live", *own, *options, env=mic.env) for tree, *own in runs]
        time.sleep(WARMING)
        before = np.array([cpu_seconds(node.pid) for node in nodes])
        time.sleep(MEASURED)
        assert [node.poll() for node in nodes] == [None] * len(nodes)
        spent = np.array([cpu_seconds(node.pid) for node in nodes]) - before
        for node in nodes:
            node.terminate()
            node.wait()
    return spent / MEASURED


def replay(trees, scene, config, repeats):
    """The better of two, start-up included."""
    wav, costs = config.with_suffix(".wav"), []
    soundfile.write(wav, audio := np.tile(scene.audio, (repeats, 1)), scene.rate, "PCM_16")
    for tree in trees * 2:
        _, status, usage = os.wait4(start(tree, "replay", wav, "-c", config).pid, 0)
        assert status == 0
        costs.append(usage.ru_utime + usage.ru_stime)
    return np.reshape(costs, (2, -1)).min(0) * scene.rate / len(audio)


def live_costs(folder, earlier, tables, scene):
    """Give, by the name of each way to run, our cost and that of the earlier commit."""
    plain = ("-c", config_file(folder, tables))
    bare = (ROOT, *plain, "--set", "speech.enabled=false")
    patient = (*bare, "--set", "capture.latency=0.25")
    with closing(Broker(folder)) as broker:
        full = (ROOT, "-c", config_file(folder, tables | MEETING, "meeting.toml"))
        full += ("--forward", broker.start().url, "--turns", folder / "turns.csv")
        full += ("--dashboard", "--port", 0)
        runs = [(earlier, *plain), bare, full, patient]
        theirs, *ours = live(runs, scene.audio, scene.rate)
    silence = np.random.default_rng(0).normal(0, 1e-3, scene.audio.shape)
    names = ("live, bare", "live, with everything", "live, bare, latency = 0.25")
    costs = {name: (cost, theirs) for name, cost in zip(names, ours, strict=True)}
    return costs | {"live, bare, in silence": live([bare, runs[0]], silence, scene.rate)}


def main(commit=LAST_RELEASE):
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(earlier := Path(scratch, "earlier"), filter="data")
        print(f"| Array | Command | CPU s a second | At {commit} | Ratio |")
        for name, (mics, rate) in ARRAYS.items():
            scene = Scene(mics, rate=rate).talk(SPOTS[1:3], 4)
            tables = scene.tables(array={"position_std": 0.0005}, capture={"sample_rate": rate})
            trees, config = [ROOT, earlier], config_file(scratch, tables)
            costs = {}
            if len(mics) <= 4:
                costs = live_costs(Path(scratch), earlier, tables, scene)
            costs["replay"] = replay(trees, scene, config, 3 if len(mics) > 4 else 20)
            for command, (ours, theirs) in costs.items():
                row = f"{name} | {command} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f}"
                print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

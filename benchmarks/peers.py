"""`rtloc replay` beside pyroomacoustics' direction finders, on the same audio and by one measure.

    python -m benchmarks.peers

Each is a whole process, whose start-up counts. Linux only.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.homes import MOUTHS, ROOMS, Home
from benchmarks.peer import WINDOW
from benchmarks.processes import config_file
from rtloc.scoring import FAR_DEGREES

PEERS = {"SRP-PHAT": "SRP", "MUSIC": "MUSIC", "Normalised MUSIC": "NormMUSIC"}
LINGERS = 0.4
"""An answer belongs to a talker until this many seconds after the talk."""


def board(count, radius):
    turns = 2 * np.pi * np.arange(count) / count
    return [[3.1 + radius * np.cos(turn), 2.5 + radius * np.sin(turn), 0.8] for turn in turns]


BOARDS = {"4, 6.4 cm wide": board(4, 0.032), "6, 9.3 cm wide": board(6, 0.0463)}


@dataclass
class Tally:
    """One program's answers in all the rooms."""

    cpu: float = 0.0
    audio: float = 0.0
    errors: list = field(default_factory=list)
    found: list = field(default_factory=list)

    def add(self, command, scene):
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, command)], stdout=subprocess.PIPE
        )
        answers = [one for one in map(json.loads, process.stdout) if one["type"] == "bearing"]
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        self.cpu += usage.ru_utime + usage.ru_stime
        self.audio += len(scene.clean) / scene.rate

        times, bearings = np.transpose([[one["t"], one["bearing"]] for one in answers])
        errors = np.full(len(answers), 180.0)
        for start, end, place in scene.sounds:
            true = np.angle(complex(*(place - scene.xyz[:, :2].mean(axis=0))), deg=True)
            is_own = (start - WINDOW / 2 <= times) & (times < end + LINGERS)
            errors[is_own] = abs((bearings[is_own] - true + 180) % 360 - 180)
            edges = np.arange(start, end + WINDOW / 2, WINDOW)
            self.found += list(np.histogram(times[errors < FAR_DEGREES], edges)[0] > 0)
        self.errors += list(errors)

    def row(self):
        errors = np.array(self.errors)
        median, far = np.median(errors), np.mean(errors >= FAR_DEGREES)
        return (
            f"{self.cpu / self.audio:.3f} | {median:.1f}° | {far:.1%} | {np.mean(self.found):.0%}"
        )


def main():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| Board | Program | CPU s a second | Median error | Over 15° off | Found |")
    for name, mics in BOARDS.items():
        tallies = defaultdict(Tally)
        for room in range(len(ROOMS)):
            scene, _ = Home(mics).scene(room)
            with tempfile.TemporaryDirectory() as folder:
                soundfile.write(wav := Path(folder, "a.wav"), scene.audio, scene.rate, "PCM_16")
                tables = scene.tables(array={"position_std": 0.0005}, source={"height": MOUTHS})
                config = config_file(folder, tables | {"speech": {"enabled": False}})
                tallies["rtloc"].add(["pipelines", "replay", wav, "-c", config], scene)
                plan = json.dumps(scene.xyz[:, :2].tolist())
                for peer, method in PEERS.items():
                    tallies[peer].add(["benchmarks.peer", method, wav, plan], scene)
        for program, tally in tallies.items():
            print(f"| {name} | {program} | {tally.row()} |", flush=True)


if __name__ == "__main__":
    main()

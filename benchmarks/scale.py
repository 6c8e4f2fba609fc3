"""Time and memory of a replay against the number of microphones, the length, and the files."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.processes import config_file, cpu_seconds, megabytes, start
from benchmarks.speed import ring
from tests.rooms import SPOTS, Scene

RATE = 48000


def measure(label, files, config, seconds):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    node, peak, spent = start("replay", *files, "-c", config, **quiet), 0, 0
    while node.poll() is None:
        peak, spent = max(peak, megabytes(node, "VmHWM")), max(spent, cpu_seconds(node.pid))
        time.sleep(0.02)
    assert node.returncode == 0
    print(f"| {label} | {seconds:.0f} s | {spent:.1f} s | {peak:.0f} MB |", flush=True)


def main(folder):
    print("| Replay at 48 kHz | Audio | CPU | Memory |")
    for count, repeats in ((3, 12), (3, 120), (8, 3), (16, 3), (32, 3), (64, 3)):
        scene = Scene(ring(count), rate=RATE, rt60=0.25).talk(SPOTS[:2], 4)
        config, audio = config_file(folder, scene.tables()), scene.audio
        with soundfile.SoundFile(wav := Path(folder, "a.wav"), "w", RATE, count) as file:
            for _ in range(repeats):
                file.write(audio)
        measure(f"{count} microphones", [wav], config, repeats * len(audio) / RATE)
        if repeats == 12:
            parts = [Path(folder, f"part{number}.wav") for number in range(1000)]
            for path, part in zip(
                parts, np.array_split(np.tile(audio, (12, 1)), 1000), strict=True
            ):
                soundfile.write(path, part, RATE)
            measure("3 microphones, in 1,000 files", parts, config, 12 * len(audio) / RATE)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)

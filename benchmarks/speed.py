"""CPU time beside the textbook pipeline and the bare FFTs, on one core, in one run."""

import tempfile
import time
from contextlib import closing
from pathlib import Path
from threading import Event

import numpy as np
import soundfile
from scipy import fft

import rtloc
from benchmarks.textbook import fit, frames_of, textbook
from pipelines.runner import run
from pipelines.sinks.logs import LogFile
from pipelines.sinks.publisher import Publisher
from pipelines.sources.portaudio_worker import BLOCK_SECONDS
from pipelines.sources.recording import Recording
from rtloc.config.files import config_of
from rtloc.intake.block import Block
from rtloc.node import Node
from tests.rooms import SIZE, SPEED, SPOTS, TRIANGLE, Scene

RATE, REPEATS = 48000, 5


def cpu_seconds(work, repeats=REPEATS):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def replay(wav, config):
    with (
        closing(Recording([wav], config)) as recording,
        closing(LogFile(wav.with_suffix(".jsonl"), live=False)) as log,
    ):
        run(Node(config, RATE), recording.blocks(), [log], Event())


def live(audio, config):
    size = round(BLOCK_SECONDS * RATE)
    blocks = (Block(audio[at : at + size], RATE, at, 0.0) for at in range(0, len(audio), size))
    with closing(Publisher("tcp://127.0.0.1:*", Event())) as publisher:
        run(Node(config, RATE), blocks, [publisher], Event(), realtime=True)


def bare_ffts(audio):
    for _, frame in frames_of(np.asfortranarray(audio), RATE):
        fft.irfft(fft.rfft(frame.T))


def pipelines():
    scene = Scene(rate=RATE).talk(SPOTS, 4)
    audio, config = scene.audio, config_of(scene.tables())
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(wav := Path(folder, "office.wav"), audio, RATE, "PCM_16")
        works = {
            "textbook": lambda: textbook(audio, RATE, np.array(TRIANGLE), SIZE[:2], SPEED),
            "replay": lambda: replay(wav, config),
            "live path": lambda: live(audio, config),
            "bare FFTs": lambda: bare_ffts(audio),
        }
        costs = {name: cpu_seconds(work) * RATE / len(audio) for name, work in works.items()}
    for name, cost in costs.items():
        print(f"{name:10} {cost:.4f} CPU s a second, {costs['textbook'] / cost:.1f}x the textbook")


def estimator():
    rng, mics = np.random.default_rng(0), np.array(TRIANGLE)
    ranges = np.linalg.norm(rng.uniform(0, SIZE[:2], (200_000, 1, 2)) - mics, axis=2)
    tau = ranges[:, 1:] - ranges[:, :1] + rng.normal(0, 0.005, (len(ranges), 2))
    ours = cpu_seconds(lambda: rtloc.blind_mle(tau, mics, sigma=0.005)) / len(tau)
    peer = cpu_seconds(lambda: [fit([a, b, b - a], mics, SIZE[:2]) for a, b in tau[:300]]) / 300
    print(f"blind_mle  {1e6 * ours:.1f} µs, least_squares {1e6 * peer:.0f} µs: {peer / ours:.0f}x")


def microphones():
    for count in (3, 4, 8, 16, 32):
        turns = 2 * np.pi * np.arange(count) / count + 0.3
        ring = np.array([3.1, 2.5]) + 1.3 * np.c_[np.cos(turns), np.sin(turns)]
        scene = Scene(ring.tolist(), rate=RATE).talk(SPOTS[:2], 4)
        audio, config = scene.audio, config_of(scene.tables())
        cost = cpu_seconds(lambda a=audio, c=config: live(a, c), 2) * RATE / len(audio)
        print(f"{count:2} microphones, live path: {cost:.3f} CPU s a second")


if __name__ == "__main__":
    pipelines()
    estimator()
    microphones()

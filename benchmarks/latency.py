"""From a clap reaching the device to a subscriber receiving its position, through PortAudio.

A second reader of the device, with a buffer of a millisecond, tells when each clap is there.
"""

import subprocess
import tempfile
import threading
import time
from contextlib import closing

import numpy as np

from benchmarks.processes import config_file, start
from rtloc.messages.client import Subscriber
from tests.rooms import SPOTS, Scene, clap
from tests.virtual_mic import NAME, VirtualMic

RATE, SECONDS, ENDPOINT = 48000, 60, "tcp://127.0.0.1:9873"


def watch(pipe, claps):
    while data := pipe.read(12 * RATE // 1000):
        now = time.time()
        if abs(np.frombuffer(data, np.float32)).max() > 0.05 and now - max(claps, default=0) > 0.4:
            claps.append(now)


def main():
    scene = Scene(rate=RATE, snr=30)
    for turn, spot in enumerate(SPOTS):
        scene.play(clap(scene.rng, RATE), spot, 0.1 + 0.6071 * turn)
    claps, fixes = [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(VirtualMic(scene.audio, RATE)) as mic,
        closing(Subscriber([ENDPOINT], ["position/"])) as subscriber,
    ):
        mic.plug()
        reader = ["parec", "-s", mic.address, "--device=mic.monitor", "--latency-msec=1"]
        witness = subprocess.Popen(reader + mic.format, stdout=subprocess.PIPE, env=mic.env)
        threading.Thread(target=watch, args=[witness.stdout, claps], daemon=True).start()
        options = ("--device", NAME, "--publish", ENDPOINT, "--duration", SECONDS)
        config = config_file(folder, scene.tables())
        node = start("live", "-c", config, *options, env=mic.env, stdout=subprocess.DEVNULL)
        while node.poll() is None:
            fixes += [(time.time(), fix["timestamp"]) for fix in subscriber.receive(0.1)]
        witness.kill()

    claps = [at for at in claps if fixes[0][0] < at < fixes[-1][0] - 0.5]
    firsts = np.array([next(fix for fix in fixes if fix[0] > at) for at in claps])
    for name, seconds in (
        ("whole", firsts[:, 0] - claps),
        ("node's own", firsts[:, 0] - firsts[:, 1]),
    ):
        median, p95 = 1000 * np.quantile(seconds, [0.5, 0.95])
        print(f"{name}: median {median:.0f} ms, 95th percentile {p95:.0f} ms, {len(claps)} claps")


if __name__ == "__main__":
    main()

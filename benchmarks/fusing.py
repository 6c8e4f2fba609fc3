"""`rtloc fuse` on 50 nodes in 10 rooms, each sending 30 bearings a second over loopback."""

import subprocess
import time
from contextlib import ExitStack, closing
from threading import Event

import numpy as np

from benchmarks.processes import cpu_seconds, megabytes, start
from pipelines.sinks.publisher import Publisher
from rtloc.messages.client import Subscriber
from tests.boards import EPOCH, Board

ROOMS, RATE, WARMING, SECONDS = 10, 30, 10, 70
ORIGINS = [(0.8, 0.8), (5.2, 0.9), (5.1, 4.2), (0.9, 4.3), (3, 0.4)]
ENDPOINT = "tcp://127.0.0.1:9876"


def talker(t):
    return np.array([3, 2.5]) + 1.2 * np.array([np.cos(t / 3), np.sin(t / 3)])


def main():
    boards = [
        Board(f"{room}-{number}", origin, (6.0 * room, 0))
        for room in range(ROOMS)
        for number, origin in enumerate(ORIGINS)
    ]
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(closing(Publisher("tcp://127.0.0.1:*", Event()))) for _ in boards
        ]
        endpoints = [node.endpoint for node in nodes]
        fuser = start("fuse", *endpoints, "--publish", ENDPOINT, stdout=subprocess.DEVNULL)
        stack.callback(fuser.terminate)
        subscriber = stack.enter_context(closing(Subscriber([ENDPOINT], ["position/"])))
        began, fixes, samples = time.time(), [], []
        for tick in range(RATE * SECONDS):
            while (left := began + tick / RATE - time.time()) > 0:
                fixes += [(time.time(), fix) for fix in subscriber.receive(left)]
            t = time.time() - began
            for board, node in zip(boards, nodes, strict=True):
                board.clock = began - EPOCH
                node.send([board.status(t)] * (tick % RATE == 0) + [board.bearing(t, talker(t))])
            if tick % (RATE * WARMING) == RATE * WARMING - 1:
                samples.append((t, cpu_seconds(fuser.pid), megabytes(fuser)))

    (first, used, _), (last, total, _) = samples[0], samples[-1]
    fixes = [(at, fix) for at, fix in fixes if at > began + WARMING]
    delays = [1000 * (at - fix["timestamp"]) for at, fix in fixes]
    errors = [np.hypot(*([f["x"] % 6, f["y"]] - talker(f["timestamp"] - began))) for _, f in fixes]
    print(f"{(total - used) / (last - first):.0%} of a core; MB: {[round(s[2]) for s in samples]}")
    rate = len(fixes) / (SECONDS - WARMING)
    print(f"{rate:.0f} positions a second, {100 * np.median(errors):.0f} cm off")
    print(
        "latency: median {:.0f} ms, 99th percentile {:.0f} ms".format(
            *np.quantile(delays, [0.5, 0.99])
        )
    )


if __name__ == "__main__":
    main()

"""What a forward to MQTT adds to a position's delay, and its memory while the broker is away.

python -m benchmarks.forwarding
"""

import json
import logging
import subprocess
import tempfile
import time
import tracemalloc
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

import numpy as np

from benchmarks.processes import start
from pipelines.sinks.assembly import Feeds, Outputs
from rtloc.messages.client import Subscriber
from tests.boards import Board
from tests.broker import Broker

SECONDS = 30
ENDPOINT = "tcp://127.0.0.1:9873"
FIXES_AN_HOUR = 36_000
HOURS_AWAY = 4


def delay(broker):
    """Set each position's arrival over MQTT beside its arrival over ZeroMQ."""
    heard, came = broker.start().hear("home/demo/position"), {}
    with closing(Subscriber([ENDPOINT], ["position/"])) as subscriber:
        options = ("--duration", SECONDS, "--publish", ENDPOINT, "--forward", broker.url)
        node = start("demo", *options, stdout=subprocess.DEVNULL)
        while node.poll() is None:
            came |= {fix["seq"]: time.time() for fix in subscriber.receive(0.1)}
    over_mqtt = {json.loads(message.payload)["seq"]: at for at, message in heard}
    added = [over_mqtt[seq] - at for seq, at in came.items()]
    median, p95 = 1000 * np.quantile(added, [0.5, 0.95])
    print(f"added: median {median:.1f} ms, 95th percentile {p95:.1f} ms, {len(added)} positions")


def memory(broker):
    """Send hours of fixes, at full speed, through a live command's own queue."""
    logging.disable()
    board, feeds = Board("lab", (1, 1)), Feeds.of([broker.url], home_assistant=False)
    with ExitStack() as stack:
        forward, _ = Outputs("listen", stack, Event(), feeds=feeds).logs(append=True)
        tracemalloc.start()
        for hour in range(1, HOURS_AWAY + 1):
            for _ in range(FIXES_AN_HOUR):
                forward.send([board.position(hour, (2, 2))])
            print(f"after {hour} h away: {tracemalloc.get_traced_memory()[0] / 1e6:.2f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(Broker(Path(folder))) as own:
        delay(own)
        own.close()
        memory(own)

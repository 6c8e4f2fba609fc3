"""How long a log of ten hours takes to open in the dashboard.

python -m benchmarks.opening
"""

import resource
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from pipelines.dashboard import answers
from pipelines.dashboard.logged import LoggedRun
from pipelines.sinks.logs import json_lines
from pipelines.sources.meeting import BLOCKS_A_SECOND, meeting_blocks, meeting_config
from rtloc.messages.outbox import messages_of
from rtloc.node import Node

HOURS = 10
ROUND_SECONDS = 30
RATE = 16000


def write_log(path):
    """Repeat half a minute of the demo's meeting, in which the talk hardly pauses."""
    config = meeting_config()
    node = Node(config, RATE)
    blocks = islice(meeting_blocks(config, RATE, 0), ROUND_SECONDS * BLOCKS_A_SECOND)
    messages = messages_of(one for block in blocks for one in node.process(block))
    with path.open("wb") as file:
        for shift in range(0, HOURS * 3600, ROUND_SECONDS):
            file.write(json_lines(shifted(message, shift) for message in messages))


def shifted(message, seconds):
    return message | {key: message[key] + seconds for key in ("t", "start") if key in message}


def timed(name, work):
    began = time.process_time()
    result = work()
    print(f"{name}: {time.process_time() - began:.2f} CPU seconds")
    return result


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.jsonl")
        write_log(path)
        print(f"{path.stat().st_size / 1e6:.0f} MB")
        with closing(timed("opening", lambda: LoggedRun(path))) as run:
            past = run.past()
            timed("the whole timeline", lambda: answers.overview(past, 0, past.end, 500))
            timed("a moment", lambda: answers.moment(past, 0, past.end / 2))
            timed("the first heat map of it all", lambda: answers.heat(past, 0, past.end))
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB of memory")


if __name__ == "__main__":
    main()

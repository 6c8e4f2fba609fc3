"""`rtloc demo --boards`: three simulated boards, each a node, and a fuser that joins them."""

import time
from collections.abc import Iterator
from threading import Event

from pipelines.runner import limited, paced
from pipelines.sources.simulation import demo_blocks
from rtloc.config.files import config_of, load_config
from rtloc.config.schema import Config
from rtloc.fusion.fuser import Fuser
from rtloc.fusion.notices import Notice
from rtloc.fusion.queue import HOLD
from rtloc.intake.block import Block
from rtloc.messages.outbox import messages_of
from rtloc.messages.types import Fields
from rtloc.messages.wire import typed
from rtloc.node import Node

BOARD = "respeaker-usb-v2"
RATE = 16000
POSES = {
    "sofa": ([0.6, 0.7, 0.8], 20),
    "desk": ([5.4, 0.9, 0.8], 140),
    "shelf": ([3, 4.5, 0.8], 260),
}
"""Each board's origin and rotation."""
SOURCE = {"region": [[0, 0], [6, 5]], "height": [1.1, 1.75]}


def _boards() -> list[Config]:
    board, configs = load_config(BOARD).array, []
    for index, (name, (origin, rotation)) in enumerate(POSES.items()):
        pose = {"origin": origin, "rotation": rotation, "rotation_std": 1.0}
        channels = [len(board.mics) * index + mic for mic in range(len(board.mics))]
        array = {"mics": board.mics, "position_std": board.position_std, "channels": channels}
        configs.append(config_of({"name": name, "array": array | pose, "source": SOURCE}))
    return configs


def boards_demo(stop: Event, seconds: float | None) -> Iterator[list[Fields]]:
    """The messages of the three nodes and of the fuser, at a sound card's pace."""
    configs, fuser = _boards(), Fuser("fused")
    nodes = [Node(config, RATE) for config in configs]
    room = config_of(
        {"array": {"mics": [mic for c in configs for mic in c.mics]}, "source": SOURCE}
    )
    for block in limited(paced(demo_blocks(room, RATE, time.time()), stop), seconds):
        assert isinstance(block, Block)
        messages = messages_of(posted for node in nodes for posted in node.process(block))
        for message in messages:
            fuser.push(Notice.of(typed(message)))
        yield messages + fuser.advance(block.timestamp - HOLD)
        if stop.is_set():
            break
    last = messages_of(posted for node in nodes for posted in node.stop())
    for message in last:
        fuser.push(Notice.of(typed(message)))
    yield last + fuser.finish()

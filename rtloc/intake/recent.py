"""The microphones' latest audio, for the stages that come after the node."""

from collections import deque

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.intake.block import Block


class RecentAudio:
    """Keeps blocks until it is told to forget them. What it does not hold reads as silence."""

    def __init__(self, config: Config) -> None:
        self._channels = config.channels
        self._signs = np.array(config.array.polarity or [1] * len(config.channels), np.float32)
        self._blocks: deque[Block] = deque()
        self.end = 0
        """The sample after the last one that was added."""

    def add(self, block: Block) -> None:
        samples = np.multiply(block.samples[:, self._channels], self._signs, dtype=np.float32)
        self._blocks.append(Block(samples, block.rate, block.start, block.timestamp))
        self.end = block.end

    def between(self, start: int, end: int) -> Floats:
        """Give (mics, samples), in the order and the polarity of the configuration."""
        audio = np.zeros((len(self._channels), end - start), np.float32)
        for block in self._blocks:
            first, last = max(start, block.start), min(end, block.end)
            if first < last:
                part = block.samples[first - block.start : last - block.start]
                audio[:, first - start : last - start] = part.T
        return audio

    def forget_before(self, sample: int) -> None:
        while self._blocks and self._blocks[0].end <= sample:
            self._blocks.popleft()

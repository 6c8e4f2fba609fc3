"""What every source gives and the node takes."""

from dataclasses import dataclass

from rtloc.arrays import Floats


@dataclass(frozen=True)
class Block:
    samples: Floats
    """(frames, channels), with full scale at 1."""
    rate: float
    start: int
    """The first frame's number. Frames that were lost leave a hole in the count."""
    timestamp: float
    """The first frame's Unix time."""

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

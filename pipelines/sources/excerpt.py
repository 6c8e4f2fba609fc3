"""A part of a recording, once or again and again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

from pipelines.sources.recording import Recording
from rtloc.errors import InputError
from rtloc.intake.block import Block


@dataclass(frozen=True)
class Excerpt:
    """Its ends are in seconds, as `t` counts them in the whole."""

    start: float = 0.0
    end: float = inf
    loops: bool = False

    def __post_init__(self) -> None:
        if self.end <= self.start:
            raise InputError(f"--end is {self.end:g} s, which is not after the start; raise it")

    def holds(self, t: float) -> bool:
        return self.start <= t <= self.end

    def first_sample(self, recording: Recording) -> int:
        return round(self.start * recording.rate)

    def seconds_of(self, recording: Recording) -> float | None:
        if self.loops or recording.seconds is None:
            return None
        return max(min(self.end, recording.seconds) - self.start, 0)

    def blocks(self, recording: Recording, seconds: float = 1.0) -> Iterator[Block]:
        """Give blocks of up to that length. In a loop, the time goes on from round to round."""
        first, shift = self.first_sample(recording), 0
        while True:
            end = first
            for block in self._once(recording, seconds):
                end = block.end
                timestamp = block.timestamp + shift / block.rate
                yield replace(block, start=block.start + shift, timestamp=timestamp)
            if not self.loops or end == first:
                return
            shift += end - first

    def require_audio(self, recording: Recording) -> None:
        """Fail before any output is replaced. A pipe's length is not known in time for that."""
        if self.loops and recording.is_pipe:
            raise InputError("a pipe cannot be read again for --loop; save it to a file")
        if self.start and not recording.is_pipe and not next(self._once(recording, 0), None):
            raise InputError(
                f"{recording.take.paths[0]} has no audio at {self.start:g} s; give an earlier time"
            )

    def _once(self, recording: Recording, seconds: float) -> Iterator[Block]:
        last = self.end * recording.rate
        for block in recording.blocks(seconds, self.first_sample(recording)):
            if block.end < last:
                yield block
                continue
            if (left := round(last) - block.start) > 0:
                yield replace(block, samples=block.samples[:left])
            return

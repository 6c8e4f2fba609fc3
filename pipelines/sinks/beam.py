"""Writes the beam's sound to a WAV file, or as bare samples to standard output."""

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from math import inf, isfinite
from pathlib import Path

import numpy as np

from pipelines.sinks.outputs import discard_standard_output
from pipelines.sinks.ownership import is_work_of, replacing
from pipelines.sinks.recorder import Recorder
from pipelines.sinks.writer_thread import WriterThread, write_to
from rtloc.beam.beam import Beam
from rtloc.config.schema import Config
from rtloc.errors import InputError, RtlocError
from rtloc.intake.block import Block
from rtloc.messages.outbox import Posted
from rtloc.node import Node

log = logging.getLogger(__name__)

STANDARD_OUTPUT = Path("-")
FULL_SCALE = 2**15 - 1
PLAYER_BACKLOG = 64
"""In hops: about 2 s. A player that falls further behind skips ahead."""


@dataclass(frozen=True)
class BeamRequest:
    """What `--beam` and `--beam-at` ask for."""

    path: Path
    at: Sequence[float] | None

    @classmethod
    def of(cls, path: Path | None, at: str | None) -> "BeamRequest | None":
        if path is None:
            if at is not None:
                raise InputError("--beam-at aims the beam; also give --beam FILE")
            return None
        if path == STANDARD_OUTPUT and sys.stdout.isatty():
            raise InputError("--beam - writes samples; pipe them into a program, or name a file")
        if path != STANDARD_OUTPUT and path.suffix.lower() != ".wav":
            raise InputError(f"--beam writes a WAV file; name it {path.stem}.wav, or give -")
        return cls(path, None if at is None else _place_of(at))

    @property
    def is_piped(self) -> bool:
        return self.path == STANDARD_OUTPUT

    def writer(
        self, command: str, stack: ExitStack, *, has_others: bool = False
    ) -> Callable[[Block], None]:
        """Open the output. It goes at its reader's pace. If it `has_others`, that may leave."""
        if self.is_piped:
            return _Player(is_dispensable=has_others).write
        if self.path.is_file() and command != "live" and is_work_of(self.path, command):
            self.path.unlink()
        recorder = Recorder(self.path)
        stack.enter_context(replacing(self.path, command))
        stack.enter_context(closing(recorder))
        return recorder.write if command == "live" else partial(_record, recorder, self.path)

    def live_writer(
        self, stack: ExitStack, on_closed_pipe: Callable[[], None] | None
    ) -> Callable[[Block], None]:
        """Open the output behind a thread, so that it never holds up the node."""
        write = self.writer("live", stack)
        if self.is_piped:
            writer = WriterThread("the beam's reader", write, on_closed_pipe, PLAYER_BACKLOG)
        else:
            writer = WriterThread(str(self.path), write)
        return stack.enter_context(closing(writer)).send


class BeamStage:
    """Runs a beam behind a node, and hands on its sound."""

    def __init__(
        self, config: Config, node: Node, at: Sequence[float] | None, write: Callable[[Block], None]
    ) -> None:
        self._node = node
        self._new_beam = partial(Beam, config, at=at, start=node.position)
        self._rate = node.rate
        self._beam = self._new_beam(node.rate)
        self._write = write
        self._start = node.position
        self._epoch = 0.0
        self._written = 0

    def follow(self, block: Block | None, posted: list[Posted]) -> None:
        if self._node.rate != self._rate:
            # The rate of a card that is waited for is only a guess until its first audio.
            self._rate = self._node.rate
            self._beam = self._new_beam(self._rate)
        rate = self._rate
        if block is not None:
            self._beam.hear(block)
            self._epoch = block.timestamp - (block.start - self._start) / rate
        self._beam.note(posted)
        for sound in self._beam.sound(inf if self._node.has_stopped else self._node.settled):
            self._write(
                Block(sound[:, None], rate, self._written, self._epoch + self._written / rate)
            )
            self._written += len(sound)


def _record(recorder: Recorder, path: Path, block: Block) -> None:
    """A replay can be run again, so it fails where a live node would go on."""
    recorder.write(block)
    if recorder.has_failed:
        raise RtlocError(f"{path} is incomplete; make room on the disk and run it again")


class _Player:
    """Standard output, as bare samples."""

    def __init__(self, *, is_dispensable: bool) -> None:
        self._is_dispensable = is_dispensable

    def write(self, block: Block) -> None:
        if block.start == 0:
            log.info("standard output has the beam: one channel of s16le at %.0f Hz", block.rate)
        samples = np.rint(FULL_SCALE * block.samples).astype("<i2")
        try:
            write_to(sys.stdout.fileno(), samples.tobytes())
        except BrokenPipeError:
            if not self._is_dispensable:
                raise
            log.info("the beam's reader has left; the other outputs go on")
            discard_standard_output()


def _place_of(text: str) -> list[float]:
    try:
        place = [float(part) for part in text.split(",")]
    except ValueError:
        place = []
    if len(place) not in (2, 3) or not all(map(isfinite, place)):
        raise InputError(f"--beam-at is {text!r}; write X,Y or X,Y,Z in metres, like 2.5,1,1.2")
    return place

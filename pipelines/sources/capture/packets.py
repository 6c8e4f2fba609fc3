"""Joins the placed packets of a live source into blocks, and warns when audio is lost."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite

import numpy as np

from pipelines.sources.capture.timeline import Placed
from rtloc.intake.block import Block

log = logging.getLogger(__name__)

SAMPLE_BYTES = 4
WARN_EVERY = 60.0
"""While audio is being lost, the warning is repeated after this many seconds."""


@dataclass(frozen=True)
class NoAudio:
    """What a source gives in place of a block: "waiting", "missing" or "frozen"."""

    state: str
    may_be_late: bool = False
    """Whether the audio may yet go on where it stopped, as that of a pipe does."""


class Joiner:
    """Takes packets of float32, in order."""

    def __init__(self, rate: float, channels: int, cause_and_cure: str) -> None:
        self._rate = rate
        self._channels = channels
        self._cause_and_cure = cause_and_cure
        self._end: int | None = None
        self._lost = 0
        self._warned_at = -inf

    def blocks(self, pieces: list[Placed]) -> Iterator[Block]:
        """Give one block for each unbroken run."""
        run: list[Placed] = []
        for piece, following in zip(pieces, [*pieces[1:], None], strict=False):
            run.append(piece)
            end = piece.start + len(piece.data) // (SAMPLE_BYTES * self._channels)
            if following is None or following.start != end:
                self._note_loss(run[0].start, end)
                yield self._block(run)
                run = []

    def _block(self, run: list[Placed]) -> Block:
        data = b"".join(piece.data for piece in run)
        samples = np.frombuffer(data, np.float32).reshape(-1, self._channels)
        if not isfinite(np.vdot(samples, samples)):
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
        timestamp = run[0].time + time.time() - time.monotonic()
        return Block(samples, self._rate, run[0].start, timestamp)

    def _note_loss(self, start: int, end: int) -> None:
        lost = 0 if self._end is None else start - self._end
        self._end = end
        self._lost += lost
        if lost and time.monotonic() - self._warned_at > WARN_EVERY:
            self._warned_at = time.monotonic()
            seconds = self._lost / self._rate
            log.warning("audio is being lost (%.2f s so far): %s", seconds, self._cause_and_cure)

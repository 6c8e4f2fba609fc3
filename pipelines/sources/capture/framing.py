"""Cuts a pipe's bytes into whole frames, and notices when they are out of step.

Nothing in bare samples marks a frame's start. But most programs write whole frames, so that the
pipe runs empty only between two. If it keeps running empty at one other place, the frames broke.
"""

import logging

from pipelines.sources.capture.pipes import CHUNK
from pipelines.sources.formats import MAGIC_BYTES, has_header
from rtloc.errors import InputError

log = logging.getLogger(__name__)

HABIT = 20
"""A writer has shown where its frames end once the pipe has run empty there this often in a row."""
BROKEN = 4
"""They have broken once it has run empty at another place this often. A network's cuts vary."""
BUFFER_UNIT = 512
"""A writer with a buffer stops at multiples of this many bytes, wherever its frames end."""


class Framer:
    """Takes what each read of a pipe gave."""

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._total = 0
        self._unread = b""
        self._writes_whole_frames = False
        self._stray = 0
        self._repeats = 0
        """How often in a row the pipe has run empty with `_stray` bytes over."""

    def push(self, chunk: bytes) -> bytes:
        """Give the whole frames that are due. After a possible break, they wait a little."""
        is_start = self._total < MAGIC_BYTES
        self._total += len(chunk)
        self._unread += chunk
        if self._total < MAGIC_BYTES:
            return b""
        if is_start and has_header(self._unread):
            raise InputError(
                "standard input has a file's header; send bare samples, as with `arecord -t raw`, "
                "`pw-record --raw` or `ffmpeg -f s16le`"
            )
        self._note_stop(has_run_empty=len(chunk) < CHUNK)
        if self._writes_whole_frames and self._stray and self._repeats > 1:
            if self._repeats < BROKEN:
                return b""
            self._drop_stray_bytes()
        return self.flush()

    def flush(self) -> bytes:
        whole = len(self._unread) - len(self._unread) % self._frame_bytes
        frames, self._unread = self._unread[:whole], self._unread[whole:]
        return frames

    def note_pause(self) -> None:
        """Say so if a writer that goes on after a pause may be a new one, and nothing will tell."""
        if self._unread and not (self._writes_whole_frames and self._repeats):
            log.warning(
                "standard input paused in the middle of a frame. If its writer was restarted, the "
                "channels are now in another order; restart this node with it"
            )

    def _note_stop(self, *, has_run_empty: bool) -> None:
        stray = len(self._unread) % self._frame_bytes
        if stray and not (has_run_empty and self._total % BUFFER_UNIT):
            self._repeats = 0
            return
        self._repeats = self._repeats + 1 if stray == self._stray else 1
        self._stray = stray
        if self._repeats != HABIT:
            return
        if stray:
            log.warning(
                "standard input always has %d bytes beyond a whole frame, so the channels may be "
                "in another order; check that it has no header, and capture.device_channels",
                stray,
            )
        self._writes_whole_frames = not stray

    def _drop_stray_bytes(self) -> None:
        log.warning(
            "a frame on standard input was cut short, as when its writer is restarted; its %d "
            "bytes are left out, which keeps the channels in order",
            self._stray,
        )
        self._unread = self._unread[self._stray :]
        self._stray = self._repeats = 0

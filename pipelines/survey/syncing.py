"""`rtloc sync`: finds the snaps in each recorder's file, and writes them all on one clock."""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import tzinfo
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from pipelines.sinks.recorder import Recorder
from pipelines.sources.audio_file import AudioFile
from pipelines.sources.folders.files import File
from pipelines.sources.gaps import read_gaps
from pipelines.sources.retiming import CHUNK, Retimed
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError, RtlocError
from rtloc.intake.block import Block
from rtloc.survey.impulses import Impulse, ImpulseFinder, mics_among
from rtloc.survey.sounds import longest_delay
from rtloc.survey.sync import IN_STEP, Recorded, Synchrony, moments_in_words, synchronise

log = logging.getLogger(__name__)

KEPT_AT_EACH_END = 400
"""Of a long file's impulses, only this many of the first and of the last are matched."""
CHECKED_MOMENTS = 2000
"""The clocks' errors are worked out for this many moments of the take."""

Advance = Callable[[float], None]


class Sync:
    """Files that are to become one recording. Both steps advance by 1 for each file."""

    def __init__(self, paths: list[Path], config: Config) -> None:
        self._config = config
        self._files = [File.of(path) for path in paths]
        edges = accumulate((file.channels for file in self._files), initial=0)
        self._channels = [range(first, end) for first, end in pairwise(edges)]
        self._require_fit()

    def _require_fit(self) -> None:
        config, count = self._config, self._channels[-1].stop
        if len(self._files) < 2:
            raise InputError("one file has one clock; give a file for each recorder")
        for file, channels in zip(self._files, self._channels, strict=True):
            if file.opened:
                raise InputError(f"{file.name} is a pipe, and must be read twice; save it first")
            if read_gaps(file.path):
                raise InputError(f"{file.name} lost audio, so its clock jumps; record it again")
            if not mics_among(channels, config):
                raise InputError(
                    f"{config.origin} has no microphone on {file.name}, which holds channels "
                    f"{list(channels)}. Channels count on through the files; under [array], "
                    f"channels = {[own.start for own in self._channels]} takes the first of each"
                )
        if count <= max(config.channels):
            raise InputError(
                f"the files have {count} channels, but {config.origin} needs "
                f"{max(config.channels) + 1}; give each recorder's file, or correct array.channels"
            )

    def measure(self, clapped_at: Floats | None, advance: Advance) -> Synchrony:
        recorders = [
            Recorded(file.name, channels, self._impulses(file, channels, advance))
            for file, channels in zip(self._files, self._channels, strict=True)
        ]
        return synchronise(recorders, self._config, clapped_at)

    def _impulses(self, file: File, channels: range, advance: Advance) -> list[Impulse]:
        finder = ImpulseFinder(self._config, file.rate, longest_delay(self._config), channels)
        first: list[Impulse] = []
        last: deque[Impulse] = deque(maxlen=KEPT_AT_EACH_END)
        start = 0
        with closing(AudioFile(file.path)) as audio:
            while len(samples := audio.read(file.rate)):
                for impulse in finder.push(Block(samples, file.rate, start, 0.0)):
                    (first if len(first) < KEPT_AT_EACH_END else last).append(impulse)
                start += len(samples)
                advance(len(samples) / (file.frames or np.inf))
        return [*first, *last]

    def write(self, synchrony: Synchrony, out: Path, zone: tzinfo | None, advance: Advance) -> None:
        """Write all the channels over the first file's length. A failure leaves no file."""
        first = self._files[0]
        epoch = (first.start and first.start.unix(zone)) or 0.0
        with ExitStack() as stack:
            audio = [
                stack.enter_context(closing(AudioFile(f.path, quietly=True))) for f in self._files
            ]
            others = [
                Retimed(file, clock.offset * file.rate, (1 + clock.drift) * file.rate / first.rate)
                for file, clock in zip(audio[1:], synchrony.clocks[1:], strict=True)
            ]
            writer, start = Recorder(out), 0
            try:
                while frames := len(own := audio[0].read(CHUNK)):
                    parts = [own, *(other.read(frames) for other in others)]
                    samples = np.hstack([np.pad(p, ((0, frames - len(p)), (0, 0))) for p in parts])
                    writer.append(Block(samples, first.rate, start, epoch + start / first.rate))
                    start += frames
                    advance(len(self._files) * frames / (first.frames or np.inf))
            except BaseException as error:
                writer.close()
                out.unlink(missing_ok=True)
                if isinstance(error, OSError):
                    raise RtlocError(f"cannot write {out}: {error.strerror}; make room") from None
                raise
            writer.close()

    def report(self, synchrony: Synchrony) -> str:
        begins, ends = self._shared_span(synchrony)
        times = np.linspace(begins, ends, CHECKED_MOMENTS)
        errors = synchrony.errors_at(times).max(axis=0)
        width = max(len(file.name) for file in self._files)
        lines = [f"{'file':{width}}       starts at        drift    known to"]
        for file, clock, error in zip(self._files, synchrony.clocks, errors, strict=True):
            starts = -clock.offset / (1 + clock.drift) + 0.0
            lines.append(
                f"{file.name:{width}} {starts:13.5f} s {1e6 * clock.drift:+8.1f} ppm "
                f"{1000 * error:8.2f} ms"
            )
        lines += [
            "",
            f"The clocks rest on the sounds at {moments_in_words(synchrony.times)}.",
            f"All the recorders ran from {begins:.1f} to {ends:.1f} s of {self._files[0].name}.",
        ]
        return "\n".join(lines)

    def warn_of_drift(self, synchrony: Synchrony) -> None:
        """Say how much of the take is in step, if not all of it is."""
        times = np.union1d(
            np.linspace(*self._shared_span(synchrony), CHECKED_MOMENTS), synchrony.times
        )
        is_in_step = synchrony.errors_at(times).max(axis=1) <= IN_STEP
        if is_in_step.all():
            return
        trusted = times[is_in_step] if is_in_step.any() else synchrony.times
        log.warning(
            "the sounds show too little of the drift, so the result can be trusted only from %.0f "
            "to %.0f s, in which it is within %g ms; make another round at the end of the take",
            *(trusted[0], trusted[-1], 1000 * IN_STEP),
        )

    def _shared_span(self, synchrony: Synchrony) -> tuple[float, float]:
        spans = [
            clock.on_first(np.array([0, file.seconds if file.frames else np.inf]))
            for file, clock in zip(self._files, synchrony.clocks, strict=True)
        ]
        begins, ends = np.transpose(spans)
        last = ends.min() if np.isfinite(ends.min()) else synchrony.times.max()
        return float(begins.max()), float(last)

"""A folder of recordings: one log for each take."""

import json
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from contextlib import closing, suppress
from datetime import tzinfo
from glob import escape
from itertools import groupby
from pathlib import Path
from threading import Event
from uuid import uuid4

from pipelines.diagnostics import collected_logs
from pipelines.runner import run
from pipelines.sinks.logs import LogFile
from pipelines.sinks.outputs import AUDIO_SUFFIXES
from pipelines.sinks.ownership import replacing
from pipelines.sources.recording import Recording
from pipelines.sources.takes import File, Take, takes_in
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.messages.types import Fields
from rtloc.node import Node

log = logging.getLogger(__name__)

LONGEST_STATUS = 1 << 17
"""Bytes."""


class FolderReplay:
    """Finds the takes that still need a log, and has them replayed."""

    def __init__(self, folder: Path, out: Path, config: Config, zone: tzinfo | None) -> None:
        found = [
            path
            for path in sorted(folder.rglob("*"), key=lambda path: (path.parent, path.name))
            if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")
        ]
        if not found:
            raise InputError(
                f"{folder} holds no recordings; give a folder of WAV or FLAC files, and convert "
                "others with `ffmpeg -i FILE -c:a pcm_s24le FILE.wav`"
            )
        if out.is_file() or out.suffix.lower() in (".jsonl", ".csv"):
            raise InputError(
                f"a folder gives many logs, and {out} is one file; make --out a folder"
            )
        self._config, self._zone, self._out, self._failed = config, zone, out, 0
        self._takes = {
            out / parent.relative_to(folder) / f"{take.name}.jsonl": take
            for parent, paths in groupby(found, lambda path: path.parent)
            for take in self._takes_of(list(paths))
        }
        self.waiting = [target for target in self._takes if not _is_done(target, config)]

    def _takes_of(self, paths: list[Path]) -> list[Take]:
        files, refusals = [], []
        for path in paths:
            try:
                # A cluster's workers have another working folder.
                files.append(File.of(path.absolute()))
            except InputError as error:
                refusals.append(str(error))
        needed, named = max(self._config.channels) + 1, bool(self._config.array.channels)
        takes, remarks, unclear = takes_in(files, needed, named_channels=named)
        for remark in remarks:
            log.info("%s", remark)
        for refusal in refusals + unclear:
            self._failed += 1
            log.warning("skipped %s", refusal)
        return takes

    def run(self, workers: Executor, stop: Event, advance: Callable[[float], None]) -> None:
        replayed = 0
        targets = {
            workers.submit(_replay, self._takes[at], at.absolute(), self._config, self._zone): at
            for at in self.waiting
        }
        while targets and not stop.is_set():
            for done in wait(targets, 0.1, FIRST_COMPLETED).done:
                name = self._takes[target := targets.pop(done)].paths[0]
                try:
                    self._keep(target, name, *done.result())
                    replayed += 1
                except Exception as error:
                    self._failed += 1
                    log.warning("skipped %s: %s", name, error)
                # What a worker left that died over it.
                for partial in target.parent.glob(f".{escape(target.name)}.*.partial"):
                    partial.unlink(missing_ok=True)
                advance(1)
        if not stop.is_set():
            log.info("%d replayed, %d done before", replayed, len(self._takes) - len(self.waiting))

    def require_success(self) -> None:
        if self._failed:
            raise InputError(f"{self._failed} of the recordings gave no log; see the warnings")

    def _keep(self, target: Path, name: Path, partial: Path, said: list[tuple[int, str]]) -> None:
        """A log takes its name only when it is whole."""
        for level, text in said:
            log.log(level, "%s: %s", name, text)
        with replacing(target, "replay"):
            partial.replace(target)

    def events(self) -> Iterator[Fields]:
        """Of every take that has its log, with the take's name as `recording`."""
        for target in self._takes:
            name = target.relative_to(self._out).with_suffix("").as_posix()
            with suppress(FileNotFoundError), target.open("rb") as lines:
                for line in lines if _is_done(target, self._config) else []:
                    if b'"type":"event"' in line:
                        yield json.loads(line) | {"recording": name}


def _is_done(target: Path, config: Config) -> bool:
    """Whether the log ends with the status of a node that had this configuration."""
    try:
        with target.open("rb") as file:
            file.seek(max(target.stat().st_size - LONGEST_STATUS, 0))
            last = json.loads(file.read().splitlines()[-1])
        return bool(last["state"] == "stopped" and last["config"] == config.fingerprint)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _replay(
    take: Take, target: Path, config: Config, zone: tzinfo | None
) -> tuple[Path, list[tuple[int, str]]]:
    """In a worker. Returns where the log is for now, and what there was to say."""
    partial = target.with_name(f".{target.name}.{uuid4().hex[:8]}.partial")
    with collected_logs() as said, closing(Recording(take, config, zone)) as recording:
        node = Node(config, recording.rate)
        target.parent.mkdir(parents=True, exist_ok=True)
        with closing(LogFile(partial, live=False)) as sink:
            run(node, recording.blocks(), [sink], Event())
    return partial, said

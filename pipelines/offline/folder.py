"""A folder of recordings, spread over the cores: one log for each."""

import json
import logging
import os
import signal
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from contextlib import closing
from logging.handlers import BufferingHandler
from multiprocessing import active_children, get_context
from pathlib import Path
from threading import Event

from pipelines.diagnostics import send_logs_to
from pipelines.runner import run
from pipelines.sinks.logs import LogFile
from pipelines.sinks.outputs import AUDIO_SUFFIXES
from pipelines.sinks.ownership import replacing
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.node import Node

log = logging.getLogger(__name__)

LONGEST_STATUS = 1 << 17
"""Bytes."""


class FolderReplay:
    """Finds the recordings that still need a log, and replays them."""

    def __init__(self, folder: Path, out: Path, config: Config) -> None:
        found = [
            path
            for path in sorted(folder.rglob("*"))
            if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")
        ]
        if not found:
            raise InputError(f"{folder} holds no recordings; give a folder of WAV or FLAC files")
        if out.is_file() or out.suffix.lower() in (".jsonl", ".csv"):
            raise InputError(
                f"a folder gives many logs, and {out} is one file; make --out a folder"
            )
        stems = Counter(str(path.with_suffix("")).lower() for path in found)
        self._config, self._total = config, len(found)
        self.waiting: dict[Path, Path] = {}
        for path in found:
            name = path.stem if stems[str(path.with_suffix("")).lower()] == 1 else path.name
            target = out / path.parent.relative_to(folder) / f"{name}.jsonl"
            if not _is_done(target, config):
                self.waiting[path] = target

    def run(self, jobs: int | None, stop: Event, advance: Callable[[float], None]) -> None:
        workers = max(min(jobs or os.cpu_count() or 1, len(self.waiting)), 1)
        failed = 0
        with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            paths = {
                pool.submit(_replay, *job, self._config): job[0] for job in self.waiting.items()
            }
            while paths and not stop.is_set():
                for done in wait(paths, 0.1, FIRST_COMPLETED).done:
                    path = paths.pop(done)
                    try:
                        for warning in done.result():
                            log.warning("%s: %s", path, warning)
                    except Exception as error:
                        failed += 1
                        log.warning("skipped %s: %s", path, error)
                    advance(1)
            if stop.is_set():
                for worker in active_children():
                    worker.kill()
                return
        skipped = self._total - len(self.waiting)
        log.info("%d replayed, %d done before", len(self.waiting) - failed, skipped)
        if failed:
            raise InputError(f"{failed} of {self._total} recordings gave no log; see the warnings")


def _is_done(target: Path, config: Config) -> bool:
    """Whether the log ends with the status of a node that had this configuration."""
    try:
        with target.open("rb") as file:
            file.seek(max(target.stat().st_size - LONGEST_STATUS, 0))
            last = json.loads(file.read().splitlines()[-1])
        return bool(last["state"] == "stopped" and last["config"] == config.fingerprint)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _replay(path: Path, target: Path, config: Config) -> list[str]:
    """In a worker. The log takes its name only when it is whole. Returns the warnings."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings = BufferingHandler(1000)
    send_logs_to(warnings)
    partial = target.with_suffix(".partial")
    with closing(Recording([path], config)) as recording:
        node = Node(config, recording.rate)
        target.parent.mkdir(parents=True, exist_ok=True)
        with closing(LogFile(partial, live=False)) as sink:
            run(node, recording.blocks(), [sink], Event())
    with replacing(target, "replay"):
        partial.replace(target)
    return [record.getMessage() for record in warnings.buffer]

"""A folder of recordings: one log for each take."""

import json
import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from threading import Event

from pipelines.offline.job import Job, Outcome
from pipelines.offline.provenance import Provenance
from pipelines.offline.workers import Workers
from pipelines.sinks.clips import ClipFolder
from pipelines.sinks.outputs import readable
from pipelines.sinks.ownership import has_content, move_aside, replacing
from pipelines.sources.folders.cards import takes_below
from pipelines.sources.folders.takes import Take
from pipelines.sources.marks.matching import marks_of_takes
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.messages.types import Fields

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1


class FolderReplay:
    """Finds the takes that still need a log, and has them replayed."""

    def __init__(
        self,
        folder: Path,
        out: Path,
        config: Config,
        zone: tzinfo | None,
        detections: Path | None = None,
        clips: ClipFolder | None = None,
        *,
        needs_turns: bool = False,
    ) -> None:
        if out.is_file() or out.suffix.lower() in (".jsonl", ".mcap"):
            raise InputError(
                f"a folder gives many logs, and {out} is one file; make --out a folder, or a .csv"
            )
        self._out = out.absolute()
        self._failed = 0
        takes = self._named_takes(folder, config, clips)
        all_marks = marks_of_takes(detections, [*takes.values()]) if detections else None

        self._jobs: list[Job] = []
        for number, (name, take) in enumerate(takes.items()):
            marks = all_marks[number] if all_marks else None
            if detections and marks is None:
                self._skip(f"{take.paths[0]}: {detections} has no table that is named like it")
                continue
            own_clips = clips and replace(clips, path=clips.path / name)
            target = self._out / f"{name}.jsonl"
            # A cluster's workers may be in other zones.
            start = take.parts[0][0].start
            settled = start.settled_zone(zone) if start else zone
            self._jobs.append(Job(take, target, config, settled, marks, own_clips))
        self.waiting = [job for job in self._jobs if not _is_done(job, needs_turns)]
        self._without_log = {job.target for job in self.waiting}

    def _named_takes(
        self, root: Path, config: Config, clips: ClipFolder | None
    ) -> dict[Path, Take]:
        """Name each take by its path from the `root`. No two differ in their case alone."""
        takes: dict[Path, Take] = {}
        taken = set()
        for folder, found in takes_below(root, config, skipped=clips.path if clips else None):
            for remark in found.remarks:
                log.info("%s", remark)
            for refusal in found.refusals:
                self._skip(refusal)
            for take in found.takes:
                names = [folder / name for name in (take.name, take.paths[0].name)]
                name = next((name for name in names if str(name).casefold() not in taken), None)
                if name is None:
                    self._skip(f"{take.paths[0]}: another take has its name; rename one")
                    continue
                taken.add(str(name).casefold())
                takes[name] = take
        return takes

    def _skip(self, reason: str) -> None:
        self._failed += 1
        log.warning("skipped %s", reason)

    def run(self, workers: Workers, stop: Event, advance: Callable[[float], None]) -> None:
        queued = deque(self.waiting)
        running: dict[Future[Outcome], Job] = {}
        while (queued or running) and not stop.is_set():
            workers.require_alive()
            while queued and len(running) < workers.capacity:
                job = queued.popleft()
                running[workers.submit(job)] = job
            for done in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                self._conclude(running.pop(done), done, workers)
                advance(1)
        if not stop.is_set():
            replayed = len(self.waiting) - len(self._without_log)
            log.info("%d replayed, %d done before", replayed, len(self._jobs) - len(self.waiting))

    def _conclude(self, job: Job, done: Future[Outcome], workers: Workers) -> None:
        try:
            _keep(job, done.result())
            self._without_log.remove(job.target)
        except (Exception, CancelledError) as error:
            workers.require_alive(now=True)
            self._skip(f"{job.take.paths[0]}: {str(error) or 'its worker was lost; run it again'}")
        finally:
            job.tidy()

    def require_success(self) -> None:
        if self._failed:
            raise InputError(f"{self._failed} of the recordings gave no log; see the warnings")

    def messages(self, *kinds: str) -> Iterator[Fields]:
        """Give those of some types from every take that has its log, with its `recording`."""
        for job in self._jobs:
            if job.target not in self._without_log:
                name = readable(job.target.relative_to(self._out).with_suffix("").as_posix())
                yield from (one | {"recording": name} for one in _messages_in(job.target, *kinds))


def _is_done(job: Job, needs_turns: bool) -> bool:
    if Provenance.in_log(job.target) != job.provenance():
        return False
    # A log of a release before turns has no zones in its status either.
    if needs_turns and "zones" not in next(_messages_in(job.target, "status")):
        return False
    clips = job.clips
    events = _messages_in(job.target, "event")
    return not clips or all((clips.seen_from / event["clip"]).exists() for event in events)


def _messages_in(path: Path, *kinds: str) -> Iterator[Fields]:
    tags = [f'"type":"{kind}"'.encode() for kind in kinds]
    with path.open("rb") as lines:
        yield from (json.loads(line) for line in lines if any(tag in line for tag in tags))


def _keep(job: Job, outcome: Outcome) -> None:
    """A log takes its name only when it is whole, and never that of another recording's log."""
    for level, text in outcome.said:
        log.log(level, "%s: %s", job.take.paths[0], text)
    old = Provenance.in_log(job.target)
    if old is None and has_content(job.target):
        move_aside(job.target, "is not whole, or does not say what it was made from")
    elif old is not None and old.audio != job.provenance().audio:
        move_aside(job.target, "was made from other audio")
    with replacing(job.target, "replay"):
        outcome.log.replace(job.target)

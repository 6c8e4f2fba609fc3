"""The replay of one take of a folder, which another process or computer may do."""

from contextlib import closing
from dataclasses import dataclass
from datetime import tzinfo
from glob import escape
from pathlib import Path
from threading import Event
from uuid import uuid4

from pipelines.diagnostics import collected_logs
from pipelines.offline.provenance import Provenance
from pipelines.runner import Stage, node_for, run
from pipelines.sinks.clips import ClipFolder, ClipStage
from pipelines.sinks.logs import LogFile
from pipelines.sources.folders.takes import Take
from pipelines.sources.recording import Recording
from rtloc.config.schema import Config
from rtloc.fixes.marks import Mark


@dataclass(frozen=True)
class Outcome:
    """Where a finished log is for now, and what there was to say, by level."""

    log: Path
    said: list[tuple[int, str]]


@dataclass(frozen=True)
class Job:
    """All its paths are absolute."""

    take: Take
    target: Path
    """The name that its log is to get."""
    config: Config
    zone: tzinfo | None
    marks: list[Mark] | None
    clips: ClipFolder | None

    def provenance(self) -> Provenance:
        start = self.take.parts[0][0].start
        clips = self.clips and self.clips.name_of(self.clips.path)
        settings = self.config.fingerprint, start and start.unix(self.zone), self.marks, clips
        return Provenance.of(self.take, settings)

    def run(self) -> Outcome:
        unfinished = self.target.with_name(f".{self.target.name}.{uuid4().hex[:8]}.partial")
        stages: list[Stage] = [self.provenance()]
        with collected_logs() as said:
            audio = Recording(self.take, self.config, self.zone)
            node = node_for(self.config, audio, self.marks)
            if self.clips:
                stages.append(ClipStage(self.config, audio.rate, self.clips, marks=self.marks))
            self.target.parent.mkdir(parents=True, exist_ok=True)
            with closing(LogFile(unfinished, live=False)) as sink:
                run(node, audio.blocks(), [sink], Event(), stages)
        return Outcome(unfinished, said)

    def tidy(self) -> None:
        """Delete what a worker left that died over it."""
        for unfinished in self.target.parent.glob(f".{escape(self.target.name)}.*.partial"):
            unfinished.unlink(missing_ok=True)

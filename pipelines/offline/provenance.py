"""What a folder's log was made from. Its last status says so, and only once the log is whole."""

import json
import os
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path

from pipelines.sources.folders.takes import Take
from pipelines.sources.gaps import gaps_path
from rtloc.intake.block import Block
from rtloc.messages.outbox import Posted, messages_of

LONGEST_STATUS = 1 << 17
"""In bytes."""
PROBES = 4
"""Reading whole cards would take minutes, so a file is known by its size, date and this many
places."""
PROBE_BYTES = 4096
"""This many bytes are read at each place."""
DIGITS = 16


@dataclass(frozen=True)
class Provenance:
    """Two digests."""

    audio: str
    settings: str

    @classmethod
    def of(cls, take: Take, settings: object) -> "Provenance":
        """`settings` holds all else that the result depends on, and has a lasting repr."""
        audio = sha256()
        for path in take.paths:
            audio.update(_identity(path))
            if gaps_path(path).is_file():
                audio.update(_identity(gaps_path(path)))
        return cls(
            audio.hexdigest()[:DIGITS], sha256(ascii(settings).encode()).hexdigest()[:DIGITS]
        )

    @classmethod
    def in_log(cls, path: Path) -> "Provenance | None":
        try:
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - LONGEST_STATUS, 0))
                last = json.loads(file.read().splitlines()[-1])
            return cls(**last["made_from"])
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def follow(self, _: Block | None, posted: list[Posted]) -> None:
        """As a stage behind a node, sign its last status."""
        for message in messages_of(posted):
            if message["type"] == "status" and message["state"] == "stopped":
                message["made_from"] = asdict(self)


def _identity(path: Path) -> bytes:
    status = path.stat()
    parts = [os.fsencode(path.name), f"{status.st_size} {status.st_mtime_ns}".encode()]
    with path.open("rb", buffering=0) as file:
        for probe in range(PROBES):
            file.seek(status.st_size * probe // PROBES)
            parts.append(file.read(PROBE_BYTES))
    return b"\0".join(parts)

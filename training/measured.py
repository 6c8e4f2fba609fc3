"""Measured recordings with known answers. They are scored, and never fitted."""

from dataclasses import dataclass
from pathlib import Path

from pipelines.sources.recording import Recording
from pipelines.survey.spot_table import read_spots
from rtloc.config.files import changed, load_config
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.fixes.fix import Fix
from rtloc.node import Node
from rtloc.scoring import JudgedTake, TrueSound
from rtloc.search.model import Model


@dataclass(frozen=True)
class Case:
    """One recording."""

    audio: Path
    config: Config
    sounds: list[TrueSound]

    def judged(self, model: Model, least_confidence: float) -> JudgedTake:
        config = changed(self.config, detection={"confidence": least_confidence})
        recording = Recording([self.audio], config)
        node = Node(config, recording.rate, model=model)
        posted = [one for block in recording.blocks() for one in node.process(block)]
        reports = [one.report for one in posted + node.stop()]
        return JudgedTake.of([fix for fix in reports if isinstance(fix, Fix)], self.sounds)


def read_cases(folder: Path) -> dict[str, list[Case]]:
    """Find each audio.wav with a config.toml and a truth.csv, by the folder's top folders."""
    groups: dict[str, list[Case]] = {}
    for audio in sorted(folder.rglob("audio.wav")):
        config = load_config(str(audio.with_name("config.toml")))
        spots = read_spots(audio.with_name("truth.csv"))
        sounds = [TrueSound(spot.start, spot.end, spot.place) for spot in spots]
        groups.setdefault(audio.relative_to(folder).parts[0], []).append(
            Case(audio, config, sounds)
        )
    if not groups:
        raise InputError(
            f"{folder} holds no cases; give each a folder with audio.wav, config.toml and truth.csv"
        )
    return groups

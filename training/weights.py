"""Writes a model's file, with a record of what it was fitted on."""

from __future__ import annotations

import json
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path

from rtloc.arrays import Floats
from rtloc.search.model import Layer, Model
from training.fitting import DECIMALS
from training.store import ROOT, Store, Ticket


@dataclass(frozen=True)
class Pedigree:
    """All that it takes to make the same scenes again."""

    seed: int
    rooms: int
    fields: int
    lived_in: float
    sounds: dict[str, int]
    """The number of recordings of each kind."""
    sounds_digest: str
    commit: str

    @classmethod
    def of(cls, store: Store, tickets: list[Ticket]) -> Pedigree:
        fields = sum(ticket.is_field for ticket in tickets)
        return cls(
            seed=store.seed,
            rooms=len(tickets) - fields,
            fields=fields,
            lived_in=store.lived_in,
            sounds={kind: len(paths) for kind, paths in store.library.files.items()},
            sounds_digest=store.library.digest,
            commit=_commit(),
        )


def _commit() -> str:
    """Name the checkout's commit, with "-dirty" after it if files have changed since."""
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    try:
        return subprocess.check_output(command, cwd=ROOT, text=True, stderr=subprocess.PIPE).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def save(model: Model, pedigree: Pedigree, path: Path) -> None:
    """Write JSON, with a line for each feature and for each row of weights."""
    units = {
        name: [len(layer.bias) for layer in network.layers] for name, network in vars(model).items()
    }
    parts = [f'"made": {json.dumps(asdict(pedigree) | {"units": units})}']
    for name, network in vars(model).items():
        features = json.dumps(network.features, indent=0)
        layers = ",\n".join(map(_layer_text, network.layers))
        parts.append(f'"{name}": {{"features": {features},\n"layers": [\n{layers}]}}')
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("{" + ",\n".join(parts) + "}\n", "utf-8")


def _layer_text(layer: Layer) -> str:
    rows = ",\n".join(map(_row_text, layer.weights))
    return f'{{"weights": [\n{rows}],\n"bias": {_row_text(layer.bias)}}}'


def _row_text(row: Floats) -> str:
    return "[" + ",".join(f"{value:zg}" for value in row.astype(float).round(DECIMALS)) + "]"

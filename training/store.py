"""Keeps searched scenes on disk, so that a run resumes and rooms add up from run to run."""

from __future__ import annotations

import ast
import pickle
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from training.library import Library
from training.repertoire import Repertoire
from training.scenes import render
from training.searching import SearchedScene, search

ROOT = Path(__file__).parents[1]
MAKERS = {
    "gcc_phat": "*",
    "rtloc/search": "audible delays echoes evidence grid layout lookup proposals tiling",
    "training": "acoustics ambience chance electronics equipment layouts library paths repertoire "
    "scenes searching sites sounds surroundings truth",
}
"""A change to the code of one of these modules outdates the scenes that were kept."""
ROOMS_TO_A_FIELD = 12
"""A bang crosses a wide field so slowly that its pairs fall into two segments, as in no room."""
PURPOSES = ("fit", "held-out")


@dataclass(frozen=True)
class Ticket:
    """It names one scene of a store."""

    purpose: str
    number: int
    is_field: bool

    @classmethod
    def for_rooms(cls, purpose: str, rooms: int) -> list[Ticket]:
        """List that many rooms, with a field after every few. A longer list begins the same."""
        tickets = []
        for number in range(rooms):
            tickets.append(cls(purpose, number, is_field=False))
            if (number + 1) % ROOMS_TO_A_FIELD == 0:
                tickets.append(cls(purpose, number, is_field=True))
        return tickets


@dataclass(frozen=True)
class Store:
    """The scenes of one seed, one library and one state of the code."""

    folder: Path
    seed: int
    library: Library
    lived_in: float

    @classmethod
    def within(cls, root: Path, seed: int, library: Library, lived_in: float) -> Store:
        recipe = f"{seed} {library.digest} {lived_in} {_code_digest()}"
        folder = root / sha256(recipe.encode()).hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        return cls(folder, seed, library, lived_in)

    def has(self, ticket: Ticket) -> bool:
        return self._path(ticket).exists()

    def make(self, ticket: Ticket) -> None:
        """Render and search a scene. Its file takes its name only when it is whole."""
        seed = [self.seed, PURPOSES.index(ticket.purpose), ticket.number, ticket.is_field]
        scene = render(seed, Repertoire(self.library), self.lived_in, is_field=ticket.is_field)
        unfinished = self._path(ticket).with_suffix(".partial")
        unfinished.write_bytes(pickle.dumps(search(scene)))
        unfinished.replace(self._path(ticket))

    def load(self, ticket: Ticket) -> SearchedScene:
        scene: SearchedScene = pickle.loads(self._path(ticket).read_bytes())
        return scene

    def _path(self, ticket: Ticket) -> Path:
        kind = "field" if ticket.is_field else "room"
        return self.folder / f"{ticket.purpose}-{kind}-{ticket.number}.pickle"


def _code_digest() -> str:
    """Digest the code of the MAKERS, without their comments, docstrings and layout."""
    digest = sha256()
    for folder, modules in MAKERS.items():
        for module in modules.split():
            for path in sorted((ROOT / folder).glob(f"{module}.py")):
                tree = _WithoutDocstrings().visit(ast.parse(path.read_text("utf-8")))
                digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()


class _WithoutDocstrings(ast.NodeTransformer):
    """Drops the statements that are only a text."""

    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node

"""Scores models side by side, on scenes and recordings that none of them was fitted to."""

from collections import defaultdict
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from rtloc.config.tables import DEFAULT_CONFIDENCE
from rtloc.scoring import Figures, Judged, JudgedTake
from rtloc.search.model import Model
from training.measured import Case
from training.ranked import Ranked
from training.store import Store, Ticket
from training.truth import NO_WINDOW
from training.verdicts import verdicts_of

LOWEST_LIMIT = 0.3
"""No answer with less confidence is scored."""
STRICT_WRONG = 0.005
"""Models are also compared at the limit where each errs this often, whatever its calibration."""
COLUMNS = ("Found", "Found at 0.5% wrong", "Wrong", "Stated", "Covered")
SCENES_AT_ONCE = 16


@dataclass(frozen=True)
class _Scored:
    """One scene or recording."""

    groups: list[str]
    takes: dict[str, JudgedTake]
    """Each model's answers, by its name."""


def table(
    pool: Executor,
    models: dict[str, Model],
    store: Store,
    tickets: list[Ticket],
    cases: dict[str, list[Case]],
) -> str:
    """Give a row to each kind of array, of sound and of measured case. Figures are percentages."""
    scored = list(pool.map(partial(_scene, models, store), tickets, chunksize=SCENES_AT_ONCE))
    for group, own in cases.items():
        scored += pool.map(partial(_case, models, group), own)
    members = defaultdict(list)
    for one in scored:
        for group in one.groups:
            members[group].append(one)

    lines = [f"Each cell has {' / '.join(models)}, in percent.", ""]
    lines += [_row(["Held out", "Scenes", *COLUMNS]), "|---" * (2 + len(COLUMNS)) + "|"]
    for group in sorted(members):
        by_model = [_figures([one.takes[name] for one in members[group]]) for name in models]
        cells = [" / ".join(f"{100 * x:.1f}" for x in same) for same in zip(*by_model, strict=True)]
        lines.append(_row([group, str(len(members[group])), *cells]))
    return "\n".join(lines)


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _figures(takes: list[JudgedTake]) -> list[float]:
    """Give one figure for each of the COLUMNS."""
    usual, strict = Figures.of(takes, DEFAULT_CONFIDENCE), Figures.of(takes, _strict_limit(takes))
    return [usual.found, strict.found, usual.wrong, usual.stated, usual.covered]


def _strict_limit(takes: list[JudgedTake]) -> float:
    """Find the lowest limit of confidence at which no more than STRICT_WRONG are wrong."""
    fixes = sorted((fix for take in takes for fix in take.fixes), key=lambda fix: -fix.confidence)
    wrong_so_far = np.cumsum([fix.is_wrong for fix in fixes])
    allowed = np.flatnonzero(wrong_so_far <= STRICT_WRONG * np.arange(1, len(fixes) + 1))
    return fixes[allowed[-1]].confidence if len(allowed) else np.inf


def _case(models: dict[str, Model], group: str, case: Case) -> _Scored:
    takes = {name: case.judged(model, LOWEST_LIMIT) for name, model in models.items()}
    return _Scored([f"measured: {group}"], takes)


def _scene(models: dict[str, Model], store: Store, ticket: Ticket) -> _Scored:
    scene, takes = store.load(ticket), {}
    for name, model in models.items():
        ranked = [Ranked.of(layer, model.ranking) for layer in scene.layers]
        fixes = [fix for layer in ranked if len(layer.heard) for fix in _judged(layer, model)]
        takes[name] = JudgedTake(fixes, scene.windows)
    return _Scored(["all", f"array: {scene.array_kind}", f"sound: {scene.sound_kind}"], takes)


def _judged(layer: Ranked, model: Model) -> list[Judged]:
    confidences = expit(model.confidence(layer.features)[:, 0].astype(float))
    verdicts = verdicts_of(layer, model.precision)
    judged = []
    for row in np.flatnonzero(verdicts.is_accepted & (confidences >= LOWEST_LIMIT)).tolist():
        sources = np.flatnonzero(verdicts.sources[row]).tolist()
        windows = [(source, layer.truth.windows.item(row, source)) for source in sources]
        fix = Judged(
            confidence=confidences.item(row),
            metres=None,
            is_covered=verdicts.is_covered.item(row),
            is_wrong=not sources,
            window=next((window for window in windows if window[1] != NO_WINDOW), None),
        )
        judged.append(fix)
    return judged

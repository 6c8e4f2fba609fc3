"""`rtloc solve`: one line of output for each row of a table."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from pipelines.offline.delay_table import DelayTable
from pipelines.sinks.logs import (
    ADDED_COLUMNS,
    FIRST_COLUMNS,
    csv_lines,
    flattened,
    is_table,
    json_lines,
)
from pipelines.sinks.outputs import open_output, write_all
from pipelines.sinks.ownership import replacing
from pipelines.sinks.terminal import describe
from rtloc.advice.height import HeightCheck
from rtloc.arrays import Floats
from rtloc.config.limits import MOST_MICS
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.estimation.conversion import estimates_of
from rtloc.fixes.fix import Fix
from rtloc.geometry.measurement import Measurement, to_tau
from rtloc.messages.fields import solved_fields, type_of
from rtloc.messages.types import Fields
from rtloc.paper.blind import blind_mle
from rtloc.paper.triangle import MODELS

log = logging.getLogger(__name__)

MOST_WARNINGS = 20
PLACE_FIELDS = ("x", "y", "z", "cov", "z_std")
ESTIMATE_COLUMNS = FIRST_COLUMNS[FIRST_COLUMNS.index("x") :]
LATER_COLUMNS = tuple(column for column in ADDED_COLUMNS if column != "confidence")
"""They follow the user's own columns, which thus keep their places and their names."""


class _Rows:
    """Solves a table in batches, and counts the rows that cannot be read."""

    def __init__(self, table: DelayTable, config: Config, *, with_tau_cov: bool) -> None:
        self._table, self._config, self._with_tau_cov = table, config, with_tau_cov
        self._solver = solver_of(config)
        if not table.has_times:
            # The table is in metres already, so our speed of sound has no part in it.
            self._solver = replace(self._solver, speed_spread=0.0)
        self.bad = 0
        self._heights: HeightCheck | None = HeightCheck(config, self._solver)

    def lines(self, path: Path) -> Iterator[list[Fields]]:
        rows, size = enumerate(self._table.rows), self._solver.batch_rows
        while batch := list(islice(rows, size)):
            lines, solvable, values = [], [], []
            for number, row in batch:
                extra = {
                    title: row.cells.get(key, "").strip()
                    for key, title in self._table.extra.items()
                }
                line: Fields = {"row": number, "best": None, "reason": None, "candidates": []}
                lines.append(line | {"extra": extra})
                try:
                    found = self._table.values_of(row)
                except ValueError as error:
                    self.bad += 1
                    lines[-1] |= {"reason": "input", "error": str(error)}
                    if self.bad <= MOST_WARNINGS:
                        log.warning("%s, line %d (row %d): %s", path, row.line, number, error)
                    continue
                if sum(value == value for value in found) < 3 and self._table.has_times:
                    lines[-1]["reason"] = "channels"
                else:
                    solvable.append(lines[-1])
                    values.append(found)
            if solvable:
                self._solve(np.array(values), solvable)
            yield lines

    def _solve(self, values: Floats, lines: list[Fields]) -> None:
        measured, closure = self._table.measurement_of(values)
        geometry, unbias = self._solver.geometry, self._config.estimate.correct_bias
        outcomes = self._solver.locate(measured)
        if self._heights:
            self._heights.note(measured, outcomes, counts=np.ones(len(measured), bool))
            if advice := self._heights.advice():
                log.warning("%s", advice)
                self._heights = None
        estimates = estimates_of(
            outcomes, measured.heard, geometry, unbias=unbias, with_tau_cov=self._with_tau_cov
        )
        for line, estimate in zip(lines, estimates, strict=True):
            if isinstance(estimate, Fix):
                line |= self._answers(estimate)
            else:
                line["reason"] = estimate.reason
        if geometry.is_papers_case:
            for line, candidates in zip(lines, self._all_models(measured), strict=True):
                line["candidates"] = candidates
        for line, chi2 in zip(lines, [] if closure is None else closure.tolist(), strict=False):
            line["closure"] = chi2

    def _answers(self, fix: Fix) -> Fields:
        best: Fields = {"type": type_of(fix)} | dict.fromkeys(PLACE_FIELDS) | solved_fields(fix)
        if (earth := self._config.earth) and fix.place:
            best |= earth.to_degrees(fix.place.x, fix.place.y)
        first = {key: best.get(key) for key in (*PLACE_FIELDS, "bearing", "chi2", "model")}
        return {"best": best, "candidates": [first, *best["alternatives"]]}

    def _all_models(self, measured: Measurement) -> Iterator[list[Fields]]:
        tau, cov = to_tau(measured.ranges, self._solver.total_cov(measured))
        plan = [mic[:2] for mic in self._config.mics]
        found = blind_mle(tau, plan, cov=cov, significance=self._config.gate.significance)
        columns = vars(found) | {"x": found.xy[..., 0], "y": found.xy[..., 1]}
        lists = {key: column.tolist() for key, column in columns.items() if key != "xy"}
        for row in range(len(tau)):
            candidates = []
            for index, model in enumerate(MODELS):
                candidate = {"model": model} | {key: lists[key][row][index] for key in lists}
                if candidate["kind"] != "interior":
                    candidate |= dict.fromkeys(("cov", "bias", "delta"))
                candidates.append(candidate)
            yield candidates


def solve_table(
    path: Path, config: Config, sigma: float | None, out: Path | None, *, with_tau_cov: bool
) -> None:
    table = DelayTable(path, config, sigma)
    solver = _Rows(table, config, with_tau_cov=with_tau_cov or len(config.channels) <= MOST_MICS)
    total = 0
    with ExitStack() as stack:
        if out:
            stack.enter_context(replacing(out, "solve"))
        file = stack.enter_context(open_output(out, "wb")) if out else sys.stdout.buffer
        if is_table(out):
            theirs = [*table.extra.values()]
            taken = {title.lower() for title in theirs}
            later = [f"estimated_{name}" if name in taken else name for name in LATER_COLUMNS]
            write_all(file, csv_lines([["row", *ESTIMATE_COLUMNS, "reason", *theirs, *later]]))
        render = _as_table if is_table(out) else _as_words if file.isatty() else json_lines
        for lines in solver.lines(path):
            write_all(file, render(lines))
            total += len(lines)
        file.flush()
    if solver.bad == total:
        raise InputError(f"{path} has no row that can be solved; put numbers below its header")
    if table.ends_with_sums:
        log.warning("%s: the last row is the sum of the others; if it is a total, delete it", path)
    if solver.bad:
        log.warning("%d of %d rows could not be read; the rest is solved", solver.bad, total)


def _as_table(lines: list[Fields]) -> bytes:
    return csv_lines(
        [
            line["row"],
            *map(flattened(line["best"] or {}).get, ESTIMATE_COLUMNS),
            line["reason"],
            *line["extra"].values(),
            *map(flattened(line["best"] or {}).get, LATER_COLUMNS),
        ]
        for line in lines
    )


def _as_words(lines: list[Fields]) -> bytes:
    told = (line["best"] or {"type": "rejected", "reason": line["reason"]} for line in lines)
    pairs = zip(lines, told, strict=True)
    return "".join(f"{line['row']:6}  {describe(best)}\n" for line, best in pairs).encode()

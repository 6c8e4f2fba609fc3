"""Solves hypotheses whatever their confidence, to say where a withheld one would have been."""

from dataclasses import dataclass

from rtloc.arrays import Indices
from rtloc.config.schema import Config
from rtloc.estimation.conversion import estimates_of
from rtloc.fixes.fix import Estimate, Fix, Solution
from rtloc.front_end import Heard
from rtloc.search.findings import Ratings
from rtloc.solvers.ignoring import is_ignored


@dataclass(frozen=True)
class SolvedHypothesis:
    """What the solver makes of one hypothesis."""

    confidence: float
    estimate: Estimate
    is_ignored: bool

    @property
    def solution(self) -> Solution | None:
        return self.estimate.best if isinstance(self.estimate, Fix) else self.estimate.solution


def solved_hypotheses(
    ratings: Ratings, rows: Indices, heard: Heard, config: Config
) -> list[SolvedHypothesis]:
    solver = heard.layout.solver
    measured = ratings.measured(rows, heard.layout)
    outcomes = solver.locate(measured)
    unbias = config.estimate.correct_bias
    estimates = estimates_of(outcomes, measured.heard, solver.geometry, unbias=unbias)
    ignored = is_ignored(outcomes, solver.ignored).tolist()
    return list(map(SolvedHypothesis, ratings.confidences[rows].tolist(), estimates, ignored))

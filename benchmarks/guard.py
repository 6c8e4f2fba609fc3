"""Holds the figures of docs/accuracy.md within bounds. CI runs it, and it exits 1 on a miss.

python -m benchmarks.guard [WEIGHTS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product, repeat
from pathlib import Path

from benchmarks.homes import HOMES, ROOMS, judged_by_node
from rtloc.config.tables import DEFAULT_CONFIDENCE
from rtloc.scoring import Figures
from rtloc.search.model import WEIGHTS, load_model


@dataclass(frozen=True)
class Bounds:
    """They lie about two points of found, and half of one of wrong, beside the shipped model's."""

    least_found: float
    most_wrong: float


BOUNDS = {
    "3 on a table": Bounds(least_found=0.89, most_wrong=0.025),
    "3 on stands": Bounds(least_found=0.73, most_wrong=0.033),
    "4, high and low": Bounds(least_found=0.78, most_wrong=0.015),
    "3 on a table, with a fan": Bounds(least_found=0.795, most_wrong=0.036),
    "4 below the ceiling, claps that clip": Bounds(least_found=0.98, most_wrong=0.01),
}
LEAST_COVERED = 0.9
MOST_COVERED = 0.998
"""Ellipses that hold the truth even more often than this are wider than they need be."""


def judged(job, weights):
    name, room = job
    home = HOMES[name]
    return judged_by_node(home, *home.scene(room), DEFAULT_CONFIDENCE, model=load_model(weights))


def misses_of(figures, bounds):
    checks = {
        f"found is under {bounds.least_found:.0%}": figures.found >= bounds.least_found,
        f"wrong is over {bounds.most_wrong:.1%}": figures.wrong <= bounds.most_wrong,
        f"covered is under {LEAST_COVERED:.0%}": figures.covered >= LEAST_COVERED,
        f"covered is over {MOST_COVERED:.1%}": figures.covered <= MOST_COVERED,
    }
    return [miss for miss, holds in checks.items() if not holds]


def main(weights=WEIGHTS):
    jobs = list(product(BOUNDS, range(len(ROOMS))))
    with ProcessPoolExecutor() as pool:
        results = dict(zip(jobs, pool.map(judged, jobs, repeat(Path(weights))), strict=True))
    has_missed = False
    for name, bounds in BOUNDS.items():
        got = Figures.of([results[name, room] for room in range(len(ROOMS))], DEFAULT_CONFIDENCE)
        misses = misses_of(got, bounds)
        has_missed |= bool(misses)
        figures = f"found {got.found:.1%}, wrong {got.wrong:.1%}, covered {got.covered:.1%}"
        print(f"{name}: {figures}: {'; '.join(misses) or 'ok'}")
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

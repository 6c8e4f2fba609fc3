"""`make train`: renders and searches rooms, and then fits ranking, precision and confidence."""

import argparse
import logging
import sys
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rtloc.errors import RtlocError
from rtloc.search.model import WEIGHTS, Model
from training.examples import Ranked, confidence_examples, precision_examples, ranking_examples
from training.fitting import save
from training.networks import fit_confidence, fit_precision, fit_ranking
from training.searching import Searched, search
from training.sounds import require_speech

REPORT_EVERY = 200
ROOMS_AT_ONCE = 16
ROOMS_TO_A_FIELD = 8
"""A bang crosses a wide field so slowly that its pairs fall into two segments, as in no room."""
BEGAN = time.monotonic()


def say(news: str) -> None:
    print(f"{(time.monotonic() - BEGAN) / 60:4.1f} min: {news}", flush=True)


def search_rooms(pool: Executor, seed: int, rooms: int, lived_in: float) -> list[Searched]:
    scenes = []
    seeds = [[seed, room] for room in range(rooms)]
    for number, layers in enumerate(pool.map(partial(search, lived_in=lived_in), seeds), start=1):
        scenes += layers
        if number % REPORT_EVERY == 0:
            say(f"searched {number} of {rooms} rooms")
    return scenes


def search_fields(pool: Executor, seed: int, rooms: int) -> list[Searched]:
    seeds = [[seed, rooms + field] for field in range(rooms // ROOMS_TO_A_FIELD)]
    fields = pool.map(partial(search, lived_in=0, is_field=True), seeds)
    scenes = [scene for layers in fields for scene in layers]
    say(f"searched {len(seeds)} fields")
    return scenes


def fit_model(pool: Executor, scenes: list[Searched]) -> Model:
    """Fit each network on what the ones before it make of the scenes."""
    each = partial(pool.map, chunksize=ROOMS_AT_ONCE)
    rng = np.random.default_rng(0)
    ranking = fit_ranking([ranking_examples(scene, rng) for scene in scenes])
    say("fitted the ranking")

    ranked = [room for room in each(partial(Ranked.of, ranking=ranking), scenes) if len(room.heard)]
    # A shift that lasts is for `array.position_std` to admit to, and must not count twice.
    unshifted = [room for room in ranked if not room.has_shifted_peaks]
    precision = fit_precision(list(each(precision_examples, unshifted)))
    say("fitted the precision")

    marked = each(partial(confidence_examples, precision=precision), ranked)
    confidence = fit_confidence(list(marked))
    say("fitted the confidence")
    return Model(ranking, confidence, precision)


def main() -> int:
    parser = argparse.ArgumentParser(description="Fit the search's model to simulated rooms.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rooms", type=int, default=4000)
    parser.add_argument(
        "--lived-in", type=float, default=0.35, help="the share with a fan or music"
    )
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    # Each call of `fit` is meant to be a single pass.
    warnings.simplefilter("ignore", ConvergenceWarning)
    try:
        require_speech()
        with ProcessPoolExecutor(
            mp_context=get_context("spawn"), initializer=logging.disable
        ) as pool:
            scenes = search_rooms(pool, options.seed, options.rooms, options.lived_in)
            scenes += search_fields(pool, options.seed, options.rooms)
            model = fit_model(pool, scenes)
    except RtlocError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    save(model, options.out)
    say(f"wrote {options.out}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

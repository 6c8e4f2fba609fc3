"""`make train`: render rooms and search them, then fit ranking, precision and confidence in turn.

A sixth of the rooms is held out of the fits. It calibrates the confidence, and such sixths set the
scale of the errors.
"""

import argparse
import time
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from rtloc.arrays import Floats
from rtloc.search.model import WEIGHTS, Model, Network
from training.examples import Led, Searched, search
from training.fitting import fitted, save, shifted

FOLDS = 6
SAMPLED = 0.5
"""The share of proposals that the ranking is fitted to. Neighbouring runs say much the same."""
LEAST_ERROR = 0.001
"""Lags: the renderer's own error."""

Examples = tuple[Floats, Floats]
"""Features, and what is to be told from them."""


def _split(rooms: Iterable[Examples], fold: int = 0) -> list[Examples]:
    """Those to fit to, and those held out."""
    listed = [room for room in rooms if len(room[0])]
    parts = [room for n, room in enumerate(listed) if n % FOLDS != fold], listed[fold::FOLDS]
    return [_joined(part) for part in parts]


def _joined(rooms: list[Examples]) -> Examples:
    features, targets = zip(*rooms, strict=True)
    return np.concatenate(features), np.concatenate(targets)


def fit_ranking(scenes: list[Searched]) -> Network:
    rng = np.random.default_rng(0)

    def examples(scene: Searched) -> Examples:
        kept = scene.proposals.is_new & (rng.random(scene.proposals.is_new.shape) < SAMPLED)
        return scene.evidence.features[kept], scene.is_best()[kept]

    return fitted(*_split(map(examples, scenes))[0], (64, 32), 0.05)


def fit_precision(rooms: Iterable[Examples]) -> Network:
    """A few rooms have most of the large errors, so each sixth is held out in turn."""
    listed = [(f, (errors + LEAST_ERROR).astype(np.float32)) for f, errors in rooms if len(f)]

    def excess(network: Network, features: Floats, errors: Floats) -> Floats:
        told = network(features)
        over: Floats = (np.log(errors) - told)[np.arange(len(told)), told.argmin(1)]
        return over

    def fit(examples: Examples) -> Network:
        """Levelled on its own examples, so that all fits differ alike from unseen ones."""
        network = fitted(*examples, (48, 24), 0.2)
        return shifted(network, np.quantile(excess(network, *examples), 0.95))

    folds = (_split(listed, fold) for fold in range(min(FOLDS, len(listed))))
    unseen = np.concatenate([excess(fit(fitting), *held) for fitting, held in folds])
    # 95% of errors are to be within the 95% limit for two degrees of freedom, which a position has.
    return shifted(fit(_joined(listed)), np.quantile(unseen, 0.95) - np.log(5.991 / 2) / 2)


def fit_confidence(rooms: Iterable[Examples]) -> Network:
    fitting, (held, right) = _split(rooms)
    network = fitted(*fitting, (96, 48), 0.15)
    # Platt's scaling, on the answers that are likely enough for anyone to publish them.
    logits = network(held)[:, 0]
    # One made-up answer of each kind lets a short trial run get through.
    likely = np.append(logits[logits > 0], [-1, 1])
    right = np.append(right[logits > 0], [False, True])
    line = LogisticRegression().fit(likely[:, None], right)
    return shifted(network, line.intercept_.item(), line.coef_.item())


def train(seed: int, rooms: int, out: Path) -> None:
    began = time.monotonic()

    def say(news: str) -> None:
        print(f"{(time.monotonic() - began) / 60:4.1f} min: {news}", flush=True)

    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        scenes = []
        for number, scene in enumerate(pool.map(search, [[seed, n] for n in range(rooms)]), 1):
            scenes += [scene] if scene else []
            if number % 200 == 0:
                say(f"searched {number} of {rooms} rooms")
        ranking = fit_ranking(scenes)
        say("fitted the ranking")
        led = list(pool.map(partial(Led.of, ranking=ranking), scenes, chunksize=16))
        led = [room for room in led if len(room.features)]
        # A shift that lasts is for `array.position_std` to admit to, and must not count twice.
        unshifted = [room for room in led if not room.has_shifted_peaks]
        precision = fit_precision(pool.map(Led.precision_examples, unshifted, chunksize=16))
        say("fitted the precision")
        examples = partial(Led.confidence_examples, precision=precision)
        confidence = fit_confidence(pool.map(examples, led, chunksize=16))
    save(Model(ranking, confidence, precision), out)
    say(f"fitted the confidence, and wrote {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fit the search's model to simulated rooms.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rooms", type=int, default=4000)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    train(**vars(parser.parse_args()))

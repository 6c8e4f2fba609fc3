"""`make train`: searches rooms, fits a model to them, and sets it beside the shipped one."""

import argparse
import logging
import os
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from rtloc.errors import InputError, RtlocError
from rtloc.search.model import WEIGHTS, Model, load_model
from training import comparison, stored_examples
from training.library import Library
from training.measured import read_cases
from training.networks import fit_confidence, fit_precision, fit_ranking
from training.sounds import require_speech
from training.store import Store, Ticket
from training.weights import Pedigree, save

REPORT_EVERY = 500
"""The search says how far it is after this many scenes."""
SCENES_AT_ONCE = 16
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
BEGAN = time.monotonic()


def say(news: str) -> None:
    print(f"{(time.monotonic() - BEGAN) / 60:4.1f} min: {news}", flush=True)


def search_missing(pool: Executor, store: Store, tickets: list[Ticket]) -> None:
    missing = [ticket for ticket in tickets if not store.has(ticket)]
    say(f"{len(tickets) - len(missing)} of {len(tickets)} scenes are in {store.folder}")
    for number, _ in enumerate(pool.map(store.make, missing), start=1):
        if number % REPORT_EVERY == 0 or number == len(missing):
            say(f"searched {number} of the other {len(missing)}")


def fit_model(pool: Executor, store: Store, tickets: list[Ticket], width: int) -> Model:
    """Fit each network on what the ones before it make of the scenes."""
    each = partial(pool.map, chunksize=SCENES_AT_ONCE)
    ranking = fit_ranking(list(each(partial(stored_examples.for_ranking, store), tickets)))
    say("fitted the ranking")

    for_precision = partial(stored_examples.for_precision, store, ranking)
    precision = fit_precision(list(each(for_precision, tickets)))
    say("fitted the precision")

    for_confidence = partial(stored_examples.for_confidence, store, ranking, precision)
    confidence = fit_confidence(list(each(for_confidence, tickets)), width)
    say("fitted the confidence")
    return Model(ranking, confidence, precision)


def train(options: argparse.Namespace) -> None:
    require_speech()
    if options.out.resolve() == WEIGHTS.resolve():
        raise InputError("--out names the shipped weights; give --ship to replace those")
    if options.held_out < 1:
        raise InputError("--held-out is below 1, so nothing could be scored; raise it")
    cases = read_cases(options.measured) if options.measured else {}
    library = Library.of(options.sounds)
    store = Store.within(options.store, options.seed, library, options.lived_in)
    fitted = Ticket.for_rooms("fit", options.rooms)
    held_out = Ticket.for_rooms("held-out", options.held_out)
    pedigree = Pedigree.of(store, fitted)

    # The scenes have faults on purpose, and the node would warn of each.
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=logging.disable) as pool:
        search_missing(pool, store, held_out + fitted)
        save(fit_model(pool, store, fitted, options.width), pedigree, options.out)
        say(f"wrote {options.out}")
        models = {"shipped": load_model(), "new": load_model(options.out)}
        print(comparison.table(pool, models, store, held_out, cases))
    if options.ship:
        WEIGHTS.write_bytes(options.out.read_bytes())
        say(f"replaced {WEIGHTS}")


def main() -> int:
    parser = argparse.ArgumentParser(description="Fit the search's model to simulated rooms.")
    add = parser.add_argument
    add("--seed", type=int, default=0)
    add("--rooms", type=int, default=12_000)
    add("--held-out", type=int, default=900, help="further rooms, which are only scored")
    add("--lived-in", type=float, default=0.42, help="the share with a fan or music")
    add("--width", type=int, default=128, help="the units in the confidence's first layer")
    add("--sounds", type=Path, help="a folder with voices, events, appliances and music")
    add("--measured", type=Path, help="a folder of measured cases, which are only scored")
    add("--store", type=Path, default=CACHE / "rtloc-training", help="where scenes are kept")
    add("--out", type=Path, default=Path("build/weights.json"))
    add("--ship", action="store_true", help="also replace the shipped weights")
    try:
        train(parser.parse_args())
    except (RtlocError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; the same command goes on from here", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())

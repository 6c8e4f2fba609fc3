"""How true a survey is in random rooms, with and without anchors, and how long it takes.

python -m benchmarks.survey [ROOMS [FIRST_SEED]]
"""

import logging
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import soundfile

from benchmarks.processes import config_file, start
from pipelines.cli.main import run
from rtloc.config.files import load_config
from tests.rooms import CHI2_95, Scene, listen, mahalanobis, of_type
from tests.snaps import HIGH, LOW, anchor_flags, error_of, guessed, random_mics, snapped

HONEST = 2.5
"""An error counts as stated if it is within this many times that."""
TALKERS = 4
ANCHORS = 3


@dataclass(frozen=True)
class Surveyed:
    """One room's result. Its errors are RMS metres of a coordinate."""

    shape_error: float
    stated: float
    room_error: float
    held: np.ndarray
    """For each fix of some talkers, whether its ellipse holds the truth in the room's axes."""


def command(scene, folder):
    soundfile.write(wav := Path(folder, "snaps.wav"), scene.audio, scene.rate, "PCM_24")
    guess = config_file(folder, guessed(scene))
    return ["survey", str(wav), "-c", str(guess), "--out", f"{folder}/found.toml"]


def room(seed, anchor_count):
    """It gives the error's line if the survey is refused."""
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(seed)
    mics = random_mics(rng, rng.choice([3, 4, 4, 6]))
    stand_off, rt60 = rng.uniform(0.02, 0.06), rng.uniform(0.2, 0.5)
    spots = np.column_stack(
        [rng.uniform(LOW, HIGH, (TALKERS, 3))[:, :2], rng.uniform(1.1, 1.75, TALKERS)]
    )
    anchors = random_mics(rng, anchor_count).round(2)
    scene = snapped(mics, rng.integers(2**32), stand_off, claps=5, rt60=rt60, anchors=anchors)
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(None):
        with redirect_stderr(StringIO()) as said:
            if run([*command(scene, folder), *anchor_flags(anchors)]):
                return f"Seed {seed}, {len(mics)} microphones: {said.getvalue().strip()}"
        found = load_config(f"{folder}/found.toml")

    talk = Scene(mics.tolist(), rt60, seed=rng.integers(2**32)).talk(spots)
    messages = listen(talk.audio, talk.rate, found.model_dump(exclude_unset=True))
    fixes = of_type(messages, "position")
    return Surveyed(
        shape_error=error_of(found, mics),
        stated=found.array.position_std,
        room_error=np.sqrt(np.mean((found.mics - mics)[:, :2] ** 2)),
        held=mahalanobis(talk.errors(fixes), fixes) < CHI2_95 if fixes else np.zeros(0, bool),
    )


def report(name, results):
    rooms = [result for result in results if isinstance(result, Surveyed)]
    errors = np.array([one.shape_error for one in rooms])
    stated = np.array([one.stated for one in rooms])
    held = np.concatenate([one.held for one in rooms])
    print(
        f"{name}: {len(rooms)} of {len(results)} rooms surveyed. The shape errs by "
        f"{100 * np.median(errors):.1f} cm in the median, where {100 * np.median(stated):.1f} cm "
        f"is stated; {np.mean(errors < HONEST * stated):.0%} are within {HONEST} times that. In "
        f"the room's axes it errs by {100 * np.median([one.room_error for one in rooms]):.1f} cm, "
        f"and {held.mean():.1%} of {len(held)} ellipses hold the truth."
    )
    print(*(f"  {result}" for result in results if isinstance(result, str)), sep="\n")


def main(rooms=30, first_seed=0):
    seeds = range(int(first_seed), int(first_seed) + int(rooms))
    with ProcessPoolExecutor() as pool:
        for name, count in (("Without anchors", 0), ("With anchors", ANCHORS)):
            report(name, list(pool.map(partial(room, anchor_count=count), seeds)))
    scene = snapped(random_mics(np.random.default_rng(0), 8), 1, claps=66, rt60=0.2, rate=48000)
    with tempfile.TemporaryDirectory() as folder:
        words, began = command(scene, folder), time.monotonic()
        assert start(*words, stdout=DEVNULL, stderr=DEVNULL).wait() == 0
    print(f"A minute of eight channels at 48 kHz takes {time.monotonic() - began:.1f} s.")


if __name__ == "__main__":
    main(*sys.argv[1:])

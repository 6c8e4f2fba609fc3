"""How true the error is that `rtloc survey` states, in random rooms, and how long it takes.

python -m benchmarks.survey [ROOMS]
"""

import logging
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import soundfile

from benchmarks.processes import config_file, start
from pipelines.cli.main import run
from rtloc.config.files import load_config
from tests.snaps import error_of, guessed, random_mics, snapped

HONEST = 2.5
"""An error counts as stated if it is within this many times that."""


def command(scene, folder):
    soundfile.write(wav := Path(folder, "snaps.wav"), scene.audio, scene.rate, "PCM_24")
    guess = config_file(folder, guessed(scene))
    return ["survey", str(wav), "-c", str(guess), "--out", f"{folder}/found.toml"]


def room(seed):
    """The true and the stated error in metres, or NaN if the survey is refused."""
    logging.disable()
    rng = np.random.default_rng(seed)
    mics = random_mics(rng, rng.choice([3, 4, 4, 6]))
    scene = snapped(mics, seed, rng.uniform(0.02, 0.07), claps=5, rt60=rng.uniform(0.2, 0.5))
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(None):
        if run(command(scene, folder)):
            return np.nan, np.nan
        found = load_config(f"{folder}/found.toml")
    return error_of(found, mics), found.array.position_std


def main(rooms=40):
    with ProcessPoolExecutor() as pool:
        results = np.array(list(pool.map(room, range(int(rooms)))))
    errors, stated = results[np.isfinite(results).all(axis=1)].T
    print(
        f"{len(errors)} of {rooms} rooms surveyed. Median error {100 * np.median(errors):.1f} cm, "
        f"stated {100 * np.median(stated):.1f} cm; {np.mean(errors < HONEST * stated):.0%} within "
        f"{HONEST} times the stated."
    )
    scene = snapped(random_mics(np.random.default_rng(0), 8), 0, claps=66, rt60=0.2, rate=48000)
    with tempfile.TemporaryDirectory() as folder:
        words, began = command(scene, folder), time.monotonic()
        assert start(*words, stdout=DEVNULL, stderr=DEVNULL).wait() == 0
    print(f"A minute of eight channels at 48 kHz takes {time.monotonic() - began:.1f} s.")


if __name__ == "__main__":
    main(*sys.argv[1:])

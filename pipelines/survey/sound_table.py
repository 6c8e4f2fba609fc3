"""Reads the sounds of a survey from a table of arrival times."""

import logging
from pathlib import Path

import numpy as np

from pipelines.tables import Row, read_table
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.survey.sounds import NOWHERE, Sounds, sounds_at

log = logging.getLogger(__name__)


def read_sounds(path: Path, config: Config) -> Sounds:
    """Read the columns toa0, toa1 and so on, in seconds, and `beside` if there is one."""
    keys = [f"toa{mic}" for mic in range(len(config.mics))]
    table = read_table(path, lambda found: "toa0" in found, "toa0,toa1,toa2,...")
    given = [key for key in table.titles if key.startswith("toa") and key[3:].isdigit()]
    if set(given) != set(keys):
        raise InputError(
            f"{path} has {len(given)} columns of arrival times; for the {len(keys)} microphones "
            f"of {config.origin}, give {keys[0]} to {keys[-1]}"
        )
    arrivals, beside = [], []
    for row in table.rows:
        try:
            times, mic = _arrivals_in(row, keys), _beside_in(row, len(keys))
        except ValueError as error:
            log.warning("%s, line %d: %s", path, row.line, error)
            continue
        arrivals.append(times)
        beside.append(mic)
    if not arrivals:
        raise InputError(f"{path} has no sounds; add a row of arrival times for each, in seconds")
    return sounds_at(np.array(arrivals), np.array(beside), config)


def _arrivals_in(row: Row, keys: list[str]) -> Floats:
    times = np.array(row.moments(keys), float)
    if np.isfinite(times).sum() < 2:
        raise ValueError("it has fewer than two arrival times; fill them in")
    from_first: Floats = times - np.nanmin(times)
    return from_first


def _beside_in(row: Row, mics: int) -> int:
    mic = row.number_or_none("beside")
    if mic is None:
        return NOWHERE
    if mic not in range(mics):
        raise ValueError(f"beside is {mic:g}; give a microphone from 0 to {mics - 1}, or nothing")
    return int(mic)

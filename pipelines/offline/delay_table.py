"""The three kinds of table that `rtloc solve` reads, as measurements."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.tables import Row, read_table
from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.errors import InputError
from rtloc.geometry.measurement import Measurement
from rtloc.paper.reduction import closure_chi2, reduce_pairs

COVARIANCE = ("s11", "s12", "s22")
TRIANGLE = np.array([[-1, -1, 0], [1, 0, -1], [0, 1, 1]])
"""Three ranges times this are τ10, τ20 and τ21."""
LARGEST = 1e8
"""No value in a table is larger than this many metres."""
SMALLEST_SIGMA = 1e-9
"""No deviation is smaller than this many metres."""


class DelayTable:
    """Knows which columns hold the measurement, and what their noise is."""

    def __init__(self, path: Path, config: Config, sigma: float | None) -> None:
        table = read_table(
            path, lambda keys: bool(keys & {"tau10", "toa0"}), "tau10,tau20 or toa0,toa1,toa2,..."
        )
        mics, keys = len(config.mics), table.titles
        self._speed, self._offsets = config.speed, np.array(config.offsets)
        self._wind = np.array(config.wind_offsets)
        self.has_times = "tau10" not in keys
        if self.has_times:
            self._keys = [f"toa{mic}" for mic in range(mics)]
        else:
            self._keys = [f"tau{mic}0" for mic in range(1, mics)]
        self._closes = mics == 3 and "tau21" in keys and not self.has_times
        self._has_cov = mics == 3 and not self.has_times and bool(keys.keys() & set(COVARIANCE))
        self._has_cov &= not self._closes
        if self._closes:
            self._keys.append("tau21")
        if self._has_cov:
            self._keys += COVARIANCE

        surplus = [
            key for key in keys if re.fullmatch(r"toa\d+" if self.has_times else r"tau\d+0", key)
        ]
        if wrong := [
            key for key in [*self._keys, *surplus] if (key in keys) != (key in self._keys)
        ]:
            raise InputError(
                f"{path} {'has a' if wrong[0] in keys else 'lacks the'} column {wrong[0]}; for the "
                f"{mics} microphones of {config.origin}, give {self._keys[0]} to {self._keys[-1]}"
            )
        if not self._has_cov and not SMALLEST_SIGMA < (sigma or 0) < LARGEST:
            raise InputError(f"the noise of {path} is unknown; give --sigma in metres, like 0.005")
        self._variance = (sigma or 0) ** 2
        self.rows = table.rows
        self._sums, self._summed = np.zeros(len(self._keys)), 0
        self.ends_with_sums = False
        """Whether the latest row is the sum of those above it, as a spreadsheet's totals are."""
        self.extra = {key: title for key, title in keys.items() if key not in self._keys}

    def values_of(self, row: Row) -> list[float]:
        """In metres; NaN where a microphone heard nothing. Raises ValueError for a bad row."""
        self._add_up([row.seconds_or_none(key) or 0.0 for key in self._keys])
        if self.has_times:
            times = row.moments(self._keys)
            first = min((time for time in times if time is not None), default=0)
            values = [np.nan if time is None else (time - first) * self._speed for time in times]
        else:
            values = [row.number(key) for key in self._keys]
        if any(abs(value) > LARGEST for value in values):
            raise ValueError("a value is absurdly large; check the units")
        if self._has_cov:
            s11, s12, s22 = values[2:]
            if min(s11, s22) < SMALLEST_SIGMA**2 or s12 * s12 >= s11 * s22 * (1 - 1e-12):
                raise ValueError("s11, s12, s22 are not positive definite; give variances in m²")
        return values

    def _add_up(self, cells: list[float]) -> None:
        is_sum = self._summed > 2 and all(cells) and np.allclose(cells, self._sums, 1e-7, 0)
        self.ends_with_sums = bool(is_sum)
        if max(map(abs, cells)) < LARGEST**2:
            self._sums, self._summed = self._sums + cells, self._summed + 1

    def measurement_of(self, values: Floats) -> tuple[Measurement, Floats | None]:
        """Also the closure's χ², where there are three delays."""
        measured, closure = self._as_written(values)
        offsets = self._offsets if self.has_times else self._wind
        return replace(measured, ranges=(measured.ranges - offsets) * measured.heard), closure

    def _as_written(self, values: Floats) -> tuple[Measurement, Floats | None]:
        count, width = values.shape
        noise = np.broadcast_to(self._variance * np.eye(width), (count, width, width))
        if self.has_times:
            heard = ~np.isnan(values)
            return Measurement(np.where(heard, values, 0), noise, heard), None
        if self._closes:
            given = values, noise.diagonal(0, 1, 2), TRIANGLE
            measured = reduce_pairs(*given, np.ones((count, 3), bool))
            return measured, closure_chi2(*given, measured.ranges)
        if self._has_cov:
            return Measurement.of_tau(values[:, :2], values[:, [[2, 3], [3, 4]]]), None
        return Measurement.of_tau(values, noise), None

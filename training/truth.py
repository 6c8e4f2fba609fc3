"""Where a scene's sources really were, and whether a set of arrivals is the direct sound of one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Indices, Mask
from rtloc.scoring import WINDOW
from rtloc.search.layout import Layout
from training.scenes import Scene, Source
from training.sites import SWAY

DIRECT = 0.07
"""An arrival is the direct sound's if it is within this many metres of that."""
DIRECT_LAGS = 4
"""On a coarse grid, the limit is this many lags."""
DIRECT_APERTURES = 1 / 6
"""For a small array, it is this share of the aperture."""
LINGERS = 0.4
"""A sound counts as present for this many seconds after it was last audible."""
NO_WINDOW = -1
ABSENT = 1e3
"""The error, in metres, of any arrival against a source that is not sounding."""
OUTVOTING_SHARE = 0.6
"""With this share of direct arrivals, the solver drops the other ones."""
OUTVOTING_MICS = 5
"""It needs at least this many of them to do so."""


@dataclass(frozen=True)
class Truth(Rows):
    """Each source at n moments. Each field is (n, sources, ...).

    One more source, which never sounds, keeps that axis from being empty.
    """

    places: Floats
    ranges: Floats
    """To each usable microphone, as they seem at the configured speed of sound."""
    present: Mask
    walking: Mask
    is_ambience: Mask
    windows: Indices
    """The number of the `loud_windows` that each moment is in, or NO_WINDOW."""

    @classmethod
    def at(cls, scene: Scene, layout: Layout, samples: Floats) -> Truth:
        site, times = scene.site, samples / scene.rate
        step = layout.plan.step / scene.rate
        shape = (len(times), len(scene.sources) + 1)
        places = np.zeros((*shape, 3))
        present, walking = np.zeros(shape, bool), np.zeros(shape, bool)
        windows = np.full(shape, NO_WINDOW)
        for index, source in enumerate(scene.sources):
            distance = norm(source.emitter.place_at(times) - site.mics.mean(axis=0), axis=1)
            emitted = times - distance / site.speed
            places[:, index] = source.emitter.place_at(emitted)
            present[:, index] = source.sounded(emitted - step - LINGERS, times + step)
            window = (emitted // WINDOW).astype(int)
            is_loud = np.isin(window, loud_windows(source, scene))
            windows[is_loud, index] = window[is_loud]
            walking[:, index] = source.emitter.pace > SWAY
        ranges = (
            norm(places[:, :, None] - site.mics[layout.mics], axis=3) * layout.speed / site.speed
        )
        is_ambience = [source.is_ambience for source in scene.sources] + [False]
        return cls(places, ranges, present, walking, np.broadcast_to(is_ambience, shape), windows)

    def errors(self, ranges: Floats, heard: Mask) -> tuple[Floats, Indices]:
        """Compare K sets of ranges (n, K, mics) at each moment with the source that fits best.

        It returns the errors, which are NaN where not `heard`, and that source, (n, K).
        """
        gaps = ranges[:, :, None] - self.ranges[:, None]
        gaps = np.where(heard[:, :, None], gaps, np.nan)
        gaps -= _median(gaps)[..., None]
        gaps += np.where(self.present, 0, ABSENT)[:, None, :, None]
        misfit = np.nansum(np.log1p(abs(gaps) / DIRECT), axis=-1)
        source = misfit.argmin(axis=-1)
        return np.take_along_axis(gaps, source[..., None, None], axis=2)[:, :, 0], source


def loud_windows(source: Source, scene: Scene) -> Indices:
    """Number the quarter-seconds of a scene in which a source is to be found. Ambience has none."""
    is_within = source.loud_times < len(scene.audio) / scene.rate
    times = source.loud_times[is_within & (not source.is_ambience)]
    return np.unique((times // WINDOW).astype(int))


def direct_limit(layout: Layout) -> float:
    """Give the metres within which an arrival at this array is the direct sound's."""
    for_array = max(DIRECT_APERTURES * layout.solver.geometry.aperture, layout.lag)
    for_grid = max(DIRECT, DIRECT_LAGS * layout.lag)
    return min(for_array, for_grid)


def is_direct(errors: Floats, layout: Layout) -> Mask:
    """Tell from errors (..., mics) whether the solver would be left with direct arrivals."""
    heard = np.isfinite(errors).sum(axis=-1)
    right = (abs(errors) < direct_limit(layout)).sum(axis=-1)
    outvoting = np.maximum(OUTVOTING_SHARE * heard, OUTVOTING_MICS)
    direct: Mask = right >= np.minimum(heard, outvoting)
    return direct


def _median(values: Floats) -> Floats:
    """Take the lower median along the last axis, without NaN, much faster than `nanmedian`."""
    middle = (np.isfinite(values).sum(axis=-1, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(values), middle, axis=-1)[..., 0]

"""What speaks for and against each proposal, as numbers that mean the same for any array."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gcc_phat.correlation import MEMORIES, Curves
from rtloc.arrays import Floats, Mask
from rtloc.search.echoes import CLOSE, close_echoes
from rtloc.search.grid import Grid
from rtloc.search.layout import Layout
from rtloc.search.lookup import z_at
from rtloc.search.proposals import KIN, PEAK_WIDTH, Proposals

HEARD = 3.0
"""The z-score, over all its pairs, from which a microphone counts as hearing the sound."""

STRENGTH = {
    "weakest": "the z-score of the microphone whose pairs are lowest",
    "needed": "that of the last microphone that a fix needs: the third, or half of them",
    "strongest": "that of the best microphone",
    "mean": "the mean z-score of all pairs",
    "weakest_pair": "the lowest z-score of any pair",
    "share": "the pairs' mean height against each one's highest peak",
    "weakest_share": "the same for the microphone that has the least",
    "lead": "the mean z-score's lead over that of the best other proposal",
}
KINSHIP = {
    "earlier_kin": "the height of the best proposal that is this one with some arrivals earlier",
    "later_kin": "the same with some arrivals later",
    "longer_kin": "the same with all lags longer: an echo off the floor or ceiling shortens them",
    "shorter_kin": "the same with all lags shorter",
}
CONTEXT = {
    "typical_misfit": "how far the median arrival is from fitting a place, against the survey",
    "worst_misfit": "the same for the worst microphone that hears",
    "strayed": "how far the peaks are from their cell's, against the window",
    "repeats": "how many of the run's proposals have the same peaks",
    "heard": "the share of microphones that hear",
    "spread": "the largest lag: electrical noise has none",
    "spread_share": "the same against the array's size, which is low for a sound from above",
    "nearest": "the range to the nearest microphone",
    "furthest": "the range to the furthest one",
    "border": "the distance from the place to the region's border",
    "dilution": "how far the place moves when an arrival errs by a lag",
    "mics_border": "the same for the microphones",
    "microphones": "their number",
    "spare": "how many more there are than the place has unknowns",
    "aperture": "the array's size in lags",
    "window": "how far a peak may be from its cell's",
    "gives_range": "whether the array gives positions",
    **{f"onset_{n}": f"how suddenly the sound rose, in memory {n}" for n in MEMORIES},
    **{f"level_{n}": f"the run's power against that of memory {n}" for n in MEMORIES[1:]},
}
FEATURES = (
    *(f"{name}_{memory}" for name in STRENGTH for memory in MEMORIES),
    *CLOSE,
    *(f"{name}_{memory}" for name in KINSHIP for memory in MEMORIES),
    *CONTEXT,
)
"""In order. A digit is a memory."""


@dataclass(frozen=True)
class Evidence:
    """Each field is (runs, proposals, ...)."""

    features: Floats
    heard: Mask
    """(..., mics)."""
    support: Floats
    """The z-score of the newest run alone, over all pairs."""


def weigh(curves: Curves, proposals: Proposals, layout: Layout, grid: Grid) -> Evidence:
    z = z_at(curves.z, proposals.lags[:, None])
    by_mic = z @ layout.means
    score = by_mic.max(1) * np.sqrt(layout.degrees)
    heard = score >= np.minimum(np.sort(score)[..., -3:-2], HEARD)
    groups = (
        _strength(z, by_mic, curves.highest, proposals, layout),
        close_echoes(curves.z, proposals.lags, heard, layout),
        _kin(z, proposals),
        _context(curves, proposals, heard, layout, grid),
    )
    support = z[:, 0].sum(-1) / z.shape[-1] ** 0.5
    return Evidence(np.concatenate(groups, -1), heard, support)


def _strength(
    z: Floats, by_mic: Floats, highest: Floats, proposals: Proposals, layout: Layout
) -> Floats:
    """`z` is (runs, memories, proposals, pairs)."""
    ranked, mean = np.sort(by_mic), z.sum(-1) / z.shape[-1]
    shares = (z / np.maximum(highest[:, :, None], 1)) @ layout.means
    rival = np.where(proposals.alike[:, None] < 1 - KIN, mean[:, :, None], 0).max(-1)
    columns = (
        ranked[..., 0],
        ranked[..., -max(len(layout.mics) // 2, 3)],
        ranked[..., -1],
        mean,
        z.min(-1),
        4 / shares.shape[-1] * shares.sum(-1),
        4 * shares.min(-1),
        mean - rival,
    )
    # The inverse hyperbolic sine keeps a dry room's huge scores within what the model has seen.
    features: Floats = np.arcsinh(np.concatenate(columns, 1).swapaxes(1, 2) / 2)
    return features


def _kin(z: Floats, proposals: Proposals) -> Floats:
    """Two sets of arrivals are compared with their median difference taken as none."""
    gaps = np.sort(proposals.arrivals[:, None] - proposals.arrivals[:, :, None])
    mics = gaps.shape[-1]
    low, high = gaps[..., (mics - 1) // 2], gaps[..., mics // 2]
    earlier, later = low - gaps[..., 0] > PEAK_WIDTH, gaps[..., -1] - high > PEAK_WIDTH
    related = (high - low < PEAK_WIDTH) & (proposals.alike > 0.2)
    products = proposals.lags @ proposals.lags.mT
    lengths = np.sqrt(products.diagonal(0, 1, 2))
    parallel = (products > 0.97 * lengths[:, None] * lengths[..., None]) & (proposals.alike < 0.85)
    longer = lengths[:, None] > lengths[..., None]
    shifted = earlier & ~later & related, later & ~earlier & related
    kinds = np.array([*shifted, parallel & longer, parallel & ~longer]).transpose(1, 2, 0, 3)
    height = np.maximum(z.sum(-1) / z.shape[-1], 1)
    best = (kinds[:, :, :, None] * height[:, None, None]).max(-1)
    features: Floats = np.minimum(best / height.mT[:, :, None], 2).reshape(*best.shape[:2], -1)
    return features


def _context(
    curves: Curves, proposals: Proposals, heard: Mask, layout: Layout, grid: Grid
) -> Floats:
    cells, mics, solver = proposals.cells, len(layout.mics), layout.solver
    gap = proposals.arrivals - grid.arrivals[cells]
    count = heard.sum(-1)
    gap = (gap - ((gap * heard).sum(-1) / count)[..., None]) * heard
    tangents = grid.tangents[cells]
    misfit = np.sort(abs(gap - (gap[..., None, :] @ tangents @ tangents.mT)[..., 0, :]) * heard)
    misfit /= layout.survey_std + 0.5
    spread, aperture = abs(proposals.lags).max(-1), solver.geometry.aperture / layout.lag
    own = (
        np.log1p(misfit[..., mics // 2]),
        np.log1p(misfit[..., -1]),
        np.minimum(abs(gap).max(-1) / grid.window, 3),
        (proposals.alike**4).sum(-1) / 4,
        count / mics,
        np.log1p(np.minimum(spread, 30)),
        np.minimum(spread / aperture, 1.5),
    )
    level = np.minimum(np.maximum(curves.power[:, :1] / curves.power[:, 1:], 1e-3), 30)
    of_run = np.log(np.concatenate([curves.onset + 1e-4, level], 1))
    features = np.empty((*cells.shape, len(CONTEXT)), np.float32)
    features[..., : len(own)] = np.array(own).transpose(1, 2, 0)
    features[..., len(own) : -of_run.shape[1]] = _setting(layout, grid)[cells]
    features[..., -of_run.shape[1] :] = of_run[:, None]
    return features


@lru_cache(maxsize=8)
def _setting(layout: Layout, grid: Grid) -> Floats:
    """(cells, features): the part of the context that is the same in every run."""
    mics, solver = len(layout.mics), layout.solver
    unknowns = 3 + (solver.geometry.half_range > 0 and solver.gives_range)
    columns = (
        np.log(grid.nearest.clip(0.3, 15)),
        np.log(grid.furthest.clip(0.3, 15)),
        np.minimum(grid.border, 2),
        np.log(grid.dilution.clip(0.003, 1)),
        min(grid.mics_border, 2),
        np.log(min(mics, 12)),
        np.clip(mics - unknowns, -1, 3),
        np.log(np.clip(solver.geometry.aperture / layout.lag, 2, 2000)),
        np.log(min(grid.window, 40)),
        solver.gives_range,
    )
    return np.stack(np.broadcast_arrays(*columns), 1, dtype=np.float32)

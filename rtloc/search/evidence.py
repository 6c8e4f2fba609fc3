"""What speaks for and against each proposal, as features that mean the same for any array.

Each feature is scaled and limited to a few units around zero, over the range that the training
scenes cover. An array or a sound beyond that range then looks like the nearest one within it.
"""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from gcc_phat.smoothing import FRESH, SHORT, Curves
from rtloc.arrays import Floats, Mask
from rtloc.search.echoes import close_echoes, compressed, related_proposals
from rtloc.search.features import Features, Named
from rtloc.search.grid import Cells, Grid
from rtloc.search.layout import Layout
from rtloc.search.lookup import ALIKE, mean_of_last, z_at
from rtloc.search.proposals import Proposals

HEARD = 3.0
"""A microphone hears a sound from this z-score on, over all its pairs."""
FEWEST_MICS = 3
"""A fix needs this many microphones. The best three count as hearing, however faint they are."""
SHARE_GAIN = 4
"""It brings a share of 0 to 1 to the range of the z-scores, so that both are compressed alike."""
ROUNDING = 0.5
"""In lags. Arrivals are whole numbers, so they miss their place by this even if all is exact."""

REPEAT_POWER = 4
"""Raised to this power, only nearly whole overlaps are left."""
USUAL_REPEATS = 4
"""A clear sound is proposed this many times, once in each view."""
FURTHEST_STRAY = 3
"""In windows."""
WIDEST_SPREAD_LAGS = 30
"""Beyond this many lags, a delay is plainly no electrical noise."""
WIDEST_SPREAD_SHARE = 1.5
"""The longest lag counts up to this many apertures."""
RANGES = (0.3, 15)
FURTHEST_BORDER = 2
DILUTIONS = (0.003, 1)
"""These three are in metres."""
MOST_MICS = 12
SPARE_MICS = (-1, 3)
APERTURE_LAGS = (2, 2000)
WIDEST_WINDOW = 40
LEVELS = (1e-3, 30)
LEAST_ONSET = 1e-4
BACKGROUND_SHARES = (1e-3, 2)
KEPT_SHARES = (1e-2, 1)


@dataclass(frozen=True)
class Evidence(Rows):
    """What is known of each proposal. Each field is (segments, proposals, ...)."""

    features: Features
    heard: Mask
    """Which microphones hear it, (..., mics)."""
    support: Floats
    """Its z-score over all pairs, in the newest segment alone."""


def weigh(curves: Curves, proposals: Proposals, layout: Layout, grid: Grid) -> Evidence:
    """Gather the features that the ranking network takes."""
    # Both are (segments, proposals, smoothings, ...), with pairs and with microphones last.
    z = z_at(curves.z, proposals.lags[:, None]).swapaxes(1, 2)
    z_by_mic = layout.mean_by_mic(z)
    heard = _heard(z_by_mic, layout)
    cells = grid.cells[proposals.cells]
    named = {
        **_strength(z, z_by_mic, curves, proposals, layout),
        **close_echoes(curves.z, proposals.lags, heard, layout),
        **related_proposals(mean_of_last(z), proposals),
        **_fit(proposals, cells, heard, layout, grid),
        **_shape(proposals, heard, layout),
        **_place(cells),
        **_array(layout, grid),
        **_sound(curves),
        **_background(curves),
        **_behind(curves, proposals),
    }
    support = z[:, :, FRESH].sum(axis=-1) / len(layout.pairs) ** 0.5
    # Where no hub hears it, no pair joins the microphones that do, and it has no delays.
    has_pair = (heard @ abs(layout.incidence) == 2).any(axis=-1)
    return Evidence(Features.of(proposals.cells.shape, named), heard, support * has_pair)


def _heard(z_by_mic: Floats, layout: Layout) -> Mask:
    score = z_by_mic.max(axis=2) * np.sqrt(layout.degrees)
    third_best = np.sort(score)[..., -FEWEST_MICS, None]
    heard: Mask = score >= np.minimum(third_best, HEARD)
    return heard


def _strength(
    z: Floats, z_by_mic: Floats, curves: Curves, proposals: Proposals, layout: Layout
) -> Named:
    """Say how high its peaks are, in each smoothing."""
    ranked = np.sort(z_by_mic)
    needed = max(len(layout.mics) // 2, FEWEST_MICS)
    mean = mean_of_last(z)
    shares = layout.mean_by_mic(z / np.maximum(curves.highest[:, None], 1))
    is_other = proposals.overlaps[..., None] < ALIKE
    best_other = np.where(is_other, mean[:, None], 0).max(axis=2)
    named = {
        "weakest_mic": ranked[..., 0],
        "last_needed_mic": ranked[..., -needed],
        "strongest_mic": ranked[..., -1],
        "mean_pair": mean,
        "weakest_pair": z.min(axis=-1),
        "share_of_highest": SHARE_GAIN * mean_of_last(shares),
        "weakest_share_of_highest": SHARE_GAIN * shares.min(axis=-1),
        "lead_over_others": mean - best_other,
    }
    return {name: compressed(values) for name, values in named.items()}


def _fit(proposals: Proposals, cells: Cells, heard: Mask, layout: Layout, grid: Grid) -> Named:
    """Say how well the arrivals of the microphones that hear fit some place in its cell."""
    gaps = np.where(heard, proposals.arrivals - cells.arrivals, 0)
    common = gaps.sum(axis=-1, keepdims=True) / heard.sum(axis=-1, keepdims=True)
    gaps = np.where(heard, gaps - common, 0)
    # The part along the cell's tangents is only another place within the cell.
    explained = (gaps[..., None, :] @ cells.tangents @ cells.tangents.mT)[..., 0, :]
    misfits = np.sort(np.where(heard, abs(gaps - explained), 0)) / (layout.survey_std + ROUNDING)
    return {
        "median_misfit": np.log1p(misfits[..., len(layout.mics) // 2]),
        "worst_misfit": np.log1p(misfits[..., -1]),
        "strayed_from_cell": np.minimum(abs(gaps).max(axis=-1) / grid.window, FURTHEST_STRAY),
    }


def _shape(proposals: Proposals, heard: Mask, layout: Layout) -> Named:
    longest_lag = abs(proposals.lags).max(axis=-1)
    return {
        "times_proposed": (proposals.overlaps**REPEAT_POWER).sum(axis=-1) / USUAL_REPEATS,
        "share_heard": mean_of_last(heard),
        # Electrical noise has no lag at all.
        "longest_lag": np.log1p(np.minimum(longest_lag, WIDEST_SPREAD_LAGS)),
        # A sound from above has short lags for the size of the array.
        "longest_lag_share": np.minimum(longest_lag / layout.aperture, WIDEST_SPREAD_SHARE),
    }


def _place(cells: Cells) -> Named:
    return {
        "nearest_mic": np.log(cells.nearest.clip(*RANGES)),
        "furthest_mic": np.log(cells.furthest.clip(*RANGES)),
        "border": np.minimum(cells.border, FURTHEST_BORDER),
        "dilution": np.log(cells.dilution.clip(*DILUTIONS)),
    }


def _array(layout: Layout, grid: Grid) -> Named:
    solver, mics = layout.solver, len(layout.mics)
    has_free_height = solver.gives_range and solver.geometry.half_range > 0
    # The moment of the sound is an unknown too.
    unknowns = 4 if has_free_height else 3
    return {
        "mics_border": min(grid.mics_border, FURTHEST_BORDER),
        "mics": np.log(min(mics, MOST_MICS)),
        "spare_mics": _limited(mics - unknowns, *SPARE_MICS),
        "aperture": np.log(_limited(layout.aperture, *APERTURE_LAGS)),
        "window": np.log(min(grid.window, WIDEST_WINDOW)),
        "gives_range": solver.gives_range,
    }


def _sound(curves: Curves) -> Named:
    """Say how suddenly the sound rose, and how loud it is against its past."""
    level = curves.power[:, FRESH, None] / curves.power[:, SHORT:]
    return {
        "onset": np.log(curves.onset + LEAST_ONSET)[:, None],
        "level": np.log(level.clip(*LEVELS))[:, None],
    }


def _background(curves: Curves) -> Named:
    """Say what kind of background there is, and how much of the segment it was."""
    context = curves.context
    by_segment = {
        "is_background": context.is_background,
        "is_at_floor": context.is_at_floor,
        "pulsing": context.pulsing,
        "background_share": np.log(context.background_share.clip(*BACKGROUND_SHARES)),
        "kept_share": np.log(context.kept.clip(*KEPT_SHARES)),
    }
    return {name: values[:, None] for name, values in by_segment.items()}


def _behind(curves: Curves, proposals: Proposals) -> Named:
    """Say how far the background has the same peaks. Its rests and their echoes do."""
    behind = np.ascontiguousarray(curves.behind)
    z = z_at(behind, proposals.lags)
    peak_lags = behind.argmax(axis=-1) - behind.shape[-1] // 2
    from_peaks = mean_of_last(abs(proposals.lags - peak_lags[:, None].astype(np.float32)))

    flat_behind = behind.reshape(len(behind), 1, -1)
    flat_curves = curves.z.reshape(*curves.z.shape[:2], -1)
    squared_sizes = np.vecdot(flat_curves, flat_curves) * np.vecdot(flat_behind, flat_behind)
    likeness = np.vecdot(flat_curves, flat_behind) / np.sqrt(squared_sizes + 1)
    return {
        "behind_mean_pair": compressed(mean_of_last(z)),
        "behind_weakest_pair": compressed(z.min(axis=-1)),
        "behind_strongest_pair": compressed(z.max(axis=-1)),
        "behind_highest": compressed(mean_of_last(behind.max(axis=-1)))[:, None],
        "from_peaks_behind": np.log1p(np.minimum(from_peaks, WIDEST_SPREAD_LAGS)),
        "likeness_to_behind": likeness[:, None],
    }


def _limited(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)

"""Marks what the search found in a scene by the truth, which makes each network's examples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gcc_phat.smoothing import SMOOTHINGS
from rtloc.arrays import Floats, Indices, Mask, as_points, inverse, quadratic_form
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import Peaks, agreement, measurement_of
from rtloc.search.features import Features
from rtloc.search.history import History
from rtloc.search.hypotheses import choose_hypotheses
from rtloc.search.layout import Layout
from rtloc.search.model import Network
from rtloc.solvers.solutions import Solutions
from rtloc.solvers.solver import BEARING, POSITION
from training.fitting import Examples
from training.searching import Searched
from training.truth import Truth, direct_limit, is_direct

SAMPLED = 0.5
"""The ranking is fitted to this share of the proposals. Neighbouring segments say much the same."""
AS_GOOD = 0.5
"""A proposal whose mean error is within this many lags of the best one's is as good."""
WALKER_KEPT = 2
"""A walker is searched step by step, and would dominate, so only this many segments are kept."""
WALKER_OUT_OF = 5
"""They are kept out of every run of this many."""
ERRORS = (1e-3, 10.0)
"""The limits of an arrival's error, in lags. The lower one is the renderer's own error."""

NEAR_METRES = 0.25
"""An answer within this many metres is right, as is one within its own 99.9% region."""
NEAR_LAGS = 12
"""On a coarse grid, one within this many lags is right."""
NEAR_APERTURES = 0.01
"""In a wide array, one within this share of the aperture is right."""
NEAR_DEGREES = 15.0
"""A bearing within this many degrees is right."""
CHI2_999_BEARING = 10.83
CHI2_999_PLACE = 13.82
WALKER_NEAR = 0.6
"""A walker gets only this share of that distance, since its last place is near by chance."""
EXACT = 1 / 4
"""Arrivals within this share of the direct sound's limit are exact."""
MOSTLY_TAKEN_OUT = 0.5
"""Once less than this share of a segment is kept, a fan or music is the background's to find."""


def ranking_examples(scene: Searched, rng: np.random.Generator) -> Examples:
    """Mark the proposals that are a direct sound, unless another has that sound more exactly."""
    layout, proposals, evidence = scene.layout, scene.segments.proposals, scene.segments.evidence
    errors, source = scene.truth.errors(proposals.arrivals * layout.lag, evidence.heard)
    direct = is_direct(errors, layout) & proposals.is_new
    mean_error = np.fmin(abs(errors), direct_limit(layout)).mean(axis=-1) / layout.lag
    is_rival = direct[:, None] & (source[:, None] == source[..., None])
    best_error = np.where(is_rival, mean_error[:, None], np.inf).min(axis=-1)
    is_best = direct & (mean_error < best_error + AS_GOOD)

    sampled = proposals.is_new & (rng.random(is_best.shape) < SAMPLED)
    return Examples(evidence.features, is_best)[sampled]


@dataclass(frozen=True)
class Ranked:
    """A scene's hypotheses, with the truth at each. The arrays are (n, ...)."""

    layout: Layout
    has_shifted_peaks: bool
    truth: Truth
    features: Features
    segments: Indices
    heard: Mask
    peaks: Peaks
    """They are (n, smoothings, pairs)."""

    @classmethod
    def of(cls, scene: Searched, ranking: Network) -> Ranked:
        layout, found = scene.layout, scene.segments
        logits = ranking(found.evidence.features)[..., 0]
        history = History(layout)
        chosen = choose_hypotheses(found.proposals, found.evidence, logits, history, found.times)
        if scene.truth.walking.any():
            chosen = chosen[chosen.segments % WALKER_OUT_OF < WALKER_KEPT]

        picked = (chosen.segments, chosen.proposals)
        peaks = Peaks(
            lags=chosen.lags[:, None] + found.peak_offsets[picked],
            variances=found.peak_deviations[picked].astype(np.float32) ** 2,
        )
        exactness = Features.of(chosen.segments.shape, agreement(peaks, chosen.heard, layout))
        return cls(
            layout=layout,
            has_shifted_peaks=scene.has_shifted_peaks,
            truth=scene.truth[chosen.segments],
            features=chosen.features.beside(exactness, found.distant_echoes[picked]),
            segments=chosen.segments,
            heard=chosen.heard,
            peaks=peaks,
        )

    def measured(self, smoothings: Indices | int, error: Floats) -> Measurement:
        peaks = self.peaks[np.arange(len(error)), smoothings]
        return measurement_of(peaks, self.heard, error, self.layout)


def precision_examples(scene: Ranked) -> Examples:
    """Give the likely hypotheses that are direct the RMS error of each smoothing, in lags."""
    layout, any_error = scene.layout, np.ones(len(scene.heard))
    ranges = np.stack([scene.measured(n, any_error).ranges for n in SMOOTHINGS], axis=1)
    ranges = ranges[..., layout.mics]
    errors, _ = scene.truth.errors(ranges, scene.heard[:, None])
    is_likely = scene.features.named("logit")[:, 0] > 0
    kept = is_likely & is_direct(errors, layout).any(axis=1)
    ranges, errors = ranges[kept], errors[kept]

    # The solver drops a gross outlier, so that does not count as noise.
    is_outlier = (abs(errors) > direct_limit(layout)).all(axis=1, keepdims=True)
    errors = _centred(np.where(is_outlier, np.nan, errors))
    freedom = np.isfinite(errors).sum(axis=-1) - 1
    if not layout.solver.gives_range:
        errors = _without_shortening(errors, ranges)
        freedom -= 1
    rms = np.sqrt(np.nansum(errors**2, axis=-1) / freedom) / layout.lag
    return Examples(scene.features[kept], (rms + ERRORS[0]).astype(np.float32))


def _centred(values: Floats) -> Floats:
    centred: Floats = values - np.nanmean(values, axis=-1, keepdims=True)
    return centred


def _without_shortening(errors: Floats, ranges: Floats) -> Floats:
    """Take out what scales all delays alike. Echoes do that to a board, and spare its bearing."""
    along = _centred(np.where(np.isfinite(errors), ranges, np.nan))
    scale = np.nansum(errors * along, axis=-1) / (np.nansum(along**2, axis=-1) + 1e-12)
    rest: Floats = errors - scale[..., None] * along
    return rest


@np.errstate(all="ignore")
def confidence_examples(scene: Ranked, precision: Network) -> Examples:
    """Mark whether each hypothesis that the solver accepts gives a right and new answer."""
    # A network that has seen few rooms can state errors that make the covariance singular.
    errors = np.exp(precision(scene.features)).clip(*ERRORS)
    error = errors.min(axis=1)
    measured = scene.measured(errors.argmin(axis=1), error)
    fixes = scene.layout.solver.locate(measured)

    # These are (n, solutions, sources).
    is_position = (fixes.outcome == POSITION)[:, None, None]
    is_placed = _is_placed(scene, fixes.solutions, error)
    is_right = np.where(is_position, is_placed, _is_aimed(scene, fixes.solutions))
    is_right &= fixes.counted[..., None] & scene.truth.present[:, None]
    sources = is_right.any(axis=1) | _is_exact(scene, measured)

    # One that only repeats a likelier hypothesis, as its trail or its blur, is no further source.
    accepted = fixes.outcome <= BEARING
    is_ahead = np.tril(scene.segments[:, None] == scene.segments, k=-1) & accepted
    new_sources = sources & ~(is_ahead @ sources)

    # What is left of a fan is a direct sound, but no answer that is wanted. Only its place tells it
    # from a faint talker, and no feature has that. Counted as wrong, it would cost those talkers.
    is_leftover = (new_sources & _is_leftover(scene)).any(axis=1)
    return Examples(scene.features, new_sources.any(axis=1))[accepted & ~is_leftover]


def _is_leftover(scene: Ranked) -> Mask:
    """Mark the sources (n, sources) that belong to the background, where that was taken out."""
    was_taken_out = scene.features.named("kept_share") < np.log(MOSTLY_TAKEN_OUT)
    is_leftover: Mask = scene.truth.is_ambience & was_taken_out
    return is_leftover


def _true_points(scene: Ranked) -> Floats:
    """Give the sources' places as the solver counts them, (n, 1, sources)."""
    points: Floats = as_points(scene.truth.places[:, None, :, :2])
    return points - scene.layout.solver.geometry.origin


def _is_placed(scene: Ranked, found: Solutions, error: Floats) -> Mask:
    layout = scene.layout
    gap = found.x[..., None] - _true_points(scene)
    near = max(
        NEAR_METRES, NEAR_LAGS * layout.lag, NEAR_APERTURES * layout.solver.geometry.aperture
    )
    is_near = abs(gap) < np.where(scene.truth.walking[:, None], WALKER_NEAR * near, near)

    # Noise of more than a lag is no excuse, even where the ellipse admits to it.
    beyond_a_lag = np.maximum(1 - error**-2, 0)[:, None, None, None]
    weight = inverse(found.cov - beyond_a_lag * found.noise_cov)[:, :, None]
    is_placed: Mask = is_near | (abs(quadratic_form(weight, gap)) < CHI2_999_PLACE)
    return is_placed


def _is_aimed(scene: Ranked, found: Solutions) -> Mask:
    turn = np.angle(found.x[..., None] / _true_points(scene))
    systematic = found.bearing_variance - found.bearing_noise
    limit = np.maximum(CHI2_999_BEARING * systematic, np.radians(NEAR_DEGREES) ** 2)
    is_aimed: Mask = turn**2 < limit[..., None]
    return is_aimed


def _is_exact(scene: Ranked, measured: Measurement) -> Mask:
    """Mark exact arrivals as their source's, even if a wrong configuration then misplaces it."""
    ranges = measured.ranges[:, None, scene.layout.mics]
    errors, source = scene.truth.errors(ranges, scene.heard[:, None])
    is_exact = np.nanmax(abs(errors), axis=-1) < EXACT * direct_limit(scene.layout)
    is_its_source: Mask = is_exact & (source == np.arange(scene.truth.present.shape[1]))
    return is_its_source

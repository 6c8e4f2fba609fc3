"""Marks what the search found in a scene by the truth, which makes each network's examples."""

import numpy as np

from gcc_phat.smoothing import SMOOTHINGS
from rtloc.arrays import Floats, Mask
from rtloc.search.echoes import compressed
from rtloc.search.model import Network
from training.fitting import Examples
from training.ranked import Ranked
from training.searching import Searched
from training.truth import NO_WINDOW, direct_limit, is_direct
from training.verdicts import ERRORS, verdicts_of

SAMPLED = 0.35
"""The ranking is fitted to this share of the proposals. Neighbouring segments say much the same."""
AS_GOOD = 0.5
"""A proposal whose mean error is within this many lags of the best one's is as good."""
KNOWN_BEHIND = 3.0
"""The background knows a source if its curves have this z-score there."""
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


def confidence_examples(scene: Ranked, precision: Network) -> Examples:
    """Mark whether each hypothesis that the solver accepts gives a right and new answer."""
    verdicts = verdicts_of(scene, precision)
    # One that only repeats a likelier hypothesis, as its trail or its blur, is no further source.
    is_ahead = np.tril(scene.segments[:, None] == scene.segments, k=-1) & verdicts.is_accepted
    new_sources = verdicts.sources & ~(is_ahead @ verdicts.sources)
    is_wanted = (new_sources & ~_is_leftover(scene) & ~_is_stale(scene)).any(axis=1)
    return Examples(scene.features, is_wanted)[verdicts.is_accepted]


def _is_stale(scene: Ranked) -> Mask:
    """Mark the sources (n, sources) that have fallen silent, and given way to another."""
    is_loud = scene.truth.windows != NO_WINDOW
    is_stale: Mask = ~is_loud & ~scene.truth.is_ambience & is_loud.any(axis=1, keepdims=True)
    return is_stale


def _is_leftover(scene: Ranked) -> Mask:
    """Mark the sources (n, sources) that are the background's to tell, since it has taken them."""
    was_taken_out = scene.features.named("kept_share") < np.log(MOSTLY_TAKEN_OUT)
    is_at_floor = scene.features.named("is_at_floor") > 0
    is_foreground = scene.features.named("is_background") == 0
    is_known = scene.features.named("behind_mean_pair") > compressed(np.array(KNOWN_BEHIND))
    is_rest = is_foreground & is_known & (was_taken_out | is_at_floor)
    is_leftover: Mask = scene.truth.is_ambience & is_rest
    return is_leftover

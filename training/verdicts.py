"""Solves a scene's hypotheses, and says which source each one's answer is right for."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Mask, as_points, inverse, quadratic_form
from rtloc.geometry.measurement import Measurement
from rtloc.scoring import CHI2_95, CHI2_999, FAR_DEGREES, FAR_METRES
from rtloc.search.model import Network
from rtloc.solvers.solutions import Solutions
from rtloc.solvers.solver import BEARING, POSITION
from training.ranked import Ranked
from training.truth import direct_limit

ERRORS = (1e-3, 10.0)
"""The limits of an arrival's error, in lags. The lower one is the renderer's own error."""
NEAR_LAGS = 12
"""On a coarse grid, an answer within this many lags is not far off."""
NEAR_APERTURES = 0.01
"""In a wide array, one within this share of the aperture is not far off."""
WALKER_NEAR = 0.6
"""A walker gets only this share of that distance, since its last place is near by chance."""
EXACT = 1 / 4
"""Arrivals within this share of the direct sound's limit are exact."""


@dataclass(frozen=True)
class Verdicts:
    """Each field is (hypotheses, ...)."""

    is_accepted: Mask
    """Whether the solver gives a position or a bearing."""
    sources: Mask
    """The sources that its answer is right for, (..., sources)."""
    is_covered: Mask


@np.errstate(all="ignore")
def verdicts_of(scene: Ranked, precision: Network) -> Verdicts:
    # A network that has seen few rooms can state errors that make the covariance singular.
    errors = np.exp(precision(scene.features)).clip(*ERRORS)
    error = errors.min(axis=1)
    measured = scene.measured(errors.argmin(axis=1), error)
    outcomes = scene.layout.solver.locate(measured)
    found = outcomes.solutions

    # These are (n, solutions, sources).
    is_position = (outcomes.outcome == POSITION)[:, None, None]
    counts = outcomes.counted[..., None] & scene.truth.present[:, None]
    is_right = np.where(is_position, _is_placed(scene, found, error), _is_aimed(scene, found))
    is_covered = _is_covered(scene, found, is_position)
    return Verdicts(
        is_accepted=outcomes.outcome <= BEARING,
        sources=(is_right & counts).any(axis=1) | _is_exact(scene, measured),
        is_covered=np.asarray((is_covered & counts).any(axis=(1, 2))),
    )


def _is_covered(scene: Ranked, found: Solutions, is_position: Mask) -> Mask:
    gap = found.x[..., None] - _true_points(scene)
    holds_place = quadratic_form(inverse(found.cov)[:, :, None], gap) < CHI2_95[2]
    turn = np.angle(found.x[..., None] / _true_points(scene))
    holds_bearing = turn**2 < CHI2_95[1] * found.bearing_variance[..., None]
    return np.where(is_position, holds_place, holds_bearing)


def _true_points(scene: Ranked) -> Floats:
    """Give the sources' places as the solver counts them, (n, 1, sources)."""
    points: Floats = as_points(scene.truth.places[:, None, :, :2])
    return points - scene.layout.solver.geometry.origin


def _is_placed(scene: Ranked, found: Solutions, error: Floats) -> Mask:
    layout = scene.layout
    gap = found.x[..., None] - _true_points(scene)
    near = max(FAR_METRES, NEAR_LAGS * layout.lag, NEAR_APERTURES * layout.solver.geometry.aperture)
    is_near = abs(gap) < np.where(scene.truth.walking[:, None], WALKER_NEAR * near, near)

    # Noise of more than a lag is no excuse, even where the ellipse admits to it.
    beyond_a_lag = np.maximum(1 - error**-2, 0)[:, None, None, None]
    weight = inverse(found.cov - beyond_a_lag * found.noise_cov)[:, :, None]
    is_placed: Mask = is_near | (abs(quadratic_form(weight, gap)) < CHI2_999[2])
    return is_placed


def _is_aimed(scene: Ranked, found: Solutions) -> Mask:
    turn = np.angle(found.x[..., None] / _true_points(scene))
    systematic = found.bearing_variance - found.bearing_noise
    limit = np.maximum(CHI2_999[1] * systematic, np.radians(FAR_DEGREES) ** 2)
    is_aimed: Mask = turn**2 < limit[..., None]
    return is_aimed


def _is_exact(scene: Ranked, measured: Measurement) -> Mask:
    """Mark exact arrivals as their source's, even if a wrong configuration then misplaces it."""
    ranges = measured.ranges[:, None, scene.layout.mics]
    errors, source = scene.truth.errors(ranges, scene.heard[:, None])
    is_exact = np.nanmax(abs(errors), axis=-1) < EXACT * direct_limit(scene.layout)
    is_its_source: Mask = is_exact & (source == np.arange(scene.truth.present.shape[1]))
    return is_its_source

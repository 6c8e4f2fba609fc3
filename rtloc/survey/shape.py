"""Fits one array's microphones, and the places of its sounds, to the arrivals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.search.evidence import FEWEST_MICS
from rtloc.survey.arrivals import OWN_UNKNOWNS, ArrivalModel, Beliefs, Shared
from rtloc.survey.fitting import OUTLIER_SIGMAS, Fit, aligned, fitted, floor_motions
from rtloc.survey.sounds import Sounds

NOISES = (0.12, 0.06, 0.03, 0.015, 0.0075)
"""The fit narrows by these deviations of an arrival, in metres, so that it finds its way first."""
USUAL_NOISE = 0.015
"""Fits are compared under this one of them."""
NOISES_WITH_CLOCKS = (3.0, 0.5, *NOISES)
"""Clocks that are not known may be metres off at the start."""


@dataclass(frozen=True)
class Shape:
    """A fitted array."""

    model: ArrivalModel
    fit: Fit[Shared]
    noise: float
    """The deviation of an arrival, in metres."""
    cost: float
    """The misfit of the sounds and of the beliefs, as a χ², under the USUAL_NOISE."""

    @property
    def is_anchored(self) -> bool:
        return bool(self.model.sounds.is_anchored.any())

    @cached_property
    def mics(self) -> Floats:
        """In the anchors' axes, or else in those nearest to the guess's, (mics, 3)."""
        if self.is_anchored:
            return self.fit.shared.mics
        return aligned(self.fit.shared.mics, self.model.beliefs.guess)[0]

    @property
    def mics_cov(self) -> Floats:
        return self.fit.cov[: self.mics.size, : self.mics.size]

    @property
    def clocks_cov(self) -> Floats:
        """That of the clocks' offsets, and then of their gains."""
        shared = self.fit.shared
        clocks = slice(self.mics.size, self.mics.size + shared.offsets.size + shared.gains.size)
        return self.fit.cov[clocks, clocks]

    @cached_property
    def std(self) -> Floats:
        """The RMS error of each microphone's coordinates, without that of the axes, (mics,)."""
        motions = floor_motions(self.fit.shared.mics)
        kept = np.eye(self.mics.size) - motions @ np.linalg.pinv(motions)
        variances = np.diag(kept @ self.mics_cov @ kept)
        errors: Floats = np.sqrt(abs(variances).reshape(-1, 3).mean(axis=1))
        return errors

    @cached_property
    def fits(self) -> Mask:
        """Which sounds it explains, (sounds,)."""
        sounds, residuals = self.model.sounds, self.fit.residuals
        agreeing = (sounds.heard & (abs(residuals.measured) < OUTLIER_SIGMAS)).sum(axis=1)
        heard = sounds.heard.sum(axis=1)
        needed = np.select(
            [sounds.is_snap, sounds.is_anchored],
            [(heard + 1) / 2, np.maximum(heard / 2, FEWEST_MICS)],
            default=np.maximum(heard / 2, OWN_UNKNOWNS + 1),
        )
        fits: Mask = agreeing >= needed
        return fits


def informative(sounds: Sounds) -> Mask:
    """Mark the sounds that say anything of the geometry."""
    has_spare: Mask = sounds.heard.sum(axis=1) > OWN_UNKNOWNS
    return sounds.is_snap | sounds.is_anchored | has_spare


def fit_shape(sounds: Sounds, beliefs: Beliefs, start: Floats | None = None) -> Shape:
    """Fit `informative` sounds. The microphones begin at `start`, or else at their guess."""
    model = ArrivalModel(sounds, beliefs)
    shared, own = model.start(beliefs.guess if start is None else start), None
    fits = {}
    for noise in NOISES_WITH_CLOCKS if beliefs.clock_of.any() else NOISES:
        fit = fitted(partial(model.residuals, noise), shared, model.placed(shared, noise, own))
        shared, own, fits[noise] = fit.shared, fit.own, fit

    noise = _likely_noise(model, {noise: fits[noise] for noise in NOISES})
    nearest = fits[min(fits, key=lambda tried: abs(np.log(tried / noise)))]
    final = fitted(partial(model.residuals, noise), nearest.shared, nearest.own)
    return Shape(model, final, noise, cost=fits[USUAL_NOISE].residuals.cost())


def refit_without(shape: Shape, left_out: Mask) -> Shape:
    """Fit the rest of the sounds, from where the whole fit ended."""
    model = ArrivalModel(shape.model.sounds[~left_out], shape.model.beliefs)
    own = shape.fit.own[~left_out]
    fit = fitted(partial(model.residuals, shape.noise), shape.fit.shared, own)
    return Shape(model, fit, shape.noise, fit.residuals.cost())


def _likely_noise(model: ArrivalModel, fits: dict[float, Fit[Shared]]) -> float:
    """Average the deviations that were tried by their evidence, in Laplace's approximation.

    A narrow fit explains a few arrivals well and calls the rest outliers. The evidence counts all.
    """
    noises = np.array(list(fits))
    surprises = np.array(
        [
            fit.residuals.cost() + fit.log_information + model.log_variance(noise)
            for noise, fit in fits.items()
        ]
    )
    # Before any sound is heard, twice the noise is half as likely.
    weights = np.exp((surprises.min() - surprises) / 2) / noises
    return float(np.exp(np.average(np.log(noises), weights=weights)))

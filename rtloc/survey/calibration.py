"""The most probable microphones, delays and speed of sound, given the spots and the user's values.

It is a survey in which each sound has a tight prior, at its spot. How tight that is, and how far
the user's values may be off, is chosen by the *evidence*: the likelihood of the arrivals with the
unknowns integrated out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np
from numpy.linalg import norm
from scipy.linalg import block_diag

from rtloc.arrays import OFF_ZERO, Floats, Mask, as_xy
from rtloc.config.files import changed, with_mics
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.search.evidence import FEWEST_MICS
from rtloc.survey.fitting import OUTLIER_SIGMAS, Fit, Residuals, fitted
from rtloc.survey.spots import MeasuredSpot

WIDTHS = {
    "survey": (0.002, 0.005, 0.01, 0.02, 0.05, 0.1),
    "delay": (0.0003, 0.003, 0.03, 0.3),
    "spot": (0.0005, 0.002, 0.005, 0.015, 0.04),
}
"""Each prior may have one of these deviations, in metres."""
RELUCTANCE = 0.5
"""Each step to a wider prior must gain this much in the logarithm of the evidence."""
LEAST_SPEED_SPREAD = 0.005
"""The speed of sound may be off by this share, even if it is given as exact."""
FIRST_NOISES = (0.06, 0.015, 0.004, 0.0)
"""The first fit narrows by these further deviations of an arrival, so that it finds its way."""
ROUNDS = 2
"""Each prior's width is chosen this many times, as each depends on the others."""
KEPT_SHARE = 0.6
"""This share of the spots always stays, and a spot fits if this share of its arrivals do."""
FEWEST_KEPT = 3


@dataclass(frozen=True)
class Corrections:
    """The unknowns that all the spots share, or a figure for each of them."""

    shifts: Floats
    """The metres by which each microphone is moved, (mics, 3)."""
    delays: Floats
    """The metres by which each channel is later than configured, (mics,)."""
    slowness: Floats
    """The share by which sound is slower than configured, (1,)."""


@dataclass(frozen=True)
class Calibration:
    """A refined configuration, and how it came about."""

    original: Config
    config: Config
    spots: list[MeasuredSpot]
    is_kept: Mask
    before: Floats
    """Each spot's RMS residual by the original configuration, in metres."""
    after: Floats
    """Each spot's RMS residual by the new one."""
    corrections: Corrections
    std: Corrections
    prior_std: Corrections


@dataclass(frozen=True)
class _Widths:
    """The deviations of the priors, each of which is among the WIDTHS of its name."""

    survey: float
    delay: float
    spot: float

    @property
    def steps(self) -> int:
        return sum(WIDTHS[name].index(width) for name, width in vars(self).items())


class _Model:
    """The arrivals as a function of the unknowns. A spot's own are its x, y, z and moment."""

    def __init__(self, config: Config, spots: list[MeasuredSpot]) -> None:
        self._config = config
        self._geometry = geometry = solver_of(config).geometry
        self._offsets = np.array(config.offsets)
        self._ranges = np.array([one.ranges for one in spots])
        self._variances = np.array([one.variance for one in spots])[:, None]
        self.heard = np.isfinite(self._ranges)

        plan = as_xy(np.array([one.spot.place for one in spots]) - geometry.origin)
        rises = [0 if one.spot.z is None else one.spot.z - geometry.plane for one in spots]
        self._labelled = np.column_stack([plan, rises])
        # A spot without a z is anywhere in the range of heights.
        self._label_stds = np.zeros_like(self._labelled)
        self._label_stds[[one.spot.z is None for one in spots], 2] = geometry.half_range / 3**0.5

    def start(self) -> tuple[Corrections, Floats]:
        mics = len(self._geometry)
        none = Corrections(np.zeros((mics, 3)), np.zeros(mics), np.zeros(1))
        moments = np.nanmedian(self._misfits(none, self._labelled), axis=1)
        return none, np.column_stack([self._labelled, moments])

    def prior_std(self, widths: _Widths) -> Corrections:
        """The survey is taken to be no better than the user says."""
        config, mics = self._config, len(self._geometry)
        survey = max(widths.survey * min(self._geometry.aperture, 1), config.array.position_std)
        spread = max(config.speed_std / config.speed, LEAST_SPEED_SPREAD)
        return Corrections(
            np.full((mics, 3), survey), np.full(mics, widths.delay), np.full(1, spread)
        )

    def residuals(
        self, widths: _Widths, noise: float, shared: Corrections, own: Floats
    ) -> Residuals:
        places, moments = own[:, :3], own[:, 3:]
        misfits = (self._misfits(shared, places) - moments) / np.sqrt(self._variances + noise**2)
        return Residuals(
            measured=np.where(self.heard, misfits, 0),
            own_priors=(places - self._labelled) / np.hypot(self._label_stds, widths.spot),
            shared_priors=_flat(shared) / _flat(self.prior_std(widths)),
        )

    def log_evidence(self, widths: _Widths, fit: Fit[Corrections]) -> float:
        """Give Laplace's approximation, less the terms that no width changes."""
        log_prior_volume = np.log(_flat(self.prior_std(widths))).sum()
        log_prior_volume += np.log(np.hypot(self._label_stds, widths.spot)).sum()
        return float(-(fit.residuals.cost() + fit.log_information) / 2 - log_prior_volume)

    def rms_residuals(self, shared: Corrections) -> Floats:
        """Give the RMS misfit of each spot's range differences, with the spot as it is labelled."""
        rms: Floats = np.sqrt(2 * np.nanvar(self._misfits(shared, self._labelled), axis=1, ddof=1))
        return rms

    def _misfits(self, shared: Corrections, places: Floats) -> Floats:
        distances = norm(places[:, None] - self._geometry.xyz - shared.shifts, axis=2)
        predicted = (1 + shared.slowness) * distances + self._offsets + shared.delays
        misfits: Floats = self._ranges - predicted
        return misfits


def calibrated(config: Config, spots: list[MeasuredSpot]) -> Calibration:
    everything = _Model(config, spots)
    widths, fit = _best_fit(everything)
    is_kept = _plausible(fit, everything.heard)
    kept = [one for one, stays in zip(spots, is_kept, strict=True) if stays]
    if not is_kept.all():
        widths, fit = _best_fit(_Model(config, kept))

    mics = len(config.mics)
    shift_stds, delay_stds, slowness_std = np.split(
        np.sqrt(fit.cov.diagonal()), [3 * mics, 4 * mics]
    )
    return Calibration(
        original=config,
        config=_applied(config, fit, [one.spot.place for one in kept]),
        spots=spots,
        is_kept=is_kept,
        before=everything.rms_residuals(everything.start()[0]),
        after=everything.rms_residuals(fit.shared),
        corrections=fit.shared,
        std=Corrections(shift_stds.reshape(-1, 3), delay_stds, slowness_std),
        prior_std=everything.prior_std(widths),
    )


def _best_fit(model: _Model) -> tuple[_Widths, Fit[Corrections]]:
    """Begin with the widest priors, and then choose the width of each in turn."""
    widths = _Widths(**{name: max(choices) for name, choices in WIDTHS.items()})
    shared, own = model.start()
    for noise in FIRST_NOISES:
        fit = fitted(partial(model.residuals, widths, noise), shared, own)
        shared, own = fit.shared, fit.own

    fits = {widths: fit}

    def merit(trial: _Widths) -> float:
        if trial not in fits:
            nearby = fits[widths]
            fits[trial] = fitted(partial(model.residuals, trial, 0.0), nearby.shared, nearby.own)
        return model.log_evidence(trial, fits[trial]) - RELUCTANCE * trial.steps

    for _ in range(ROUNDS):
        for name in ("delay", "survey", "spot"):
            widths = max((replace(widths, **{name: width}) for width in WIDTHS[name]), key=merit)
    return widths, fits[widths]


def _plausible(fit: Fit[Corrections], heard: Mask) -> Mask:
    """Mark the spots that fit their labels. If too few do, the best of the others stay too."""
    agreeing = (heard & (abs(fit.residuals.measured) < OUTLIER_SIGMAS)).sum(axis=1)
    is_explained = agreeing >= np.maximum(KEPT_SHARE * heard.sum(axis=1), FEWEST_MICS)
    is_in_place = norm(fit.residuals.own_priors, axis=1) < OUTLIER_SIGMAS
    is_kept: Mask = is_explained & is_in_place
    best_first = norm(fit.residuals.measured, axis=1).argsort()
    fewest = max(ceil(KEPT_SHARE * len(heard)), FEWEST_KEPT)
    lacking = max(fewest - is_kept.sum(), 0)
    is_kept[best_first[~is_kept[best_first]][:lacking]] = True
    return is_kept


def _applied(config: Config, fit: Fit[Corrections], places: list[complex]) -> Config:
    mics = np.array(config.mics)
    mics = mics + fit.shared.shifts[:, : mics.shape[1]]
    delays = np.array(config.delays) + fit.shared.delays / config.speed
    # By default the plane is at the microphones' mean height, and must not move with them.
    is_pinned = config.source.height is None and mics.shape[1] == 3
    return changed(
        with_mics(config, mics.round(5).tolist()),
        array={
            "delays": (delays - delays.mean()).round(8).tolist(),
            "position_std": round(_position_std(config, fit, places), 5),
            # The spots are in the room's axes, and so end a survey's doubt about those.
            **dict.fromkeys(["pivot", "rotation_std", "origin_std"] if config.array.pivot else []),
        },
        medium={
            "speed": round(config.speed / (1 + fit.shared.slowness.item()), 3),
            "temperature": None,
            "speed_std": 0.0,
        },
        source={"height": round(solver_of(config).geometry.plane, 5)} if is_pinned else {},
    )


def _position_std(config: Config, fit: Fit[Corrections], places: list[complex]) -> float:
    """Give the `position_std` that blurs the ranges as much as the remaining uncertainty does."""
    solver = solver_of(config)
    geometry, points = solver.geometry, np.array(places) - solver.geometry.origin
    if solver.region is not None:
        # The spots fit by construction. Halfway to the corners of the floor is where doubt remains.
        corners = solver.region.corners
        points = np.append(points, (corners + corners.mean()) / 2)
    variances = []
    for x, y in as_xy(points):
        ways = geometry.xyz + fit.shared.shifts - [x, y, 0] + OFF_ZERO
        distances = norm(ways, axis=1, keepdims=True)
        slopes = np.hstack([block_diag(*ways / distances), np.eye(len(geometry)), distances])
        slopes -= slopes.mean(axis=0)
        variances.append(np.trace(slopes @ fit.cov @ slopes.T) / (len(geometry) - 1))
    return float(np.sqrt(np.mean(variances)))


def _flat(corrections: Corrections) -> Floats:
    return np.concatenate([corrections.shifts.ravel(), corrections.delays, corrections.slowness])

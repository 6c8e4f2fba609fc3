"""The most probable microphones, delays and speed of sound, given the spots and the user's values.

The unknowns are each microphone's shift in x, y and z, each channel's extra delay in metres, and
the share by which the sound is slower. All have Gaussian priors around the configuration. How
wide those are, how well the spots were placed, and which were mislabelled are chosen by the
evidence: the likelihood of the residuals with the unknowns integrated out.
"""

from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag, helmert

from pipelines.setup.spots import Heard
from rtloc.arrays import Floats, as_xy
from rtloc.config.files import changed, with_mics
from rtloc.config.models import solver_of
from rtloc.config.schema import Config

SURVEY_STDS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
DELAY_STDS = (0.0003, 0.003, 0.03, 0.3)
SPOT_STDS = (0.0005, 0.002, 0.005, 0.015, 0.04)
"""Metres. The first of each is preferred, and the survey is no better than the user says."""
RELUCTANCE = 0.5
"""The log-evidence that each step along those lists costs."""
LEAST_SPEED_SPREAD = 0.005
MISLABELLED = 0.02
"""The prior chance of a spot being somewhere else entirely."""
ROUNDS = 6

_Term: TypeAlias = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class Calibration:
    """A refined configuration, and how it came about."""

    original: Config
    config: Config
    heard: list[Heard]
    kept: list[int]
    before: list[float]
    after: list[float]
    """Each spot's RMS residual, in metres."""
    shifts: Floats
    """(mics, 3)."""
    prior_std: Floats
    cov: Floats
    """Of the unknowns."""


class _Model:
    """The ranges as a function of the unknowns."""

    def __init__(self, config: Config, heard: list[Heard]) -> None:
        self.geometry = geometry = solver_of(config).geometry
        self._config, self._heard, self.mics = config, heard, len(geometry)
        self._offsets = np.array(config.offsets)
        self._bases = [helmert(int(one.mics.sum())) for one in heard]

    def predict(
        self, unknowns: Floats, place: complex, z: float | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The ranges, and their derivatives by the unknowns and by the spot's x, y and z."""
        shifts, delays, slower = np.split(unknowns, [3 * self.mics, 4 * self.mics])
        spot = np.append(as_xy(np.array(place - self.geometry.origin)), 0)
        spot[2] = 0 if z is None else z - self.geometry.plane
        offset = self.geometry.xyz + shifts.reshape(-1, 3) - spot
        distance = np.linalg.norm(offset, axis=1) + 1e-12
        unit = (1 + slower) * offset / distance[:, None]
        jacobian = np.hstack([block_diag(*unit), np.eye(self.mics), distance[:, None]])
        return (1 + slower) * distance + self._offsets + delays, jacobian, -unit

    def linearised(self, unknowns: Floats) -> list[_Term]:
        """For each spot, without the common offset: residual, both derivatives, and noise."""
        terms = []
        for one, basis in zip(self._heard, self._bases, strict=True):
            predicted = self.predict(unknowns, one.spot.place, one.spot.z)
            ranges, jacobian, by_spot = (part[one.mics] for part in predicted)
            # A spot without a z is anywhere in the range of heights.
            half_range = self.geometry.half_range if one.spot.z is None else 0
            upward = basis @ by_spot[:, 2] * half_range
            noise = one.variance * np.eye(len(basis)) + np.outer(upward, upward) / 3
            terms.append((basis @ (one.ranges - ranges), basis @ jacobian, basis @ by_spot, noise))
        return terms

    def prior_std(self, survey: float, delay: float) -> Floats:
        config, size = self._config, min(self.geometry.aperture, 1)
        survey = max(survey * size, config.array.position_std)
        spread = max(config.speed_std / config.speed, LEAST_SPEED_SPREAD)
        return np.repeat([survey, delay, spread], [3 * self.mics, self.mics, 1])


def _posterior(
    terms: list[_Term],
    at: Floats,
    prior_std: Floats,
    spot_std: float,
) -> tuple[float, Floats, Floats]:
    """The log-evidence, and the unknowns' mean and covariance, for terms linearised `at`."""
    information, pull = np.diag(prior_std**-2), np.zeros(len(at))
    misfit = 2 * np.log(prior_std).sum()
    for residual, jacobian, by_spot, own in terms:
        noise = own + spot_std**2 * by_spot @ by_spot.T
        weight, target = np.linalg.inv(noise), residual + jacobian @ at
        information += jacobian.T @ weight @ jacobian
        pull += jacobian.T @ weight @ target
        misfit += target @ weight @ target + np.linalg.slogdet(2 * np.pi * noise)[1]
    cov = np.linalg.inv(information)
    return -(misfit - pull @ cov @ pull + np.linalg.slogdet(information)[1]) / 2, cov @ pull, cov


def calibrated(config: Config, heard: list[Heard]) -> Calibration:
    model = _Model(config, heard)
    unknowns, kept = np.zeros(4 * model.mics + 1), list(range(len(heard)))
    before = model.linearised(unknowns)
    # Wide priors first, so that a mislabelled spot is not explained by the geometry or vice versa.
    prior_std, spot_std = model.prior_std(SURVEY_STDS[-1], DELAY_STDS[-1]), SPOT_STDS[-2]
    for _ in range(ROUNDS):
        terms = model.linearised(unknowns)
        kept = _plausible(terms, unknowns, prior_std, spot_std, model.geometry.aperture)
        fits = []
        for (i, survey), (j, delay), (k, spot) in product(
            *map(enumerate, (SURVEY_STDS, DELAY_STDS, SPOT_STDS))
        ):
            prior = model.prior_std(survey, delay)
            evidence, mean, cov = _posterior([terms[n] for n in kept], unknowns, prior, spot)
            fits.append((evidence - RELUCTANCE * (i + j + k), prior, spot, mean, cov))
        _, prior_std, spot_std, unknowns, cov = max(fits, key=lambda fit: fit[0])

    def rms(terms: list[_Term]) -> list[float]:
        return [float(np.sqrt(2 * np.mean(term[0] ** 2))) for term in terms]

    after = model.linearised(unknowns)
    new = _applied(config, model, unknowns, cov, [heard[n].spot.place for n in kept])
    shifts = unknowns[: 3 * model.mics].reshape(-1, 3)[:, : len(config.mics[0])]
    return Calibration(config, new, heard, kept, rms(before), rms(after), shifts, prior_std, cov)


def _plausible(
    terms: list[_Term],
    at: Floats,
    prior_std: Floats,
    spot_std: float,
    aperture: float,
) -> list[int]:
    """Leave spots out while their delays are better explained as any at all. Most must stay."""
    kept = list(range(len(terms)))

    def evidence(spots: list[int]) -> float:
        free = sum(min(len(term[0]), 2) for n, term in enumerate(terms) if n not in spots)
        fitted = _posterior([terms[n] for n in spots], at, prior_std, spot_std)[0]
        # A spot that is elsewhere still fits some place, so only two of its delays are free.
        bound = sum(
            max(len(term[0]) - 2, 0) * np.log(17 * (term[3].diagonal().min() + spot_std**2)) / 2
            for n, term in enumerate(terms)
            if n not in spots
        )
        left_out = len(terms) - len(spots)
        return float(fitted - free * np.log(aperture) - bound + left_out * np.log(MISLABELLED))

    while len(kept) > max(len(terms) * 0.6, 3):
        fewer = max(([n for n in kept if n != out] for out in kept), key=evidence)
        if evidence(fewer) <= evidence(kept):
            break
        kept = fewer
    return kept


def _applied(
    config: Config, model: _Model, unknowns: Floats, cov: Floats, places: list[complex]
) -> Config:
    """The remaining uncertainty goes into position_std, as the value with the same effect."""
    shifts, delays, (slower,) = np.split(unknowns, [3 * model.mics, 4 * model.mics])
    mics = np.array(config.mics)
    mics = mics + shifts.reshape(-1, 3)[:, : mics.shape[1]]
    delays = np.array(config.delays) + delays / config.speed

    solver = solver_of(config)
    # The spots fit by construction; halfway to the corners of the floor is where doubt remains.
    if solver.region is not None:
        corners = solver.region.corners
        places = [*places, *(solver.geometry.origin + (corners + corners.mean()) / 2)]
    effects = [helmert(model.mics) @ model.predict(unknowns, place)[1] for place in places]
    variance = np.mean([np.trace(j @ cov @ j.T) for j in effects]) / (model.mics - 1)
    # By default the plane is at the microphones' mean height, and must not move with them.
    pinned = config.source.height is None and mics.shape[1] == 3
    return changed(
        with_mics(config, mics.round(5).tolist()),
        array={
            "delays": (delays - delays.mean()).round(8).tolist(),
            "position_std": round(float(variance**0.5), 5),
        },
        medium={
            "speed": round(config.speed / (1 + slower), 3),
            "temperature": None,
            "speed_std": 0.0,
        },
        source={"height": round(model.geometry.plane, 5)} if pinned else {},
    )

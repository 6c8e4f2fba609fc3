"""Fixes and tracks as the fields of messages: plain Python values, finite or None."""

from dataclasses import dataclass
from math import degrees, isfinite, sqrt

import numpy as np

from rtloc.arrays import Floats, bearing_of
from rtloc.messages.types import Fields
from rtloc.paper.triangle import MODELS
from rtloc.solvers.solver import BEARING, OUTCOMES, POSITION, Fixes
from rtloc.tracking.kalman import Block, plus
from rtloc.tracking.tracker import Answer, Report

MODEL_NAMES = (*MODELS, None)
SQUARE_DEGREES = degrees(1) ** 2


@dataclass(slots=True)
class Estimate:
    kind: str
    """The message's type."""
    fields: Fields
    answers: list[Answer]
    """For the tracker."""


def rejection(reason: str, chi2: float | None = None, tau: object = None) -> Estimate:
    known = chi2 if chi2 is not None and isfinite(chi2) else None
    return Estimate("rejected", {"reason": reason, "chi2": known, "tau": tau}, [])


def estimates_of(fixes: Fixes, heard: Floats, origin: complex, *, unbias: bool) -> list[Estimate]:
    found, shape = fixes.solutions, fixes.counted.shape
    x = found.x + origin - found.bias * found.trusted if unbias else found.x + origin
    columns = (
        *(fixes.counted, found.finite, found.ranged, x, found.chi2, found.model),
        *(found.cov.reshape(*shape, 4), found.noise_cov.reshape(*shape, 4)),
        *(bearing_of(found.x), found.bearing_variance, found.bearing_noise),
    )
    tau, tau_cov = fixes.tau, fixes.tau_cov
    if not heard.all():
        known = heard[:, 1:] & heard[:, :1]
        tau = np.where(known, tau, np.array(None))
        tau_cov = np.where(known[:, :, None] & known[:, None], tau_cov, np.array(None))
    per_fix = (fixes.outcome, tau, tau_cov, fixes.used, found.bias[:, 0], found.trusted[:, 0])

    estimates = []
    for outcome, differences, spread, used, bias, trusted, *candidates in zip(
        *(column.tolist() for column in (*per_fix, *columns)), strict=True
    ):
        if outcome > BEARING:
            estimates.append(rejection(OUTCOMES[outcome], candidates[4][0], differences))
            continue
        options, answers = [], []
        for counted, finite, ranged, at, chi2, model, cov, noise, bearing, total, own in zip(
            *candidates, strict=True
        ):
            if not counted:
                continue
            options.append(
                {
                    "x": at.real if finite else None,
                    "y": at.imag if finite else None,
                    "cov": [cov[:2], cov[2:]] if finite else None,
                    "chi2": chi2,
                    "model": MODEL_NAMES[model],
                    "bearing": bearing,
                    "bearing_std": degrees(sqrt(abs(total))),
                }
            )
            if outcome == BEARING:
                answers.append(Answer(bearing, _angular(own), _angular(total - own)))
            elif ranged:
                answers.append(Answer(at, noise, plus(cov, noise, -1)))
        best, *alternatives = options
        if outcome == POSITION:
            best["bias"], best["trusted"] = [bias.real, bias.imag], trusted
        else:
            best = {key: best[key] for key in ("bearing", "bearing_std", "chi2")}
            best["origin"] = [origin.real, origin.imag]
        best["ambiguous"], best["alternatives"] = bool(alternatives), alternatives
        best["tau"], best["tau_cov"] = differences, spread
        best["used"] = [mic for mic, is_used in enumerate(used) if is_used]
        estimates.append(Estimate(OUTCOMES[outcome], best, answers))
    return estimates


def _angular(variance: float) -> Block:
    return abs(variance) * SQUARE_DEGREES, 0.0, 0.0, abs(variance) * SQUARE_DEGREES


def track_fields(report: Report) -> Fields:
    _, number, state, place, velocity, (xx, xy, _, yy), twin = report
    return {
        "id": number,
        "x": place.real,
        "y": place.imag,
        "vx": velocity.real,
        "vy": velocity.imag,
        "cov": [[xx, xy], [xy, yy]],
        "state": state,
        "ambiguous": twin is not None,
        "twin": None if twin is None else [twin.real, twin.imag],
    }


def bearing_track_fields(report: Report) -> Fields:
    return {
        "id": report.id,
        # Twice, since a tiny negative angle comes out of the first as 360.
        "bearing": report.place.real % 360 % 360,
        "bearing_std": sqrt(report.cov[0]),
        "state": report.state,
        "ambiguous": report.twin is not None,
        "twin": None if report.twin is None else report.twin.real,
    }

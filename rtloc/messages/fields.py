"""Fixes and tracks as the fields of messages: plain Python values, finite or None."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import degrees, isfinite, sqrt

import numpy as np

from rtloc.arrays import Floats, Mask, bearing_of, wrapped
from rtloc.geometry.microphones import Geometry
from rtloc.messages.types import Fields
from rtloc.paper.triangle import MODELS
from rtloc.solvers.solver import BEARING, OUTCOMES, POSITION, VAGUEST_ELEVATION, Fixes
from rtloc.tracking.events import Span
from rtloc.tracking.spaces import Answer
from rtloc.tracking.tracker import Report

MODEL_NAMES = (*MODELS, None)
SQUARE_DEGREES = degrees(1) ** 2
EXACT_HEIGHT = 1e-12
"""The variance that a tracker gives to a known height, so that its matrices stay regular."""


@dataclass(slots=True)
class Estimate:
    """A position, a bearing or a rejection, before it is numbered and stamped."""

    kind: str
    """The message's type."""
    fields: Fields
    answers: list[Answer]
    """For the tracker."""
    spans: Sequence[Span] = ()
    travel: float = 0.0
    """For events: when its sound was heard, and how many seconds that had taken."""

    @property
    def is_steady(self) -> bool:
        return bool(self.fields.get("steady"))


def rejection(reason: str, chi2: float | None = None, tau: object = None) -> Estimate:
    known = chi2 if chi2 is not None and isfinite(chi2) else None
    return Estimate("rejected", {"reason": reason, "chi2": known, "tau": tau}, [])


def estimates_of(
    fixes: Fixes, heard: Mask, geometry: Geometry, *, unbias: bool, with_tau_cov: bool = True
) -> list[Estimate]:
    found = fixes.solutions
    x = found.x + geometry.origin - np.where(found.trusted & unbias, found.bias, 0)
    columns = {"x": x, "z": found.z + geometry.plane, "bearing": bearing_of(found.x)}
    table = {key: column.tolist() for key, column in (vars(found) | columns).items()}
    tau, tau_cov = fixes.tau, fixes.tau_cov if with_tau_cov else np.full(len(heard), None)
    if not heard.all():
        known = heard[:, 1:] & heard[:, :1]
        tau = np.where(known, tau, np.array(None))
        if with_tau_cov:
            tau_cov = np.where(known[:, :, None] & known[:, None], tau_cov, np.array(None))

    estimates = []
    for row, outcome in enumerate(fixes.outcome.tolist()):
        if outcome > BEARING:
            estimates.append(rejection(OUTCOMES[outcome], table["chi2"][row][0], tau[row].tolist()))
            continue
        counted = fixes.counted[row].nonzero()[0].tolist()
        solutions = [{key: column[row][k] for key, column in table.items()} for k in counted]
        first, (best, *alternatives) = solutions[0], map(_option, solutions)
        if outcome == POSITION:
            best |= {"bias": [first["bias"].real, first["bias"].imag], "trusted": first["trusted"]}
            answers = [place_answer(solution) for solution in solutions if solution["ranged"]]
        else:
            best = {key: best[key] for key in ("bearing", "bearing_std", "chi2")}
            best["origin"] = [geometry.origin.real, geometry.origin.imag]
            best |= _elevation(degrees(first["elevation"]), first["elevation_variance"])
            answers = [_direction_answer(solution) for solution in solutions]
        best["ambiguous"], best["alternatives"] = bool(alternatives), alternatives
        best["tau"], best["tau_cov"] = tau[row].tolist(), tau_cov[row, ...].tolist()
        best["used"] = fixes.used[row].nonzero()[0].tolist()
        estimates.append(Estimate(OUTCOMES[outcome], best, answers))
    return estimates


def _option(solution: Fields) -> Fields:
    """`solution` holds one value for each field of `Solutions`, as do those below."""
    place = {
        "x": solution["x"].real,
        "y": solution["x"].imag,
        "z": solution["z"],
        "cov": solution["cov"],
        "z_std": sqrt(solution["z_variance"]),
    }
    return (place if solution["finite"] else dict.fromkeys(place)) | {
        "chi2": solution["chi2"],
        "model": MODEL_NAMES[solution["model"]],
        "bearing": solution["bearing"],
        "bearing_std": degrees(sqrt(abs(solution["bearing_variance"]))),
    }


def _elevation(angle: float, radians_squared: float) -> Fields:
    if radians_squared < VAGUEST_ELEVATION**2:
        return {"elevation": angle, "elevation_std": degrees(sqrt(radians_squared))}
    return {"elevation": None, "elevation_std": None}


def place_answer(solution: Fields) -> Answer:
    def with_height(cov: list[list[float]], z_variance: float) -> Floats:
        return np.array([[*cov[0], 0], [*cov[1], 0], [0, 0, z_variance + EXACT_HEIGHT]])

    noise = with_height(solution["noise_cov"], solution["z_noise"])
    place = np.array([solution["x"].real, solution["x"].imag, solution["z"]])
    systematic = with_height(solution["cov"], solution["z_variance"]) - noise
    return Answer(place, noise, systematic, has_free_height=solution["z_variance"] > 0)


def _direction_answer(solution: Fields) -> Answer:
    """An elevation that the array cannot tell is tracked as level, give or take a radian."""
    known = isfinite(solution["elevation"])
    elevation, doubt = (solution["elevation"], solution["elevation_variance"]) if known else (0, 1)
    total, noise = abs(solution["bearing_variance"]), abs(solution["bearing_noise"])
    return Answer(
        np.array([solution["bearing"], degrees(elevation)]),
        np.array([[noise, 0], [0, doubt / 2]]) * SQUARE_DEGREES,
        np.array([[abs(total - noise), 0], [0, doubt / 2]]) * SQUARE_DEGREES,
    )


def track_fields(report: Report) -> Fields:
    (x, y, z), (vx, vy, _), cov = (a.tolist() for a in (report.place, report.velocity, report.cov))
    return {
        "id": report.id,
        "x": x,
        "y": y,
        "z": z,
        "vx": vx,
        "vy": vy,
        "cov": [cov[0][:2], [cov[0][1], cov[1][1]]],
        "z_std": sqrt(abs(cov[2][2])) if report.has_free_height else 0.0,
        "state": report.state,
        "ambiguous": report.twin is not None,
        "twin": None if report.twin is None else report.twin[:2].tolist(),
        "steady": report.steady,
    }


def bearing_track_fields(report: Report) -> Fields:
    (bearing, elevation), variances = report.place.tolist(), abs(report.cov.diagonal()).tolist()
    return {
        "id": report.id,
        "bearing": wrapped(bearing),
        "bearing_std": sqrt(variances[0]),
        **_elevation(min(max(elevation, -90.0), 90.0), variances[1] / SQUARE_DEGREES),
        "state": report.state,
        "ambiguous": report.twin is not None,
        "twin": None if report.twin is None else float(report.twin[0]),
        "steady": report.steady,
    }

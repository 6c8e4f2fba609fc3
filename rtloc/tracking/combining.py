"""Compares the places of fixes, and combines the fixes of one sound into one answer."""

from math import hypot, sqrt

import numpy as np

from rtloc.arrays import Floats, turn_between, wrapped
from rtloc.messages.types import Fields
from rtloc.tracking.spaces import CIRCLE, PLANE

SIGMAS = 2
"""The errors of two fixes explain a gap of so many deviations."""
LONGEST_WALK = 1.0
"""A source is allowed so many seconds of walking between two fixes, at the most."""
UNPLACED = ("x", "y", "z", "cov", "z_std", "elevation", "elevation_std")


def confidence_of(fix: Fields) -> float:
    return float(fix.get("confidence") or 0)


def is_same_place(a: Fields, b: Fields, seconds: float) -> bool:
    """Tell whether two fixes, so many seconds apart, can be of one source."""
    walk = min(max(seconds, 0), LONGEST_WALK)
    gaps = [_gap(one, other) for one in _places(a) for other in _places(b)]
    if gaps:
        return min(gaps) < PLANE.near / 2 + PLANE.speed * walk
    turn = abs(turn_between(a["bearing"], b["bearing"]))
    explained = SIGMAS * hypot(a["bearing_std"], b["bearing_std"])
    return turn - explained < CIRCLE.near / 2 + CIRCLE.speed * walk


def combined(fixes: list[Fields]) -> Fields:
    """Give the fields that say where a sound was. It has a range if half its fixes have one."""
    placed = [fix for fix in fixes if "cov" in fix]
    has_range = 2 * len(placed) >= len(fixes)
    if has_range:
        fixes = placed
    fields: Fields = {
        "confidence": max(map(confidence_of, fixes)),
        "ambiguous": all(fix["ambiguous"] for fix in fixes),
        **dict.fromkeys(UNPLACED),
    }
    if has_range:
        fixes = _on_one_side(fixes)
        fields |= _mean_place(fixes) | _mean_of(fixes, "z")
    else:
        fields |= _mean_of(fixes, "elevation")
    return fields | _mean_bearing(fixes)


def _places(fix: Fields) -> list[Fields]:
    """List a position and its twins. A bearing has none."""
    if not fix.get("cov"):
        return []
    return [answer for answer in (fix, *fix["alternatives"]) if answer["cov"]]


def _variance(place: Fields) -> float:
    (xx, _), (_, yy) = place["cov"]
    return float(xx + yy)


def _gap(a: Fields, b: Fields) -> float:
    """Give the metres between two places, beyond what their errors explain."""
    explained = SIGMAS * sqrt(abs(_variance(a) + _variance(b)))
    return hypot(a["x"] - b["x"], a["y"] - b["y"]) - explained


def _on_one_side(fixes: list[Fields]) -> list[Fields]:
    """Choose among each fix's twins. One fix without a twin settles those of all the others."""
    anchor = min(fixes, key=lambda fix: (fix["ambiguous"], _variance(fix)))
    return [min(_places(fix), key=lambda place: _gap(place, anchor)) for fix in fixes]


def _mean_place(places: list[Fields]) -> Fields:
    """Combine by covariance intersection, and add the places' scatter.

    The fixes share the survey's error and much of their audio, so many are no better than one.
    """
    points = np.array([(place["x"], place["y"]) for place in places])
    weights = np.linalg.inv([place["cov"] for place in places])
    cov: Floats = np.linalg.inv(weights.mean(axis=0))
    mean = cov @ np.vecdot(weights, points[:, None]).mean(axis=0)

    shares = np.linalg.trace(weights)
    apart = points - mean
    cov += apart.T * (shares / shares.sum()) @ apart
    x, y = mean.tolist()
    return {"x": x, "y": y, "cov": ((cov + cov.T) / 2).tolist()}


def _mean_of(fixes: list[Fields], key: str) -> Fields:
    """Combine one number and its deviation as `_mean_place` does. An exact one is kept as it is."""
    known = [fix for fix in fixes if fix.get(key) is not None]
    if not known:
        return {}
    values = np.array([fix[key] for fix in known])
    deviations = np.array([fix[f"{key}_std"] or 0.0 for fix in known])
    if not deviations.all():
        return {key: known[0][key], f"{key}_std": 0.0}
    weights = deviations**-2
    mean = float(np.average(values, weights=weights))
    scatter = np.average((values - mean) ** 2, weights=weights)
    return {key: mean, f"{key}_std": sqrt(1 / weights.mean() + scatter)}


def _mean_bearing(fixes: list[Fields]) -> Fields:
    first = fixes[0]["bearing"]
    turns = [fix | {"bearing": turn_between(fix["bearing"], first)} for fix in fixes]
    mean = _mean_of(turns, "bearing")
    return mean | {"bearing": wrapped(first + mean["bearing"])}

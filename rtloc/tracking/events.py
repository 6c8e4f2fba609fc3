"""One event for each separate sound, from its fixes."""

from dataclasses import dataclass, field
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from rtloc.messages.types import Fields
from rtloc.tracking.tracker import CIRCLE, PLANE

LONGEST = 10.0
"""Seconds after which a sound that goes on is cut."""
OVER_AFTER = 0.6
"""Seconds without a fix."""
REMEMBERED = 2.0
"""Seconds for which a sent event keeps a late fix from telling its sound again."""
SEAM = 0.02
"""Seconds by which two stretches of one sound may miss each other, as two runs time them."""
TAIL = 15.0
"""Decibels below a sound's peak at which what follows is only its echo."""


class Span(NamedTuple):
    """A stretch of sound without a pause, in seconds."""

    unbroken_since: float
    start: float
    """Later than that if its beginning is out of sight."""
    end: float
    level: float | None


@dataclass(eq=False)
class _Event:
    """A sound, timed as it left its source."""

    start: float
    end: float
    level: float | None
    due: float = inf
    fixes: list[Fields] = field(default_factory=list)
    travel: float = 0.0
    is_stray: bool = False
    """Whether it began within another place's sound, and has had no second fix."""
    is_sent: bool = False


class Events:
    """Time must not run backwards between calls."""

    def __init__(self, lateness: float = 0.0) -> None:
        """`lateness` is how many seconds more than usual may pass between a source's fixes."""
        self._patience = OVER_AFTER + lateness
        self._events: list[_Event] = []

    def add(self, t: float, fix: Fields, span: Span, travel: float) -> None:
        """Take a position or a bearing, whose sound took `travel` seconds to be heard."""
        span = Span(
            span.unbroken_since - travel, span.start - travel, span.end - travel, span.level
        )
        joined = [event for event in self._events if span.unbroken_since < event.end + SEAM]
        joined = [event for event in joined if event.start < span.end]
        here = (e for e in reversed(joined) if _is_same_place(e.fixes[-1], fix, span.end - e.end))
        event = next(here, None)
        if event and (event.is_sent or span.end - event.start > LONGEST):
            event.due = min(event.due, t) if not event.is_sent else event.due
            if span.end <= event.end:
                return
            span, event, joined = span._replace(start=max(span.start, event.end)), None, []
        if event is None:
            event = _Event(span.start, span.end, span.level, travel=travel, is_stray=bool(joined))
            self._events.append(event)
            for other in joined:
                # Of two places that claim one sound, the surer is the first guess.
                if len(other.fixes) == 1 and _belief(other.fixes[0]) < _belief(fix):
                    other.is_stray, event.is_stray = True, len(joined) > 1
        else:
            event.is_stray = False
            if span.level is None or event.level is None or span.level > event.level - TAIL:
                event.end = max(event.end, span.end)
            if span.level is not None and event.level is not None:
                event.level = max(event.level, span.level)
        event.fixes.append(fix)
        event.due = t + self._patience

    def advance(self, t: float) -> list[tuple[float, Fields]]:
        """The events that are over before `t`, each with the moment at which that was known."""
        over = [event for event in self._events if event.due < t and not event.is_sent]
        for event in over:
            event.is_sent = True
        self._events = [
            e for e in self._events if not (e.is_sent and (e.is_stray or e.due + REMEMBERED < t))
        ]
        return [(event.due, _fields(event)) for event in over if not event.is_stray]


def _belief(fix: Fields) -> float:
    return float(fix.get("confidence") or 0)


def _places(fix: Fields) -> list[Fields]:
    """A position and its twins; none for a bearing."""
    return [a for a in (fix, *fix["alternatives"]) if a["cov"]] if "cov" in fix else []


def _gap(a: Fields, b: Fields) -> float:
    """Between two places, beyond what their errors explain."""
    variance = sum(answer["cov"][0][0] + answer["cov"][1][1] for answer in (a, b))
    return hypot(a["x"] - b["x"], a["y"] - b["y"]) - 2 * sqrt(abs(variance))


def _turn(a: float, b: float) -> float:
    return (a - b + 180) % 360 - 180


def _is_same_place(a: Fields, b: Fields, seconds: float) -> bool:
    seconds = min(max(seconds, 0), 1)
    if gaps := [_gap(one, other) for one in _places(a) for other in _places(b)]:
        return min(gaps) < PLANE.near / 2 + PLANE.speed * seconds
    spread = 2 * hypot(a["bearing_std"], b["bearing_std"])
    return (
        abs(_turn(a["bearing"], b["bearing"])) - spread < CIRCLE.near / 2 + CIRCLE.speed * seconds
    )


def _fields(event: _Event) -> Fields:
    placed = [fix for fix in event.fixes if "cov" in fix]
    has_range = 2 * len(placed) >= len(event.fixes)
    fixes = placed if has_range else event.fixes
    fields: Fields = {
        "start": event.start + event.travel * (not has_range),
        "duration": event.end - event.start,
        "level": event.level,
        "fixes": len(event.fixes),
        "confidence": max(map(_belief, fixes)),
        "ambiguous": all(fix["ambiguous"] for fix in fixes),
        **dict.fromkeys(("x", "y", "z", "cov", "z_std", "elevation", "elevation_std")),
    }
    if has_range:
        # One fix without a twin settles the twins of the others.
        anchor = min(fixes, key=lambda fix: (fix["ambiguous"], fix["cov"][0][0] + fix["cov"][1][1]))
        fixes = [min(_places(fix), key=lambda place: _gap(place, anchor)) for fix in fixes]
        points = np.array([(f["x"], f["y"]) for f in fixes])
        weights = np.linalg.inv([f["cov"] for f in fixes])
        (x, y), cov = _combined(points, weights)
        fields |= {"x": x, "y": y, "cov": cov} | _mean_of(fixes, "z")
    else:
        fields |= _mean_of(fixes, "elevation")
    turns = [fix | {"bearing": _turn(fix["bearing"], fixes[0]["bearing"])} for fix in fixes]
    fields |= _mean_of(turns, "bearing")
    fields["bearing"] = (fields["bearing"] + fixes[0]["bearing"]) % 360 % 360
    return fields


def _combined(points: np.ndarray, weights: np.ndarray) -> tuple[list[float], list[list[float]]]:
    """By covariance intersection, plus their scatter.

    The fixes share the survey's error and much of their audio, so many are no better than one.
    """
    cov = np.linalg.inv(weights.mean(0))
    mean = cov @ (weights @ points[..., None]).mean(0)[:, 0]
    shares = weights.trace(0, 1, 2)
    cov = cov + (points - mean).T * shares / shares.sum() @ (points - mean)
    return mean.tolist(), ((cov + cov.T) / 2).tolist()


def _mean_of(fixes: list[Fields], key: str) -> Fields:
    """The same for one number."""
    known = [(fix[key], fix[f"{key}_std"] or 0) for fix in fixes if fix.get(key) is not None]
    if not known or not all(std for _, std in known):
        return {key: known[0][0], f"{key}_std": 0.0} if known else {}
    total = sum(std**-2 for _, std in known)
    mean = sum(value / std**2 for value, std in known) / total
    scatter = sum(((value - mean) / std) ** 2 for value, std in known)
    return {key: mean, f"{key}_std": sqrt((len(known) + scatter) / total)}

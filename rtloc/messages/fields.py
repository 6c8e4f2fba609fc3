"""Gives each stage's values as the fields of a message: plain Python values, finite or None."""

from dataclasses import asdict
from math import sqrt

import numpy as np

from rtloc.arrays import Floats, wrapped
from rtloc.fixes.fix import Delays, Direction, Fix, Place, Rejection, Solution
from rtloc.messages.types import Fields
from rtloc.sources.events import EventReport
from rtloc.sources.leading import TurnReport
from rtloc.sources.presence import SourceReport
from rtloc.sources.tracks import TrackReport


def type_of(fix: Fix) -> str:
    return "position" if fix.has_range else "bearing"


def fix_fields(fix: Fix) -> Fields:
    fields = solved_fields(fix) | {
        "confidence": fix.confidence,
        "background": fix.is_background,
        "steady": fix.is_steady,
        "source": fix.source,
        "speech": fix.speech,
    }
    if fix.nodes:
        fields["nodes"] = list(fix.nodes)
    return fields


def solved_fields(fix: Fix) -> Fields:
    """Give what follows from the delays alone."""
    if fix.has_range:
        bias = None if fix.bias is None else [fix.bias.real, fix.bias.imag]
        best = _solution_fields(fix.best) | {"bias": bias, "trusted": fix.is_trusted}
    else:
        best = {
            **_bearing_fields(fix.direction),
            "chi2": fix.best.chi2,
            "origin": [fix.origin.real, fix.origin.imag],
            **_elevation_fields(fix.direction),
        }
    return {
        **best,
        "ambiguous": fix.is_ambiguous,
        "alternatives": [_solution_fields(solution) for solution in fix.solutions[1:]],
        **_delay_fields(fix.delays),
    }


def rejection_fields(rejection: Rejection) -> Fields:
    return {
        "reason": rejection.reason,
        "chi2": rejection.chi2,
        "tau": _listed(rejection.tau),
        "confidence": rejection.confidence,
        **whereabouts_fields(rejection.solution),
    }


def whereabouts_fields(solution: Solution | None) -> Fields:
    """Give a bearing, and a place where its range means something."""
    place = solution.place if solution and solution.has_range else None
    return {
        "x": place.x if place else None,
        "y": place.y if place else None,
        "bearing": solution.direction.bearing if solution else None,
    }


def track_fields(track: TrackReport) -> Fields:
    where = _course_fields(track) if track.has_range else _direction_fields(track)
    return {
        "id": track.id,
        **where,
        "state": track.state,
        "ambiguous": track.twin is not None,
        "steady": track.is_steady,
        "source": track.source,
        "zone": track.zone,
    }


def event_fields(event: EventReport, epoch: float) -> Fields:
    """`epoch` is the Unix time of t = 0."""
    where = event.whereabouts
    place = where.solution.place if where else None
    direction = where.solution.direction if where else None
    fields = {
        "start": event.start,
        "duration": event.duration,
        "level": event.level,
        "fixes": len(event.fixes),
        "steady": event.is_steady,
        "confidence": where.confidence if where else 0.0,
        "ambiguous": where.is_ambiguous if where else False,
        **_place_fields(place),
        **_elevation_fields(direction),
        **_bearing_fields(direction),
        "start_timestamp": epoch + event.start,
        "label": None,
        "source": event.source,
        "zone": event.zone,
        "speech": event.speech,
    }
    if mark := event.mark:
        fields |= {"label": mark.label, "mark_start": mark.start, "mark_end": mark.end}
    return fields


def source_fields(source: SourceReport) -> Fields:
    aims = source.aims
    return {
        "id": source.id,
        "state": source.state,
        **_bearing_fields(source.whereabouts.direction),
        **_place_fields(source.whereabouts.place),
        "ambiguous": source.is_ambiguous,
        "steady": source.is_steady,
        "zone": source.zone,
        "speech": source.speech,
        "leading": source.is_leading,
        "views": None if aims is None else {name: asdict(aim) for name, aim in aims.items()},
    }


def turn_fields(turn: TurnReport, epoch: float) -> Fields:
    place = turn.whereabouts.place
    return {
        "source": turn.source,
        "zone": turn.zone,
        "start": turn.start,
        "start_timestamp": epoch + turn.start,
        "duration": turn.duration,
        "speech": turn.speech,
        "bearing": turn.whereabouts.direction.bearing,
        "x": place.x if place else None,
        "y": place.y if place else None,
    }


def _solution_fields(solution: Solution) -> Fields:
    return {
        **_place_fields(solution.place),
        "chi2": solution.chi2,
        "model": solution.model,
        **_bearing_fields(solution.direction),
    }


def _place_fields(place: Place | None) -> Fields:
    if place is None:
        return dict.fromkeys(("x", "y", "z", "cov", "z_std"))
    cov = place.cov.tolist()
    return {"x": place.x, "y": place.y, "z": place.z, "cov": cov, "z_std": place.z_std}


def _bearing_fields(direction: Direction | None) -> Fields:
    if direction is None:
        return dict.fromkeys(("bearing", "bearing_std"))
    return {"bearing": direction.bearing, "bearing_std": direction.bearing_std}


def _elevation_fields(direction: Direction | None) -> Fields:
    if direction is None or not direction.has_elevation:
        return dict.fromkeys(("elevation", "elevation_std"))
    return {"elevation": direction.elevation, "elevation_std": direction.elevation_std}


def _delay_fields(delays: Delays | None) -> Fields:
    if delays is None:
        return {"tau": [], "tau_cov": [], "used": None}
    return {"tau": _listed(delays.tau), "tau_cov": _listed(delays.cov), "used": list(delays.used)}


def _listed(values: Floats | None) -> object:
    """Give nested lists, with None in place of NaN."""
    if values is None:
        return None
    is_unknown = np.isnan(values)
    return np.where(is_unknown, np.array(None), values).tolist()


def _course_fields(track: TrackReport) -> Fields:
    x, y, z = track.place.tolist()
    vx, vy, _ = track.velocity.tolist()
    (xx, xy, _), (_, yy, _), (_, _, zz) = track.cov.tolist()
    return {
        "x": x,
        "y": y,
        "z": z,
        "vx": vx,
        "vy": vy,
        "cov": [[xx, xy], [xy, yy]],
        "z_std": sqrt(abs(zz)) if track.has_free_height else 0.0,
        "twin": None if track.twin is None else track.twin[:2].tolist(),
    }


def _direction_fields(track: TrackReport) -> Fields:
    bearing, elevation = track.place.tolist()
    bearing_std, elevation_std = np.sqrt(abs(track.cov.diagonal())).tolist()
    elevation = min(max(elevation, -90.0), 90.0)
    direction = Direction(wrapped(bearing), bearing_std, elevation, elevation_std)
    return {
        **_bearing_fields(direction),
        **_elevation_fields(direction),
        "twin": None if track.twin is None else float(track.twin[0]),
    }

"""Fixes that are made up, without any audio, and what a follower makes of them."""

import numpy as np

from rtloc.fixes.fix import Direction, Fix, Place, Solution, Span
from rtloc.sources.following import Follower, Ids
from rtloc.sources.presence import FloorPlan

STEP = 0.1
NOISE = 1e-4 * np.eye(2)


def solution_at(place, cov=NOISE, has_range=True, z=1.2):
    """A place is a complex number, seen from the origin."""
    direction = Direction(np.angle(place, deg=True) % 360, 1.0, noise_std=1.0)
    return Solution(direction, Place(place.real, place.imag, cov, z, noise_cov=NOISE), has_range)


def solution_towards(bearing):
    return Solution(Direction(bearing % 360, 1.0, noise_std=1.0))


def sounding(start, end, *where, step=STEP, **fields):
    """Fixes of one unbroken sound. Each of `where` is a place, a solution or a function of time."""
    fixes = []
    for t in np.arange(start + step, end + 1e-6, step).tolist():
        answers = [one(t) if callable(one) else one for one in where]
        solutions = [one if isinstance(one, Solution) else solution_at(one) for one in answers]
        spans = (Span(start, start, t, level=-30.0),)
        fixes.append(Fix(t=t, solutions=tuple(solutions), spans=spans, **fields))
    return fixes


def talking(start, end, *where, **fields):
    return sounding(start, end, *where, speech=0.95, **fields)


def followed(*sounds, plan=None):
    follower, reports = Follower(Ids()), []
    fixes = sorted((fix for sound in sounds for fix in sound), key=lambda fix: fix.t)
    for fix in fixes:
        reports += follower.add(fix, plan or FloorPlan())
    return reports + follower.end_all(fixes[-1].t + 60)


def only(kind, reports):
    return [report for report in reports if isinstance(report, kind)]


def place_of(report):
    return complex(report.whereabouts.place.x, report.whereabouts.place.y)

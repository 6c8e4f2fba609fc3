"""From what the front end heard to estimates: it solves each sound, and times those it places."""

from dataclasses import dataclass, replace
from math import dist
from statistics import fmean

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.config.schema import Config
from rtloc.estimation.conversion import estimates_of
from rtloc.estimation.hypotheses import solved_hypotheses
from rtloc.estimation.spans import spans_of
from rtloc.fixes.fix import Estimate, Fix, Rejection, Segment
from rtloc.front_end import Heard
from rtloc.search.findings import Sound
from rtloc.solvers.ignoring import is_ignored
from rtloc.solvers.solver import Outcomes

MISFITS = ("gate", "region")
"""What the solver may say of a sound that is not believed. It tells more than the doubt does."""


@dataclass(frozen=True)
class Solved:
    """What became of some findings."""

    estimates: list[Estimate]
    """They are in order of time, and lack the sounds of ignored places."""
    outcomes: Outcomes | None
    """It has a row for each of the findings' measured sounds."""
    ignored: Mask
    """It marks those of the rows that lie in an ignored place."""


def solve(heard: Heard, config: Config) -> Solved:
    findings, solver = heard.findings, heard.layout.solver
    told: list[tuple[Sound, Estimate]] = []
    outcomes, ignored = None, np.zeros(0, bool)
    if measured := findings.measured:
        outcomes = solver.locate(measured).distrusting(heard.drifted)
        ignored = is_ignored(outcomes, solver.ignored)
        unbias = config.estimate.correct_bias
        estimates = estimates_of(outcomes, measured.heard, solver.geometry, unbias=unbias)
        for row in np.flatnonzero(~ignored).tolist():
            sound = findings.sounds[row]
            told.append((sound, _judged(estimates[row], sound, measured.ranges[row], heard)))
    for sound in findings.unmeasured:
        told.append((sound, Rejection(heard.seconds(sound.time), sound.doubt)))

    told.sort(key=lambda pair: (pair[0].time, pair[0].is_background))
    kept: list[Estimate] = []
    for sound, estimate in told:
        if isinstance(estimate, Rejection) and sound.doubt:
            estimate = _with_best_hypothesis(estimate, sound, heard, config)
        # What always sounds would be rejected for ever.
        if isinstance(estimate, Fix) or not sound.is_background:
            kept.append(estimate)
    return Solved(kept, outcomes, ignored)


def _with_best_hypothesis(
    rejection: Rejection, sound: Sound, heard: Heard, config: Config
) -> Rejection:
    """Say what came nearest to being believed in a sound's segment. Ignored places stay untold."""
    for working in heard.findings.workings:
        curves, segments = working.curves, working.hypotheses.segments
        is_own = (curves.starts == sound.start) & ~curves.context.is_background
        rows = np.flatnonzero(is_own[segments])
        if working.ratings and len(rows):
            best = rows[[working.ratings.confidences[rows].argmax()]]
            (one,) = solved_hypotheses(working.ratings, best, heard, config)
            if not one.is_ignored:
                return replace(rejection, confidence=one.confidence, solution=one.solution)
    return rejection


def _judged(estimate: Estimate, sound: Sound, ranges: Floats, heard: Heard) -> Estimate:
    """Join what the solver says of a sound with what the search does."""
    t = heard.seconds(sound.time)
    if isinstance(estimate, Rejection):
        if sound.doubt and estimate.reason not in MISFITS:
            return Rejection(t, sound.doubt, tau=estimate.tau)
        if sound.doubt:
            return replace(estimate, t=t, solution=None)
        return replace(estimate, t=t, confidence=sound.confidence)

    assert estimate.delays is not None
    if sound.doubt:
        return Rejection(t, sound.doubt, tau=estimate.delays.tau)
    layout, used = heard.layout, np.array(estimate.delays.used)
    arrivals = (ranges + layout.offsets)[used] / layout.speed
    travel = 0.0
    if place := estimate.place:
        point = (place.x, place.y, place.z or 0)
        mics = layout.solver.geometry.coordinates
        travel = fmean(dist(point, mics[mic]) for mic in estimate.delays.used) / layout.speed
    return replace(
        estimate,
        t=t,
        confidence=sound.confidence,
        spans=spans_of(heard.envelope, layout.plan, range(sound.start, sound.end), used, arrivals),
        segment=Segment(heard.seconds(sound.start), heard.seconds(sound.end)),
        travel=travel,
        is_background=sound.is_background,
    )

"""From what the search found to estimates: it solves each sound, and times those that it places."""

from dataclasses import dataclass
from math import dist
from statistics import fmean

import numpy as np

from gcc_phat.correlation import Correlator
from rtloc.arrays import Floats, Mask
from rtloc.config.schema import Config
from rtloc.messages.fields import Estimate, estimates_of
from rtloc.search.findings import Findings, Sound
from rtloc.search.layout import Layout
from rtloc.solvers.ignoring import is_ignored
from rtloc.solvers.solver import Fixes
from rtloc.tracking.spans import spans_of


@dataclass(frozen=True)
class Solved:
    """What became of some findings."""

    published: list[tuple[Sound, Estimate]]
    """In order of time, and without the sounds of ignored places."""
    fixes: Fixes | None
    ignored: Mask
    """These two have a row for each of the findings' measured sounds."""


def estimates_for(
    findings: Findings, layout: Layout, correlator: Correlator, config: Config, drifted: Mask
) -> Solved:
    """`correlator` holds the sounds' envelopes. Fixes on `drifted` channels are not trusted."""
    measured, solver = findings.measured, layout.solver
    if measured is None:
        return Solved(list(findings.judged([])), None, np.zeros(0, bool))
    fixes = solver.locate(measured).distrusting(drifted)
    ignored = is_ignored(fixes, solver.ignored)
    unbias = config.estimate.correct_bias
    estimates = estimates_of(fixes, measured.heard, solver.geometry, unbias=unbias)

    kept: list[Estimate | None] = []
    for row, (sound, estimate) in enumerate(zip(findings.sounds, estimates, strict=True)):
        if estimate.kind != "rejected" and not sound.doubt:
            _time(estimate, sound, measured.ranges[row], layout, correlator)
        kept.append(None if ignored[row] else estimate)
    return Solved(list(findings.judged(kept)), fixes, ignored)


def _time(
    estimate: Estimate, sound: Sound, ranges: Floats, layout: Layout, correlator: Correlator
) -> None:
    """Note when its sound was heard, and how long that had travelled."""
    fields = estimate.fields
    channels = np.array(fields["used"])
    arrivals = (ranges + layout.offsets)[channels] / layout.speed
    estimate.spans = spans_of(correlator, sound.start, sound.end, channels, arrivals)
    if estimate.kind == "position":
        place = (fields["x"], fields["y"], fields["z"])
        mics = [layout.solver.geometry.coordinates[mic] for mic in fields["used"]]
        estimate.travel = fmean(dist(place, mic) for mic in mics) / layout.speed

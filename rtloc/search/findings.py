"""What the search hands on: sounds in order of time, most of them with ranges."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gcc_phat.smoothing import SHORT, SUDDEN, Curves
from rtloc.arrays import Floats
from rtloc.geometry.measurement import Measurement
from rtloc.search.evidence import Evidence
from rtloc.search.hypotheses import Hypotheses
from rtloc.search.proposals import Proposals


@dataclass(frozen=True)
class Sound:
    """One source in one segment. Its times are in samples."""

    time: float
    start: int
    end: int
    """The segment's first sample, and the one after its last."""
    confidence: float
    doubt: str
    """Why it is not believed, as the `reason` of a rejection. It is empty if it is believed."""
    is_background: bool
    """Whether it was found in what always sounds."""
    is_sudden: bool
    """Whether something has lately begun to sound, as a fan never does."""

    @classmethod
    def of(cls, curves: Curves, segment: int, confidence: float = 0.0, *, doubt: str = "") -> Sound:
        return cls(
            time=float(curves.times[segment]),
            start=int(curves.starts[segment]),
            end=int(curves.ends[segment]),
            confidence=float(confidence),
            doubt=doubt,
            is_background=bool(curves.context.is_background[segment]),
            is_sudden=bool(curves.onset[segment, : SHORT + 1].max() > SUDDEN),
        )


@dataclass(frozen=True)
class Working:
    """All that the search weighed in some audible segments of one layer."""

    curves: Curves
    proposals: Proposals
    evidence: Evidence
    hypotheses: Hypotheses
    confidences: Floats = field(default_factory=lambda: np.zeros(0))
    """Each hypothesis has one, whether or not that reached the limit."""


@dataclass(frozen=True)
class Findings:
    """The sounds of some segments. Adding two puts them end to end."""

    sounds: tuple[Sound, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    """Together, they have a row for each of `sounds`."""
    unmeasured: tuple[Sound, ...] = ()
    """These are all in doubt."""
    workings: tuple[Working, ...] = ()
    """They hold the curves, and so are large."""

    def __add__(self, later: Findings) -> Findings:
        return Findings(
            sounds=self.sounds + later.sounds,
            measurements=self.measurements + later.measurements,
            unmeasured=self.unmeasured + later.unmeasured,
            workings=self.workings + later.workings,
        )

    @cached_property
    def measured(self) -> Measurement | None:
        """All the measurements as one."""
        return Measurement.joined(self.measurements) if self.measurements else None

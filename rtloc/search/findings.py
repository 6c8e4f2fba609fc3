"""What the search hands on: sounds in order of time, most of them with ranges."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from gcc_phat.smoothing import SHORT, SUDDEN, Curves
from rtloc.arrays import Floats, Indices, Mask
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import Peaks, measurement_of
from rtloc.search.evidence import Evidence
from rtloc.search.hypotheses import Hypotheses
from rtloc.search.layout import Layout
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
class Ratings:
    """What the model made of each hypothesis, whether or not that reached the limit."""

    confidences: Floats
    peaks: Peaks
    """They are (hypotheses, smoothings, pairs)."""
    errors: Floats
    """The error of an arrival that is expected in each smoothing, in lags."""
    heard: Mask

    @property
    def smoothings(self) -> Indices:
        """The long smoothing errs least for a still source, and a shorter one otherwise."""
        best: Indices = self.errors.argmin(axis=1)
        return best

    def measured(self, rows: Indices, layout: Layout) -> Measurement:
        best_peaks = self.peaks[rows, self.smoothings[rows]]
        return measurement_of(best_peaks, self.heard[rows], self.errors[rows].min(axis=1), layout)


@dataclass(frozen=True)
class Working:
    """All that the search weighed in some audible segments of one layer."""

    curves: Curves
    proposals: Proposals
    evidence: Evidence
    logits: Floats
    """The ranking's log-odds of each proposal."""
    hypotheses: Hypotheses
    ratings: Ratings | None = None
    """It is None where there is no hypothesis."""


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

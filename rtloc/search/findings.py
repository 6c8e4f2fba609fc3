"""What the search hands on: sounds in order of time, most of them with ranges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from gcc_phat.smoothing import Curves
from rtloc.geometry.measurement import Measurement
from rtloc.messages.fields import Estimate, rejection

MISFITS = ("gate", "region")
"""What the solver may say of a sound that is not believed. It tells more than the doubt does."""
NEARLY_NOTHING = 0.05
"""Less than this share is kept of a segment that is above the floor only by chance."""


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
    has_nothing_new: bool
    """Whether its segment is no louder than a steady background, or nearly all went with that."""

    @classmethod
    def of(cls, curves: Curves, segment: int, confidence: float = 0.0, *, doubt: str = "") -> Sound:
        context = curves.context
        is_taken_out = context.kept[segment] < NEARLY_NOTHING
        return cls(
            time=float(curves.times[segment]),
            start=int(curves.starts[segment]),
            end=int(curves.ends[segment]),
            confidence=float(confidence),
            doubt=doubt,
            is_background=bool(context.is_background[segment]),
            has_nothing_new=bool(context.is_at_floor[segment] or is_taken_out),
        )


@dataclass(frozen=True)
class Findings:
    """The sounds of some segments. Adding two puts them end to end."""

    sounds: tuple[Sound, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    """Together, they have a row for each of `sounds`."""
    unmeasured: tuple[Sound, ...] = ()
    """These are all in doubt."""

    def __add__(self, later: Findings) -> Findings:
        return Findings(
            sounds=self.sounds + later.sounds,
            measurements=self.measurements + later.measurements,
            unmeasured=self.unmeasured + later.unmeasured,
        )

    @cached_property
    def measured(self) -> Measurement | None:
        """All the measurements as one."""
        return Measurement.joined(self.measurements) if self.measurements else None

    def judged(self, estimates: list[Estimate | None]) -> Iterator[tuple[Sound, Estimate]]:
        """Say what to publish, in order of time, given each sound's estimate or None to drop it."""
        solved = zip(self.sounds, estimates, strict=True)
        pairs = [(sound, estimate) for sound, estimate in solved if estimate is not None]
        pairs += [(sound, rejection(sound.doubt)) for sound in self.unmeasured]
        for sound, estimate in sorted(
            pairs, key=lambda pair: (pair[0].time, pair[0].is_background)
        ):
            if sound.doubt and estimate.fields.get("reason") not in MISFITS:
                estimate = rejection(sound.doubt, tau=estimate.fields["tau"])
            elif estimate.kind != "rejected":
                estimate.fields["confidence"] = sound.confidence
            yield sound, estimate

"""What the search hands on: sounds in order of time, most of them with ranges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcc_phat.correlation import Curves
from rtloc.arrays import Indices
from rtloc.geometry.measurement import Measurement
from rtloc.messages.fields import Estimate, rejection

MISFITS = ("gate", "region")
"""What the solver may say of a sound that is not believed. It tells more than the doubt does."""


class Sound(NamedTuple):
    """One source in one run."""

    sample: float
    run: tuple[float, float]
    """Its first sample, and the one after its last."""
    confidence: float
    doubt: str
    """Why it is not believed, as the `reason` of a rejection; empty if it is."""


def sounds_of(
    curves: Curves, runs: Indices, confidence: ArrayLike, doubt: ArrayLike
) -> list[Sound]:
    told = (np.full(len(runs), value) for value in (confidence, doubt))
    columns = curves.times[runs], curves.bounds[runs], *told
    return list(map(Sound, *(column.tolist() for column in columns)))


@dataclass(frozen=True)
class Findings:
    """`measured` has a row for each of `sounds`. `unmeasured` are all in doubt."""

    sounds: tuple[Sound, ...] = ()
    parts: tuple[Measurement, ...] = ()
    unmeasured: tuple[Sound, ...] = ()

    def __add__(self, later: Findings) -> Findings:
        return Findings(
            self.sounds + later.sounds, self.parts + later.parts, self.unmeasured + later.unmeasured
        )

    @cached_property
    def measured(self) -> Measurement | None:
        if len(self.parts) < 2:
            return self.parts[0] if self.parts else None
        columns = zip(*(vars(part).values() for part in self.parts), strict=True)
        return Measurement(*map(np.concatenate, columns))

    def judged(self, estimates: list[Estimate]) -> Iterator[tuple[Sound, Estimate]]:
        """Given the solver's estimate for each of `sounds`: what to publish, and when."""
        pairs = list(zip(self.sounds, estimates, strict=True))
        pairs += [(sound, rejection(sound.doubt)) for sound in self.unmeasured]
        for sound, estimate in sorted(pairs, key=lambda pair: pair[0].sample):
            if sound.doubt and estimate.fields.get("reason") not in MISFITS:
                estimate = rejection(sound.doubt, tau=estimate.fields["tau"])
            elif estimate.kind != "rejected":
                estimate.fields["confidence"] = sound.confidence
            yield sound, estimate

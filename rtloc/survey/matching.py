"""Finds the same sounds in recordings that start apart and drift, by the pattern of their times."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats, Indices
from rtloc.geometry.offsets import vote_on_offset

FASTEST_DRIFT = 2e-4
"""No two recorders' rates differ by more than this share."""
UNHEARD = -1


@dataclass(frozen=True)
class RecorderClock:
    """A recorder's clock. At the first one's second t, it reads `offset + (1 + drift) · t`."""

    offset: float
    drift: float

    def on_first(self, moments: Floats) -> Floats:
        return (moments - self.offset) / (1 + self.drift)


@dataclass(frozen=True)
class Pairing:
    """How one recording's moments pair with those of the first."""

    clock: RecorderClock
    """It is good to about the tolerance."""
    partners: Indices
    """For each of the first recording's moments, the other's, or UNHEARD."""
    is_clear: bool
    """Whether every other offset pairs fewer."""


def match_moments(first: Floats, other: Floats, tolerance: float) -> Pairing:
    """Find the clock that pairs the most moments, to within `tolerance` seconds.

    >>> match = match_moments(np.array([1.0, 2.0, 4.5]), np.array([9.0, 11.0, 12.0, 14.5]), 0.1)
    >>> match.clock.offset, match.partners.tolist()
    (10.0, [1, 2, 3])
    """
    if not (len(first) and len(other)):
        return Pairing(RecorderClock(0.0, 0.0), np.full(len(first), UNHEARD), is_clear=False)
    gaps = other - first[:, None]
    votes = {
        drift: vote_on_offset(gaps - drift * first[:, None], tolerance, distinct=tolerance)
        for drift in _drifts(float(np.ptp(first)), tolerance)
    }
    drift = max(votes, key=lambda drift: votes[drift].votes)
    vote = votes[drift]
    clock = RecorderClock(vote.offset, drift)
    misses = abs(clock.on_first(other) - first[:, None])
    partners = np.where(misses.min(axis=1) < tolerance, misses.argmin(axis=1), UNHEARD)
    return Pairing(clock, partners, is_clear=vote.votes > vote.rival_votes)


def _drifts(span: float, tolerance: float) -> list[float]:
    """List drifts of which one is right to a quarter of the tolerance. The slowest come first."""
    step = tolerance / 2 / max(span, tolerance)
    count = round(FASTEST_DRIFT / step)
    return sorted((step * number for number in range(-count, count + 1)), key=abs)

"""Finds how far one clock is ahead of another, by a vote of the moments that both have noted."""

from dataclasses import dataclass

import numpy as np

from rtloc.arrays import Floats


@dataclass(frozen=True)
class Vote:
    """The offset that most pairs of moments agree on."""

    offset: float
    votes: int
    rival_votes: int
    """The most that any clearly different offset got."""


def vote_on_offset(gaps: Floats, tolerance: float, distinct: float) -> Vote:
    """`gaps` are the differences of all pairs of moments, of which there must be one at least.

    Gaps within `tolerance` of each other vote for one offset. A rival lies over `distinct` away.

    >>> ours, theirs = np.array([1.0, 2.0, 4.5]), np.array([11.0, 12.0, 13.0, 14.5])
    >>> vote_on_offset(np.subtract.outer(theirs, ours), tolerance=0.1, distinct=0.2)
    Vote(offset=10.0, votes=3, rival_votes=2)
    """
    gaps = np.sort(gaps.ravel())
    votes = np.searchsorted(gaps, gaps + tolerance) - np.arange(len(gaps))
    best = int(votes.argmax())
    agreeing = gaps[best : best + votes[best]]
    rival_votes = votes[abs(gaps - gaps[best]) > distinct].max(initial=0)
    return Vote(float(np.median(agreeing)), int(votes[best]), int(rival_votes))

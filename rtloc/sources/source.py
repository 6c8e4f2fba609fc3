"""One thing that sounds: where it is, whether it walks, and whether it is *steady*.

A steady source is a fan or a leak, and not a person. It is found in the background for seconds on
end, and hardly ever in the foreground. A voice can leak into the background too, but it is in the
foreground far more often.
"""

from dataclasses import dataclass
from math import inf, log, sqrt

from rtloc.fixes.fix import Fix, Solution
from rtloc.sources.nearness import SAME_SEAT, SAME_SOURCE, SWAY_METRES, misfit
from rtloc.sources.seat import Seat

BRISK = 1.5
"""A source that was walking may go on at this many metres a second."""
LONGEST_WALK = 2.0
"""After a silence of this many seconds, a walker cannot be told from someone else."""
ASTRAY = 3
"""A source has left its seat after this many fixes in a row beside it."""
ABSENT_AFTER = 0.5
"""A source that has been silent for this many seconds becomes less likely to be heard next."""
ABSENCE_COST = 4.0
"""Absence adds up to this much to the cost of a match. A walker keeps its id as it passes a
seat."""
FAMILIAR = 30
"""Up to this many fixes, each one makes a source likelier to be heard again than a stray is."""

STEADY_AFTER = 4.0
"""A source is steady once it has this many seconds of background to its credit."""
LONGEST_GAP = 1.0
"""A background fix earns the seconds since the last one, up to this many."""
FOREGROUND_DEBIT = 0.2
"""A fix in the foreground costs this many seconds of credit."""
SWITCHED_OFF = 60.0
"""After this many seconds without a background fix, the credit is gone."""


@dataclass(frozen=True)
class Match:
    """How one solution of a fix would continue a source."""

    cost: float
    """It is twice the negative logarithm of the odds, but for a constant."""
    solution: Solution
    is_at_twin: bool = False


class KnownSource:
    """Its times are in seconds, and its fixes come in order of time."""

    def __init__(self, number: int, first: Fix) -> None:
        self.id = number
        self.fixes = 1
        self.last_heard = first.t
        self.last_in_foreground = -inf
        self.last_in_background = -inf
        self.seat = Seat(first.best)
        self.twins = candidates_of(first)[1:]
        """The other places that it may be at, until a fix settles that."""
        self._latest = first.best
        self._last_in_seat = first.t
        self._astray = 0
        self._last_move = -inf
        self._walks_until = -inf
        self._credit = 0.0
        self._steady_since = inf
        self._earn(first)

    @property
    def is_walking(self) -> bool:
        return self.last_heard < self._walks_until

    @property
    def whereabouts(self) -> Solution:
        return self._latest if self.is_walking else self.seat.solution

    def steady_for(self, t: float) -> float:
        """Give the seconds for which it has been steady, which are negative if it is not."""
        return t - self._steady_since if t - self.last_in_background < SWITCHED_OFF else -inf

    def is_steady(self, t: float) -> bool:
        return self.steady_for(t) >= 0

    def match(self, fix: Fix) -> Match | None:
        """Find the solution that suits it best, if any can be its own."""
        matches = []
        for solution in candidates_of(fix):
            cost = min(
                self._cost(solution, self.seat.solution, fix.t - self._last_in_seat),
                self._cost(solution, self._latest, fix.t - self.last_heard),
            )
            matches.append(Match(cost, solution))
            for twin in self.twins:
                matches.append(Match(self._cost(solution, twin, 0) + 1, solution, is_at_twin=True))
        best = min(matches, key=lambda match: match.cost)
        if best.cost == inf:
            return None
        silence = max(fix.t - self.last_heard, ABSENT_AFTER)
        absence = min(2 * log(silence / ABSENT_AFTER), ABSENCE_COST)
        familiarity = log(min(self.fixes, FAMILIAR))
        return Match(best.cost + absence - familiarity, best.solution, best.is_at_twin)

    def _cost(self, solution: Solution, known: Solution, seconds: float) -> float:
        may_walk = self.is_walking and seconds < LONGEST_WALK
        walk = BRISK * max(seconds, 0) if may_walk else 0.0
        chi2 = misfit(solution, known, walk)
        if chi2 > SAME_SOURCE:
            return inf
        # The further it may have gone, the less it says that it fits.
        vagueness = 4 * log(1 + walk / sqrt(SAME_SOURCE) / SWAY_METRES)
        return chi2 + vagueness + _height_gap(solution, known)

    def take(self, fix: Fix, match: Match) -> None:
        solution = match.solution
        others = [other for other in candidates_of(fix) if other is not solution]
        could_be_other = any(misfit(other, self._latest) < SAME_SOURCE for other in others)
        self.twins = others if self.twins or could_be_other else []
        if match.is_at_twin:
            # It was at the other answer all along.
            self._sit(solution, fix.t)
        else:
            self._follow(solution, fix.t)
        self._latest = solution
        self.last_heard = fix.t
        self.fixes += 1
        self._earn(fix)

    def _follow(self, solution: Solution, t: float) -> None:
        """Keep to the seat, unless several fixes say otherwise. Whoever leaves it twice, walks."""
        if misfit(solution, self.seat.solution) < SAME_SEAT:
            self.seat.add(solution)
            self._last_in_seat = t
            self._astray = 0
            return
        self._astray += 1
        if self._astray >= ASTRAY or self.is_walking:
            if t - self._last_move < LONGEST_WALK:
                self._walks_until = t + LONGEST_WALK / 2
            self._last_move = t
            self._sit(solution, t)

    def _sit(self, solution: Solution, t: float) -> None:
        self.seat = Seat(solution)
        self._last_in_seat = t
        self._astray = 0

    def _earn(self, fix: Fix) -> None:
        """Count a fix towards being steady, or against it. Another node may have judged already."""
        gap = fix.t - self.last_in_background
        if gap >= SWITCHED_OFF:
            self._credit, self._steady_since = 0.0, inf
        if not (fix.is_background or fix.is_steady):
            self.last_in_foreground = fix.t
            self._credit = max(self._credit - FOREGROUND_DEBIT, 0)
            return
        self.last_in_background = fix.t
        self._credit += min(gap, LONGEST_GAP) if gap < SWITCHED_OFF else 0
        if self._credit >= STEADY_AFTER or fix.is_steady:
            self._steady_since = min(self._steady_since, fix.t)


def candidates_of(fix: Fix) -> list[Solution]:
    """List the solutions that a source can be at. A position's are those with a range."""
    return [one for one in fix.solutions if one.has_range or not fix.has_range]


def _height_gap(one: Solution, other: Solution) -> float:
    """Mirror images differ in height alone, and the nearer one wins their tie."""
    if one.place and other.place:
        return abs((one.place.z or 0) - (other.place.z or 0))
    return 0.0

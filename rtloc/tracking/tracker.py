"""Assignment of fixes to tracks, and a track's life from confirmation to its end."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, log, sqrt
from typing import NamedTuple

from rtloc.tracking.kalman import Block, State, distance2, plus

MOST_TRACKS = 4
MOST_TENTATIVE = 8
CONFIRM_FIXES, CONFIRM_SPAN = 4, 0.12
"""A track is born of this many fixes over at least this many seconds: a clap is no track."""
TENTATIVE_FOR = 1.2
COAST_AFTER, COAST_EVERY, END_AFTER = 0.22, 1.3, 3.0
"""Seconds without a fix."""
BRISK, SHUFFLE, FOUND_WITHIN = 1.5, 0.2, 2.0
"""A moving and a still track are found again within these walking speeds and seconds."""
GATE = 16.0
"""Squared Mahalanobis distance: loses one fix in 3,000."""
MOVING_FOR = 0.5
"""Seconds without speed after which a track counts as still."""
STIRRED = 9.0
"""A still source whose fix is this far off has begun to move."""
SHARED_NOISE = 0.5
"""Successive fixes share audio and echoes: this share of their noise never averages away."""


@dataclass(frozen=True)
class Space:
    """How things move in metres, or in degrees."""

    speed: float
    """Of a walk."""
    near: float
    """A fix this close to a track is no other source, even if it is too far off to count."""
    period: float = 0.0

    def gap(self, a: complex, b: complex) -> complex:
        if self.period:
            return complex(((a - b).real + self.period / 2) % self.period - self.period / 2)
        return a - b

    def agitation(self, *, moving: bool) -> float:
        """A walker can reach or turn its speed within a second; one who stands only sways."""
        return self.speed**2 * (2.5 if moving else 0.001)


PLANE = Space(speed=1.0, near=0.3)
CIRCLE = Space(speed=30.0, near=15.0, period=360.0)


class Answer(NamedTuple):
    """One solution of a fix."""

    place: complex
    noise: Block
    systematic: Block


class Report(NamedTuple):
    t: float
    id: int
    state: str
    place: complex
    velocity: complex
    cov: Block
    twin: complex | None
    """The other answer, where the track's history cannot choose."""


@dataclass
class _Track:
    filter: State
    born: float
    last: float
    noise: Block
    systematic: Block
    twin: complex | None
    due: float
    fixes: int = 1
    id: int = 0
    moving_until: float = inf


class Tracker:
    """Time must not run backwards between calls."""

    def __init__(self, space: Space, ids: Iterator[int]) -> None:
        self._space, self._ids = space, ids
        self._tracks: list[_Track] = []

    def advance(self, t: float) -> list[Report]:
        """The coasting and the ends that fall due before `t`."""
        reports = []
        while due := [track for track in self._tracks if track.due < t]:
            track = min(due, key=lambda track: track.due)
            if track.id and track.due < track.last + END_AFTER:
                reports.append(self._report(track, track.due, "coasting"))
                track.due = min(track.due + COAST_EVERY, track.last + END_AFTER)
            else:
                reports += self._end(track, track.due)
        return reports

    def end_all(self, t: float) -> list[Report]:
        return [report for track in self._tracks[:] for report in self._end(track, t)]

    def add(self, t: float, answers: list[Answer]) -> list[Report]:
        """Take one fix, with all its admissible answers."""
        best: tuple[float, _Track, list[Answer], State] | None = None
        crowded = False
        for track in self._tracks:
            ahead = track.filter.predicted(t - track.last, self._space.agitation(moving=True))
            costs = sorted((self._cost(track, ahead, a, t), i) for i, a in enumerate(answers))
            fitting = [answers[index] for cost, index in costs if cost < inf]
            if fitting and (best is None or costs[0][0] < best[0]):
                best = costs[0][0], track, fitting, ahead
            crowded |= any(self._is_near(answer.place, ahead.place) for answer in answers)
        if best:
            return self._update(t, *best[1:], answers)

        for track in self._tracks:
            if track.twin is not None and self._is_near(answers[0].place, track.twin):
                # The source was at the other answer all along.
                track.filter = State.at(answers[0].place, answers[0].noise, self._space.speed)
                return self._update(t, track, answers[:1], track.filter, answers)
        if not crowded and len(self._tracks) < MOST_TRACKS + MOST_TENTATIVE:
            place, noise, systematic = answers[0]
            twin = answers[1].place if answers[1:] else None
            start = State.at(place, noise, self._space.speed)
            self._tracks.append(_Track(start, t, t, noise, systematic, twin, t + TENTATIVE_FOR))
        return []

    def _is_near(self, a: complex, b: complex) -> bool:
        return abs(self._space.gap(a, b)) < self._space.near

    def _cost(self, track: _Track, ahead: State, answer: Answer, t: float) -> float:
        """Twice the negative log-likelihood, or infinity outside the gate."""
        space, cov = self._space, plus(ahead.pp, answer.noise)
        gap = space.gap(answer.place, ahead.place)
        # After a pause the ellipse alone would let one stray fix carry the track away.
        reach = space.near + sqrt(answer.noise[0] + answer.noise[3])
        if abs(gap) > reach or (distance := distance2(cov, gap)) > GATE:
            return inf
        return distance + log(abs(cov[0] * cov[3] - cov[1] * cov[2])) + (0 if track.id else GATE)

    def _update(
        self, t: float, track: _Track, fitting: list[Answer], ahead: State, answers: list[Answer]
    ) -> list[Report]:
        space, answer = self._space, fitting[0]
        if t > track.moving_until:
            still = track.filter.predicted(t - track.last, space.agitation(moving=False))
            if (
                distance2(plus(still.pp, answer.noise), space.gap(answer.place, still.place))
                < STIRRED
            ):
                ahead = still
            else:
                track.moving_until = t + MOVING_FOR
        track.filter = ahead.updated(space.gap(answer.place, ahead.place), answer.noise)
        if track.fixes < CONFIRM_FIXES or abs(track.filter.velocity) > space.speed / 4:
            track.moving_until = t + MOVING_FOR

        # History settles a fix with two answers only if it was itself settled and rules one out.
        others = [other.place for other in answers if other is not answer]
        track.twin = others[0] if others and (track.twin is not None or fitting[1:]) else None
        sharper = answer.noise[0] + answer.noise[3] < 2 * (track.noise[0] + track.noise[3])
        track.noise = answer.noise if sharper else plus(track.noise, track.noise)
        track.systematic, track.last, track.fixes = answer.systematic, t, track.fixes + 1
        reports = [] if track.id else self._confirm(track, t)
        track.due = t + (COAST_AFTER if track.id else TENTATIVE_FOR)
        return [*reports, self._report(track, t, "active")] if track.id else []

    def _confirm(self, track: _Track, t: float) -> list[Report]:
        """Give it the id of a track that could have got here, or a new one once it has earned that.

        With none free, the longest silent track ends.
        """
        for lost in self._tracks:
            pace = self._space.speed * (BRISK if lost.last < lost.moving_until else SHUFFLE)
            reach = self._space.near + pace * (t - lost.last)
            within = abs(self._space.gap(track.filter.place, lost.filter.place)) < reach
            if lost.id and within and lost.last < track.born and t - lost.last < FOUND_WITHIN:
                track.id = lost.id
                self._tracks = [other for other in self._tracks if other is not lost]
                return []
        if track.fixes < CONFIRM_FIXES or t - track.born < CONFIRM_SPAN:
            return []
        reports = []
        confirmed = [other for other in self._tracks if other.id]
        if len(confirmed) >= MOST_TRACKS:
            stalest = min(confirmed, key=lambda other: other.last)
            if t - stalest.last < MOVING_FOR:
                return []
            reports = self._end(stalest, t)
        track.id = next(self._ids)
        return reports

    def _end(self, track: _Track, t: float) -> list[Report]:
        self._tracks = [other for other in self._tracks if other is not track]
        return [self._report(track, t, "ended")] if track.id else []

    def _report(self, track: _Track, t: float, state: str) -> Report:
        now = track.filter
        if t > track.last:
            now = now.predicted(t - track.last, self._space.agitation(moving=True))
        cov = plus(plus(now.pp, track.systematic), track.noise, SHARED_NOISE)
        return Report(t, track.id, state, now.place, now.velocity, cov, track.twin)

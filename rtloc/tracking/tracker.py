"""Assignment of fixes to tracks, and a track's life from confirmation to its end."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import hypot, inf, log, sqrt
from typing import NamedTuple

from rtloc.arrays import TINY, Floats
from rtloc.tracking.kalman import State, predict, update

MOST_TRACKS = 4
MOST_TENTATIVE = 8
CONFIRM_FIXES, CONFIRM_SPAN = 4, 0.2
"""A track is born of this many fixes over at least this many seconds: a clap is no track."""
TENTATIVE_FOR = 1.2
COAST_AFTER, COAST_EVERY, END_AFTER = 0.35, 1.3, 3.0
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
    axes: int
    """The one or two leading coordinates tell sources apart. A height or elevation follows."""
    period: float = 0.0
    """Of the first coordinate."""

    def gap(self, a: Floats, b: Floats) -> Floats:
        gap: Floats = a - b
        if self.period:
            gap[0] = (gap[0] + self.period / 2) % self.period - self.period / 2
        return gap

    def length(self, vector: Floats) -> float:
        return hypot(*vector.tolist()[: self.axes])

    def distance(self, a: Floats, b: Floats) -> float:
        return self.length(self.gap(a, b))

    def variance(self, cov: Floats) -> float:
        return float(sum(cov.diagonal().tolist()[: self.axes]))

    def surprise(self, state: State, answer: "Answer") -> tuple[float, float]:
        """The squared Mahalanobis distance of an answer, and the log-determinant of its metric."""
        x, y, *_ = self.gap(answer.place, state.place).tolist()
        (xx, xy, *_), (_, yy, *_), *_ = (state.place_cov + answer.noise).tolist()
        if self.axes == 1:
            y, xy, yy = 0, 0, 1
        determinant = abs(xx * yy - xy * xy) + TINY
        return (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant, log(determinant)

    def agitation(self, *, moving: bool) -> float:
        """A walker can reach or turn its speed within a second; one who stands only sways."""
        return self.speed**2 * (2.5 if moving else 0.001)


PLANE = Space(speed=1.0, near=0.3, axes=2)
CIRCLE = Space(speed=30.0, near=15.0, axes=1, period=360.0)


class Answer(NamedTuple):
    """One solution of a fix."""

    place: Floats
    noise: Floats
    systematic: Floats
    has_free_height: bool = False


class Report(NamedTuple):
    """A track at one moment."""

    t: float
    id: int
    state: str
    place: Floats
    velocity: Floats
    cov: Floats
    twin: Floats | None
    """The other answer, where the track's history cannot choose."""
    has_free_height: bool


@dataclass(eq=False)
class _Track:
    """A source that is being followed; tentative while its id is 0."""

    filter: State
    born: float
    last: float
    noise: Floats
    systematic: Floats
    twin: Floats | None
    due: float
    fixes: int = 1
    id: int = 0
    moving_until: float = inf
    has_free_height: bool = False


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
            ahead = predict(track.filter, t - track.last, self._space.agitation(moving=True))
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
            place, noise, systematic, _ = answers[0]
            twin = answers[1].place if answers[1:] else None
            start = State.at(place, noise, self._space.speed)
            self._tracks.append(_Track(start, t, t, noise, systematic, twin, t + TENTATIVE_FOR))
        return []

    def _is_near(self, a: Floats, b: Floats) -> bool:
        return self._space.distance(a, b) < self._space.near

    def _cost(self, track: _Track, ahead: State, answer: Answer, t: float) -> float:
        """Twice the negative log-likelihood, or infinity outside the gate."""
        space = self._space
        # After a pause the ellipse alone would let one stray fix carry the track away.
        reach = space.near + sqrt(space.variance(answer.noise))
        if space.distance(answer.place, ahead.place) > reach:
            return inf
        distance, spread = space.surprise(ahead, answer)
        # Mirror images differ in height alone; the nearer one wins their tie.
        tie = sum(abs(answer.place - ahead.place).tolist()[space.axes :]) / space.near
        return inf if distance > GATE else distance + spread + tie + (0 if track.id else GATE)

    def _update(
        self, t: float, track: _Track, fitting: list[Answer], ahead: State, answers: list[Answer]
    ) -> list[Report]:
        space, answer = self._space, fitting[0]
        if t > track.moving_until:
            still = predict(track.filter, t - track.last, space.agitation(moving=False))
            if space.surprise(still, answer)[0] < STIRRED:
                ahead = still
            else:
                track.moving_until = t + MOVING_FOR
        track.filter = update(ahead, space.gap(answer.place, ahead.place), answer.noise)
        if track.fixes < CONFIRM_FIXES or space.length(track.filter.velocity) > space.speed / 4:
            track.moving_until = t + MOVING_FOR

        # History settles a fix with two answers only if it was itself settled and rules one out.
        others = [other.place for other in answers if other is not answer]
        track.twin = others[0] if others and (track.twin is not None or fitting[1:]) else None
        sharper = space.variance(answer.noise) < 2 * space.variance(track.noise)
        track.noise = answer.noise if sharper else 2 * track.noise
        track.systematic, track.last, track.fixes = answer.systematic, t, track.fixes + 1
        track.has_free_height = answer.has_free_height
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
            within = self._space.distance(track.filter.place, lost.filter.place) < reach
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
            now = predict(now, t - track.last, self._space.agitation(moving=True))
        cov = now.place_cov + track.systematic + SHARED_NOISE * track.noise
        return Report(
            t, track.id, state, now.place, now.velocity, cov, track.twin, track.has_free_height
        )

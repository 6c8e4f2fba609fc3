"""A source's *track*: its course through a Kalman filter, for as long as it keeps sounding."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

from rtloc.arrays import Floats
from rtloc.sources.association import Assigned
from rtloc.sources.kalman import State, predict, update
from rtloc.sources.source import KnownSource
from rtloc.sources.spaces import CIRCLE, PLANE, Answer, Space

MOST_TRACKS = 4
"""Steady sources may have as many again, and so never take the place of another."""
CONFIRM_FIXES = 4
"""A track is born of this many fixes."""
CONFIRM_SPAN = 0.2
"""They must span this many seconds, so that a clap is no track."""
TENTATIVE_FOR = 1.2
"""A tentative track is dropped after this many seconds without a fix."""
COAST_AFTER = 0.35
"""A track coasts after this many seconds without a fix."""
COAST_EVERY = 1.3
"""It says so again after this many seconds."""
END_AFTER = 3.0
"""It ends after this many seconds without a fix."""
STEADY_PATIENCE = 4
"""A steady source gets this many times as long. Its fixes are few, and stop while someone talks."""
GATE = 16.0
"""This squared Mahalanobis distance loses one fix in 3,000."""
MOVING_FROM = 0.25
"""A track moves if it has this share of a walking speed."""
MOVING_FOR = 0.5
"""It counts as still after this many seconds below that."""
STIRRED = 9.0
"""A still source has begun to move if its fix is at this squared Mahalanobis distance."""
SHARED_NOISE = 0.5
"""Successive fixes share audio and echoes, so this share of their noise never averages away."""
NOISE_GROWTH = 2
"""That noise grows by at most this factor with each fix, as one poor fix moves the track little."""


@dataclass(frozen=True)
class TrackReport:
    """A track at one moment."""

    t: float
    id: int
    state: str
    place: Floats
    velocity: Floats
    cov: Floats
    twin: Floats | None
    """The other answer, where the source's history cannot choose."""
    has_range: bool
    """Whether its place is (x, y, z), and not (bearing, elevation)."""
    has_free_height: bool
    is_steady: bool
    source: int
    zone: str | None


class _Track:
    """Its times are in seconds."""

    def __init__(self, space: Space, source: KnownSource, t: float, first: Answer) -> None:
        self.space = space
        self.source = source
        self.id = 0
        """It is 0 while the track is tentative."""
        self.born = t
        self.fixes = 1
        self.due = t
        """When it next coasts or ends, unless a fix comes first."""
        self.is_steady = False
        self.twin: Floats | None = None
        self.zone: str | None = None
        self._has_missed = False
        self._start_at(t, first)

    @property
    def patience(self) -> float:
        return STEADY_PATIENCE if self.is_steady else 1

    def take(self, t: float, answer: Answer) -> bool:
        """Tell whether the answer counted. One stray moves no track, and a second restarts it."""
        predicted = self._predicted(t, moving=True)
        if self._is_in_reach(predicted, answer):
            self._filter_with(t, answer, predicted)
        elif self._has_missed:
            self._start_at(t, answer)
        else:
            self._has_missed = True
            return False
        self.fixes += 1
        return True

    def report(self, t: float, state: str) -> TrackReport:
        now = self._predicted(t, moving=True) if t > self.last_fix else self._filter
        return TrackReport(
            t=t,
            id=self.id,
            state=state,
            place=now.place,
            velocity=now.velocity,
            cov=now.place_cov + self._latest.systematic + SHARED_NOISE * self._noise,
            twin=self.twin,
            has_range=self.space is PLANE,
            has_free_height=self._latest.has_free_height,
            is_steady=self.is_steady,
            source=self.source.id,
            zone=self.zone,
        )

    def _start_at(self, t: float, answer: Answer) -> None:
        self._filter = State.at(answer.place, answer.noise, self.space.speed)
        self._noise = answer.noise
        self._moving_until = inf
        self._note(t, answer)

    def _note(self, t: float, answer: Answer) -> None:
        self.last_fix = t
        self._latest = answer
        self._has_missed = False

    def _predicted(self, t: float, *, moving: bool) -> State:
        return predict(self._filter, t - self.last_fix, self.space.agitation(moving=moving))

    def _is_in_reach(self, predicted: State, answer: Answer) -> bool:
        # After a pause the ellipse alone would let one stray fix carry the track away.
        reach = self.space.near + sqrt(abs(self.space.variance(answer.noise)))
        is_near = self.space.distance(answer.place, predicted.place) <= reach
        return is_near and self.space.surprise(predicted, answer) <= GATE

    def _filter_with(self, t: float, answer: Answer, predicted: State) -> None:
        """Run the Kalman step. A track that stands gets a calmer prediction, until it stirs."""
        space = self.space
        if t > self._moving_until:
            standing = self._predicted(t, moving=False)
            if space.surprise(standing, answer) < STIRRED:
                predicted = standing
            else:
                self._moving_until = t + MOVING_FOR
        self._filter = update(predicted, space.gap(answer.place, predicted.place), answer.noise)
        is_fast = space.length(self._filter.velocity) > MOVING_FROM * space.speed
        if is_fast or self.fixes < CONFIRM_FIXES or self._moving_until == inf:
            self._moving_until = t + MOVING_FOR

        most_noise = NOISE_GROWTH * self._noise
        is_within = space.variance(answer.noise) < space.variance(most_noise)
        self._noise = answer.noise if is_within else most_noise
        self._note(t, answer)


class Tracks:
    """A source has one track of its positions, and one of its bearings."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._tracks: dict[tuple[KnownSource, Space], _Track] = {}

    def add(self, t: float, assigned: Assigned, zone: str | None) -> list[TrackReport]:
        source, space = assigned.source, PLANE if assigned.fix.has_range else CIRCLE
        answer = space.answer_of(assigned.solution)
        track = self._tracks.get((source, space))
        if track is None:
            track = self._tracks[source, space] = _Track(space, source, t, answer)
        elif not track.take(t, answer):
            return []
        track.is_steady = assigned.fix.is_steady
        track.twin = space.answer_of(source.twins[0]).place if source.twins else None
        track.zone = zone

        displaced = [] if track.id else self._confirm(track, t)
        if not track.id:
            track.due = t + track.patience * TENTATIVE_FOR
            return []
        track.due = t + track.patience * COAST_AFTER
        return [*displaced, track.report(t, "active")]

    def advance(self, t: float) -> list[TrackReport]:
        """Report the coasting and the ends that fall due before `t`."""
        reports = []
        while self._tracks:
            track = min(self._tracks.values(), key=lambda track: track.due)
            if track.due >= t:
                break
            end = track.last_fix + track.patience * END_AFTER
            if track.id and track.due < end:
                reports.append(track.report(track.due, "coasting"))
                track.due = min(track.due + track.patience * COAST_EVERY, end)
            else:
                reports += self._end(track, track.due)
        return reports

    def end_all(self, t: float) -> list[TrackReport]:
        return [report for track in list(self._tracks.values()) for report in self._end(track, t)]

    def _confirm(self, track: _Track, t: float) -> list[TrackReport]:
        """Give it an id once it has earned that. If none is free, the longest silent track ends."""
        if track.fixes < CONFIRM_FIXES or t - track.born < CONFIRM_SPAN:
            return []
        alike = [
            other
            for other in self._tracks.values()
            if other.id and other.space is track.space and other.is_steady == track.is_steady
        ]
        displaced = []
        if len(alike) >= MOST_TRACKS:
            stalest = min(alike, key=lambda other: other.last_fix)
            if t - stalest.last_fix < MOVING_FOR:
                return []
            displaced = self._end(stalest, t)
        track.id = next(self._ids)
        return displaced

    def _end(self, track: _Track, t: float) -> list[TrackReport]:
        del self._tracks[track.source, track.space]
        return [track.report(t, "ended")] if track.id else []

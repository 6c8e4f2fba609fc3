"""Assigns fixes to tracks, and follows each track from its confirmation to its end."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

from rtloc.arrays import Floats
from rtloc.tracking.kalman import State, predict, update
from rtloc.tracking.spaces import PLANE, Answer, Space

MOST_TRACKS = 4
"""Steady sources may have as many again, and so never take the place of another."""
MOST_TENTATIVE = 8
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
BRISK = 1.5
"""A moving track is found again within this many walking speeds."""
SHUFFLE = 0.2
"""A still one is found again within this many walking speeds."""
FOUND_WITHIN = 2.0
"""Either must be found within this many seconds."""
GATE = 16.0
"""A squared Mahalanobis distance that loses one fix in 3,000."""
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
    """The other answer, where the track's history cannot choose."""
    has_range: bool
    """Whether its place is (x, y, z), and not (bearing, elevation)."""
    has_free_height: bool
    is_steady: bool


@dataclass(eq=False)
class _Track:
    """A source that is being followed. Its times are in seconds."""

    filter: State
    born: float
    last_fix: float
    noise: Floats
    systematic: Floats
    twin: Floats | None
    due: float
    """When it next coasts or ends, unless a fix comes first."""
    fixes: int = 1
    id: int = 0
    """It is 0 while the track is tentative."""
    moving_until: float = inf
    has_free_height: bool = False
    steady: bool = False

    @property
    def patience(self) -> float:
        return STEADY_PATIENCE if self.steady else 1

    @property
    def is_confirmed(self) -> bool:
        return self.id > 0


@dataclass(frozen=True)
class _Match:
    """How well a fix continues one track."""

    track: _Track
    predicted: State
    fitting: list[Answer]
    """The fix's answers that are within the track's gate, with the best first."""
    cost: float


def _best(matches: list[_Match]) -> _Match | None:
    fitting = [match for match in matches if match.fitting]
    return min(fitting, key=lambda match: match.cost, default=None)


class Tracker:
    """Follows the sources of one space. Time must not run backwards between calls."""

    def __init__(self, space: Space, ids: Iterator[int]) -> None:
        self._space = space
        self._ids = ids
        self._tracks: list[_Track] = []

    def add(self, t: float, answers: list[Answer], *, steady: bool = False) -> list[TrackReport]:
        """Take one fix, with all its admissible answers."""
        tracks = self._alike(steady)
        matches = [self._match(track, t, answers) for track in tracks]
        best = _best(matches)
        if best is None and steady:
            # The source has just become steady, and keeps its track.
            best = _best([self._match(track, t, answers) for track in self._alike(steady=False)])
        if best is not None:
            best.track.steady = steady
            return self._update(t, best, answers)

        for track in tracks:
            if track.twin is not None and self._space.is_near(answers[0].place, track.twin):
                # The source was at the other answer all along.
                track.filter = self._state_at(answers[0])
                return self._update(t, _Match(track, track.filter, answers[:1], 0), answers)

        is_crowded = any(
            self._space.is_near(answer.place, match.predicted.place)
            for match in matches
            for answer in answers
        )
        if not is_crowded and len(tracks) < MOST_TRACKS + MOST_TENTATIVE:
            self._begin(t, answers, steady)
        return []

    def advance(self, t: float) -> list[TrackReport]:
        """Report the coasting and the ends that fall due before `t`."""
        reports = []
        while self._tracks:
            track = min(self._tracks, key=lambda track: track.due)
            if track.due >= t:
                break
            end = track.last_fix + track.patience * END_AFTER
            if track.is_confirmed and track.due < end:
                reports.append(self._report(track, track.due, "coasting"))
                track.due = min(track.due + track.patience * COAST_EVERY, end)
            else:
                reports += self._end(track, track.due)
        return reports

    def end_all(self, t: float) -> list[TrackReport]:
        return [report for track in list(self._tracks) for report in self._end(track, t)]

    def _alike(self, steady: bool) -> list[_Track]:
        return [track for track in self._tracks if track.steady == steady]

    def _state_at(self, answer: Answer) -> State:
        return State.at(answer.place, answer.noise, self._space.speed)

    def _predicted(self, track: _Track, t: float, *, moving: bool) -> State:
        return predict(track.filter, t - track.last_fix, self._space.agitation(moving=moving))

    def _begin(self, t: float, answers: list[Answer], steady: bool) -> None:
        first, *others = answers
        track = _Track(
            filter=self._state_at(first),
            born=t,
            last_fix=t,
            noise=first.noise,
            systematic=first.systematic,
            twin=others[0].place if others else None,
            due=t,
            steady=steady,
        )
        track.due += track.patience * TENTATIVE_FOR
        self._tracks.append(track)

    def _match(self, track: _Track, t: float, answers: list[Answer]) -> _Match:
        predicted = self._predicted(track, t, moving=True)
        costs = [self._cost(predicted, answer) for answer in answers]
        best_first = sorted(range(len(answers)), key=costs.__getitem__)
        fitting = [answers[index] for index in best_first if costs[index] < inf]
        # A confirmed track gets the fix wherever its gate allows.
        handicap = 0 if track.is_confirmed else GATE
        return _Match(track, predicted, fitting, min(costs) + handicap)

    def _cost(self, predicted: State, answer: Answer) -> float:
        """Give twice the negative log-likelihood, or infinity outside the gate."""
        space = self._space
        # After a pause the ellipse alone would let one stray fix carry the track away.
        reach = space.near + sqrt(space.variance(answer.noise))
        if space.distance(answer.place, predicted.place) > reach:
            return inf
        mahalanobis, log_determinant = space.surprise(predicted, answer)
        if mahalanobis > GATE:
            return inf
        # Mirror images differ in height alone, and the nearer one wins their tie.
        tie_break = space.height_gap(answer.place, predicted.place) / space.near
        return mahalanobis + log_determinant + tie_break

    def _update(self, t: float, match: _Match, answers: list[Answer]) -> list[TrackReport]:
        track, answer = match.track, match.fitting[0]
        self._filter(t, match)
        self._note_errors(track, answer)
        # History settles a fix with two answers only if it was itself settled and rules one out.
        others = [other for other in answers if other is not answer]
        is_settled = track.twin is None and len(match.fitting) == 1
        track.twin = others[0].place if others and not is_settled else None
        track.last_fix = t
        track.fixes += 1

        reports = [] if track.is_confirmed else self._confirm(track, t)
        if not track.is_confirmed:
            track.due = t + track.patience * TENTATIVE_FOR
            return []
        track.due = t + track.patience * COAST_AFTER
        return [*reports, self._report(track, t, "active")]

    def _filter(self, t: float, match: _Match) -> None:
        """Run the Kalman step. A track that stands gets a calmer prediction, until it stirs."""
        space, track, answer = self._space, match.track, match.fitting[0]
        predicted = match.predicted
        if t > track.moving_until:
            standing = self._predicted(track, t, moving=False)
            mahalanobis, _ = space.surprise(standing, answer)
            if mahalanobis < STIRRED:
                predicted = standing
            else:
                track.moving_until = t + MOVING_FOR
        track.filter = update(predicted, space.gap(answer.place, predicted.place), answer.noise)
        is_fast = space.length(track.filter.velocity) > MOVING_FROM * space.speed
        if is_fast or track.fixes < CONFIRM_FIXES:
            track.moving_until = t + MOVING_FOR

    def _note_errors(self, track: _Track, answer: Answer) -> None:
        most_noise = NOISE_GROWTH * track.noise
        is_within = self._space.variance(answer.noise) < self._space.variance(most_noise)
        track.noise = answer.noise if is_within else most_noise
        track.systematic = answer.systematic
        track.has_free_height = answer.has_free_height

    def _confirm(self, track: _Track, t: float) -> list[TrackReport]:
        """Give it the id of a track that could have got here, or a new one once it has earned that.

        If no id is free, the track that has been silent for longest ends.
        """
        confirmed = [other for other in self._alike(track.steady) if other.is_confirmed]
        for lost in confirmed:
            if self._could_have_become(lost, track, t):
                track.id = lost.id
                self._tracks.remove(lost)
                return []
        if track.fixes < CONFIRM_FIXES or t - track.born < CONFIRM_SPAN:
            return []
        reports = []
        if len(confirmed) >= MOST_TRACKS:
            stalest = min(confirmed, key=lambda other: other.last_fix)
            if t - stalest.last_fix < MOVING_FOR:
                return []
            reports = self._end(stalest, t)
        track.id = next(self._ids)
        return reports

    def _could_have_become(self, lost: _Track, new: _Track, t: float) -> bool:
        silence = t - lost.last_fix
        if lost.last_fix >= new.born or silence >= FOUND_WITHIN:
            return False
        was_moving = lost.last_fix < lost.moving_until
        pace = self._space.speed * (BRISK if was_moving else SHUFFLE)
        distance = self._space.distance(new.filter.place, lost.filter.place)
        return distance < self._space.near + pace * silence

    def _end(self, track: _Track, t: float) -> list[TrackReport]:
        self._tracks.remove(track)
        return [self._report(track, t, "ended")] if track.is_confirmed else []

    def _report(self, track: _Track, t: float, state: str) -> TrackReport:
        now = self._predicted(track, t, moving=True) if t > track.last_fix else track.filter
        return TrackReport(
            t=t,
            id=track.id,
            state=state,
            place=now.place,
            velocity=now.velocity,
            cov=now.place_cov + track.systematic + SHARED_NOISE * track.noise,
            twin=track.twin,
            has_range=self._space is PLANE,
            has_free_height=track.has_free_height,
            is_steady=track.steady,
        )

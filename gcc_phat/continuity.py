"""Which sightings to believe, given the ones just before and after.

A new source must be clear. One that continues a known source needs less. Scores, margins and
excesses are z-scores; their limits were set on simulated rooms with reverberation times to 0.9 s.
"""

from dataclasses import dataclass
from math import inf, isnan

from gcc_phat.plan import Plan
from gcc_phat.sightings import Sighting

NEW_SCORE, NEW_MARGIN = 4.2, 2.0
"""What a new source needs from the newest audio, and over its rivals."""
BARE_MARGIN = 5.8
"""The margin that it needs if it barely passes the threshold: noise has rivals nearly as high."""
BESIDE_EXCESS, BESIDE_MARGIN = 3.0, 4.0
"""With less, a new source beside a known one must come twice: it may be that one's dying echo."""
FIRM_SCORE, FIRM_FOR, YOUNG_COUNT = 3.0, 0.45, 3
"""A lower score counts only within these seconds of a firm one, and only for a source that has
come this often: chance must not prolong a sound."""
KNOWN_SCORE, KNOWN_MARGIN = 1.5, 0.0
SHARP_EXCESS = -0.7
"""Above this, the newest audio places a source by itself, and so can show that it has moved."""
PLAIN_EXCESS = 4.5
"""No echo is this strong."""
AGREEMENT = 6.0
"""Variances by which the newest audio may differ from a memory that still describes it."""
BLUR, BLUR_WITHIN = 8.0, 0.1
"""A sighting with this many times the variance of one this many seconds ago adds nothing."""
KNOWN_FOR = 0.35
"""Seconds: the gap between syllables. After longer, chance support grows likelier than a pause."""
SETTLED_COUNT, SETTLED_FOR, RETURN_SCORE = 5, 0.7, 3.6
"""A source that came this often may return within these seconds, with this score."""
WAIT, WAIT_SCORE = 0.18, 2.3
"""Seconds that a weak sighting with this score waits for a clear one to vouch for it."""
SAME = 0.00016
"""Seconds by which two weak sightings of a still source may differ."""
SLOWEST, FASTEST = 0.001, 0.0075
"""Seconds of delay a second: from a stroll, to both ranges changing at a brisk walk."""
MOVED, MOVED_WITHIN = 20.0, 0.3
"""Variances by which two sightings within this many seconds must differ to show motion."""
MOVING_FOR = 0.9
"""Seconds after which a source that was not seen to move counts as still."""


@dataclass(slots=True)
class Verdict:
    sighting: Sighting
    reason: str = ""
    """Why it gives no delays; empty if it does."""
    remembered: bool = False
    """Whether to measure it from its best memory, not from the newest audio."""
    rate: list[float] | None = None
    """Of each lag, in grid steps a sample, if the source moves."""

    @property
    def lags(self) -> list[float]:
        return self.sighting.lags[self.remembered]


@dataclass(slots=True)
class _Source:
    time: float
    lags: list[float]
    count: int = 0
    sharp: Sighting | None = None
    rate: list[float] | None = None
    moving_until: float = -inf
    held: int = 0
    """How many more of its sightings count as echoes."""
    firm: float = -inf
    told: float = -inf
    variance: float = inf


def _gaps(a: list[float], b: list[float]) -> list[float]:
    """Over the pairs that both have, if they make a triangle: NaN fails the comparison."""
    gaps = [gap for x, y in zip(a, b, strict=True) if (gap := abs(x - y)) >= 0]
    return gaps if len(gaps) >= 3 else [inf]


def _is_clear(seen: Sighting) -> bool:
    margin = max(NEW_MARGIN, BARE_MARGIN - NEW_MARGIN * seen.excess)
    return seen.excess >= 0 and seen.fresh_score >= NEW_SCORE and seen.margin >= margin


class Continuity:
    def __init__(self, plan: Plan) -> None:
        self._rate = plan.rate
        self._known_for = max(KNOWN_FOR * plan.rate, 1.5 * plan.step)
        self._same = SAME * plan.grid_rate
        self._speed_unit = plan.grid_rate / plan.rate
        self._sources: list[_Source] = []
        self._waiting: list[Verdict] = []
        self._mover = _Source(-inf, [])

    def undecided_from(self, now: float) -> float:
        return self._waiting[0].sighting.time if self._waiting else now

    def decide(self, sightings: list[Sighting], now: float) -> list[Verdict]:
        """The verdicts that are final by the sample `now`, in order of time."""
        final: list[Verdict] = []
        for sighting in sightings:
            final += self._release(sighting.time)
            self._waiting.append(verdict := self._judge(sighting))
            if not verdict.reason:
                for waiting in self._waiting:
                    self._vouch(verdict, waiting)
                final += self._release(inf)
        return final + self._release(now)

    def _release(self, now: float) -> list[Verdict]:
        """Of the sightings that give no delays, only those that were plainly a sound are told."""
        final = []
        while self._waiting and self._waiting[0].sighting.time < now - WAIT * self._rate:
            verdict = self._waiting.pop(0)
            audible = verdict.sighting.fresh_excess > 0 and not verdict.sighting.is_second
            if audible or not verdict.reason:
                final.append(verdict)
        return final

    def _vouch(self, believed: Verdict, waiting: Verdict) -> None:
        if (
            waiting.reason == "weak"
            and waiting.sighting.fresh_score > WAIT_SCORE
            and believed.rate is None
            and max(_gaps(believed.lags, waiting.lags)) < self._same
        ):
            waiting.reason = ""

    def _judge(self, seen: Sighting) -> Verdict:
        if not seen.lags:
            return Verdict(seen, "closure")
        if seen.margin < KNOWN_MARGIN:
            return Verdict(seen, "echo" if sum(seen.heard) >= 3 else "channels")
        sharp, agrees = seen.fresh_excess > SHARP_EXCESS, seen.disagreement < AGREEMENT
        if seen.fresh_score < KNOWN_SCORE or not (sharp or agrees):
            return Verdict(seen, "faint")

        verdict = Verdict(seen, "weak", remembered=not sharp)
        self._sources = [s for s in self._sources if seen.time - s.time < self._patience(s)]
        source, rival = self._continued(verdict, sharp)
        source = source or self._begin(verdict, sharp)
        if source is None:
            return verdict
        lapsed = seen.time - source.time > self._known_for
        if seen.fresh_score >= (RETURN_SCORE if lapsed else FIRM_SCORE):
            source.firm = seen.time
        elif source.count < YOUNG_COUNT or seen.time - source.firm > FIRM_FOR * self._rate:
            return verdict
        if not source.count and not _is_clear(seen):
            return verdict
        if sharp:
            self._note_motion(source, seen)
        if seen.time < source.moving_until:
            if not sharp:
                return Verdict(seen, "faint")
            verdict.rate = source.rate
        elif agrees and sum(seen.variance[1]) < sum(seen.variance[0]):
            verdict.remembered = True
        verdict.reason = self._extend(source, rival, verdict)
        return verdict

    def _patience(self, source: _Source) -> float:
        is_settled = source.count >= SETTLED_COUNT
        return max(self._known_for, SETTLED_FOR * self._rate * is_settled)

    def _continued(self, verdict: Verdict, sharp: bool) -> tuple[_Source | None, _Source | None]:
        """The known source that a sighting continues, and another with which it shares peaks."""
        continued, rival, time = None, None, verdict.sighting.time
        for source in self._sources:
            gaps = _gaps(verdict.lags, source.lags)
            travel = FASTEST * self._speed_unit * min(time - source.time, self._known_for)
            near = self._same + travel * (time < source.moving_until)
            may_move = sharp and (source.count >= YOUNG_COUNT or verdict.sighting.excess > 0)
            if max(gaps) < self._same + travel * may_move:
                continued = source
            elif (
                source.count > 1
                and time - source.time < self._known_for
                and 3 * sum(gap < near for gap in gaps) >= len(gaps)
            ):
                rival = source
        return continued, rival

    def _begin(self, verdict: Verdict, sharp: bool) -> _Source | None:
        """A new source, if the sighting is clear enough to be told at once."""
        seen = verdict.sighting
        if not _is_clear(seen):
            return None
        after_motion = seen.time < self._mover.moving_until
        # The memories still hold the places where a moving source has been.
        if after_motion and not sharp:
            return None
        beside = any(seen.time - other.time < self._known_for for other in self._sources)
        self._sources.append(source := _Source(seen.time, verdict.lags))
        if after_motion:
            source.rate, source.moving_until = self._mover.rate, self._mover.moving_until
        if beside and (seen.excess < BESIDE_EXCESS or seen.margin < BESIDE_MARGIN):
            return None
        return source

    def _extend(self, source: _Source, rival: _Source | None, verdict: Verdict) -> str:
        """Add the sighting to its source, and give any reason to keep it back."""
        seen = verdict.sighting
        # Beside an older source with which it shares peaks, it is an echo while that one lasts.
        outlived = (
            rival and rival.count > source.count and (rival.time >= source.time or not source.count)
        )
        source.held = 2 if outlived and seen.fresh_excess < PLAIN_EXCESS else source.held - 1
        variances = seen.variance[verdict.remembered]
        variance = max(variances) if len(variances) == 3 else min(variances)
        blurred = variance > BLUR * source.variance
        source.variance = min(variance, 2 * source.variance)
        source.time, source.lags, source.count = seen.time, verdict.lags, source.count + 1
        if source.held > 0:
            return "echo"
        if blurred and seen.time - source.told < BLUR_WITHIN * self._rate:
            return "faint"
        source.told = seen.time
        return ""

    def _note_motion(self, source: _Source, seen: Sighting) -> None:
        before, source.sharp = source.sharp, seen
        if before is None or not 0 < seen.time - before.time < MOVED_WITHIN * self._rate:
            return
        lags = zip(seen.lags[0], before.lags[0], strict=True)
        moves = [0 if isnan(a - b) else a - b for a, b in lags]
        spread = zip(moves, seen.variance[0], before.variance[0], strict=True)
        elapsed = seen.time - before.time
        if (
            sum(move * move / (a + b) for move, a, b in spread) > MOVED * len(moves)
            and max(map(abs, moves)) > SLOWEST * self._speed_unit * elapsed
        ):
            source.rate = [move / elapsed for move in moves]
            source.moving_until = seen.time + MOVING_FOR * self._rate
            self._mover = source

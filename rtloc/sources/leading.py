"""Chooses the *leader*, which is the source that a camera should show, and reports its turns."""

from collections import Counter
from dataclasses import dataclass, field
from math import exp, inf

from rtloc.fixes.fix import Fix, Solution, Span
from rtloc.sources.source import KnownSource

PAUSE = 0.8
"""A source's *bout* of sound goes on through pauses of up to this many seconds."""
UNPLACED_START = 0.3
"""It begins at most this many seconds before its first fix. Earlier sound may be an echo."""
INTERJECTION = 0.6
"""A bout that lasts less than this many seconds does not take the lead from anyone."""
FIRST_WORD = 0.25
"""If nobody leads, a bout that is known to be talk need only last this many seconds."""
FEWEST_FIXES = 3
"""A bout with fewer fixes is too little to go by, however long it seems."""
TALK = 0.6
"""A bout is talk while its recent probability of speech is above this."""
RECENT_SHARE = 0.4
"""Each fix has this share in that recent probability."""
FADES_IN = 0.4
"""A source's *activity* is the sum of its fixes' confidence, which fades over this many seconds."""
OUTTALKED = 2.0
"""The lead goes to a source with this many times the leader's activity."""
HOLD = 3.0
"""A leader keeps the lead through a silence of this many seconds, unless someone else takes it."""


@dataclass(frozen=True)
class TurnReport:
    """One stretch as the leader, which was known to be over at the moment `t`."""

    t: float
    source: int
    zone: str | None
    start: float
    duration: float
    speech: float | None
    whereabouts: Solution


@dataclass
class _Bout:
    """What one source has lately done. Its times are in seconds."""

    start: float
    end: float
    last_fix: float
    fixes: int = 0
    activity: float = 0.0
    speech: float | None = None

    def activity_at(self, t: float) -> float:
        return self.activity * exp((self.last_fix - t) / FADES_IN)

    def add(self, t: float, fix: Fix, sound: Span) -> None:
        self.activity = self.activity_at(t) + fix.confidence
        self.last_fix = t
        self.end = max(self.end, sound.end)
        self.fixes += 1
        if self.speech is None or fix.speech is None:
            self.speech = fix.speech
        else:
            self.speech += RECENT_SHARE * (fix.speech - self.speech)


@dataclass
class _Turn:
    """The present one."""

    source: KnownSource
    start: float
    bout: _Bout
    zones: Counter[str | None] = field(default_factory=Counter)
    """It counts the turn's fixes by their zone."""
    summed_speech: float = 0.0


class Leadership:
    """Takes the fixes of passing sounds, in order of time."""

    def __init__(self) -> None:
        self._bouts: dict[KnownSource, _Bout] = {}
        self._turn: _Turn | None = None
        self._last_turn_end = -inf

    @property
    def leader(self) -> KnownSource | None:
        return self._turn.source if self._turn else None

    @property
    def lapses_at(self) -> float:
        return self._turn.bout.last_fix + HOLD if self._turn else inf

    def add(
        self, t: float, source: KnownSource, fix: Fix, sound: Span, zone: str | None
    ) -> list[TurnReport]:
        """Take a fix, and its `sound` so far. Give the turn that this ends, if any."""
        self._bouts = {one: bout for one, bout in self._bouts.items() if t - bout.last_fix < PAUSE}
        start = max(sound.start, t - UNPLACED_START)
        bout = self._bouts.setdefault(source, _Bout(start, sound.end, last_fix=t))
        bout.add(t, fix, sound)

        ended = []
        if source is not self.leader and self._claims_lead(bout, t):
            ended = self.end(t)
            self._turn = _Turn(source, max(bout.start, self._last_turn_end), bout)
        if self._turn and source is self.leader:
            self._turn.bout = bout
            self._turn.zones[zone] += 1
            self._turn.summed_speech += fix.speech or 0
        return ended

    def _claims_lead(self, bout: _Bout, t: float) -> bool:
        """Without a probability of speech, it goes by duration alone."""
        if bout.fixes < FEWEST_FIXES or (bout.speech is not None and bout.speech < TALK):
            return False
        duration = bout.end - bout.start
        if self._turn is None:
            return duration >= (INTERJECTION if bout.speech is None else FIRST_WORD)
        outtalks_leader = bout.activity > OUTTALKED * self._turn.bout.activity_at(t)
        return duration >= INTERJECTION and outtalks_leader

    def end(self, t: float) -> list[TurnReport]:
        """End the present turn, if there is one."""
        turn, self._turn = self._turn, None
        if turn is None:
            return []
        self._last_turn_end = max(turn.bout.end, turn.start)
        ((zone, _),) = turn.zones.most_common(1)
        report = TurnReport(
            t=t,
            source=turn.source.id,
            zone=zone,
            start=turn.start,
            duration=self._last_turn_end - turn.start,
            speech=None if turn.bout.speech is None else turn.summed_speech / turn.zones.total(),
            whereabouts=turn.source.whereabouts,
        )
        return [report]

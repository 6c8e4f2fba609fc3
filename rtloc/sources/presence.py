"""What is told of each source: where it is, its zone, the aims at it, and whether it sounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from rtloc.fixes.fix import Fix, Solution
from rtloc.sources.association import Assigned
from rtloc.sources.source import KnownSource
from rtloc.sources.views import Aim, View
from rtloc.sources.zones import Zones

SILENT_AFTER = 1.0
"""A source is silent after this many seconds without a fix. A leader is not, while it leads."""
STEADY_SILENT_AFTER = 12.0
"""A steady one has few fixes, and none while someone talks, so it gets this many seconds."""
SPEECH_MEMORY = 20
"""A source's probability of speech is the mean of about this many fixes."""


@dataclass(frozen=True)
class FloorPlan:
    """What the user has named in a room."""

    zones: Zones = field(default_factory=lambda: Zones({}))
    views: Mapping[str, View] = field(default_factory=dict)


@dataclass(frozen=True)
class SourceReport:
    """A source at one moment."""

    t: float
    id: int
    state: str
    whereabouts: Solution
    is_ambiguous: bool
    is_steady: bool
    zone: str | None
    speech: float | None
    is_leading: bool
    aims: Mapping[str, Aim] | None
    """It has one for each view, or is None if the source has no place."""


@dataclass
class _Presence:
    """What lasts of one source from fix to fix, and through its silences."""

    zone: str | None = None
    aims: dict[str, Aim] | None = None
    speech: float | None = None
    judged_fixes: int = 0
    is_steady: bool = False

    def note_speech(self, fix: Fix) -> None:
        if fix.speech is not None:
            self.judged_fixes = min(self.judged_fixes + 1, SPEECH_MEMORY)
            before = self.speech or 0.0
            self.speech = before + (fix.speech - before) / self.judged_fixes


class Presences:
    """It forgets a source when the association does."""

    def __init__(self) -> None:
        self._of: WeakKeyDictionary[KnownSource, _Presence] = WeakKeyDictionary()
        self._silent_at: dict[KnownSource, float] = {}
        """It has an entry for each source that is sounding."""

    def note(self, t: float, assigned: Assigned, plan: FloorPlan) -> str | None:
        """Take a fix, and give the zone that its source is now in."""
        source, fix = assigned.source, assigned.fix
        presence = self._of.setdefault(source, _Presence())
        presence.is_steady = fix.is_steady
        presence.note_speech(fix)
        presence.zone = plan.zones.of(source.whereabouts, before=presence.zone)
        held, place = presence.aims or {}, source.whereabouts.place
        presence.aims = None
        if place is not None:
            # Where the range is weak, the zone tells more about it than the delays do.
            place = plan.zones.likeliest(place, presence.zone)
            presence.aims = {
                name: view.aim_at(place, held.get(name)) for name, view in plan.views.items()
            }
        self._silent_at[source] = t + (STEADY_SILENT_AFTER if fix.is_steady else SILENT_AFTER)
        return presence.zone

    def report(self, t: float, source: KnownSource, *, is_leading: bool) -> SourceReport:
        """A source that no longer leads, and has had no fix for long enough, falls silent."""
        is_silent = not is_leading and self._silent_at[source] <= t
        if is_silent:
            del self._silent_at[source]
        presence = self._of[source]
        return SourceReport(
            t=t,
            id=source.id,
            state="silent" if is_silent else "sounding",
            whereabouts=source.whereabouts,
            is_ambiguous=bool(source.twins),
            is_steady=presence.is_steady,
            zone=presence.zone,
            speech=presence.speech,
            is_leading=is_leading,
            aims=presence.aims,
        )

    def advance(self, t: float, leader: KnownSource | None) -> list[SourceReport]:
        """Report the sources that fall silent before `t`."""
        due = [(at, source) for source, at in self._silent_at.items() if at < t]
        return [
            self.report(at, source, is_leading=False) for at, source in due if source is not leader
        ]

    def end_all(self, t: float) -> list[SourceReport]:
        self._silent_at = dict.fromkeys(self._silent_at, t)
        return [self.report(t, source, is_leading=False) for source in list(self._silent_at)]

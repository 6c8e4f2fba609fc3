"""Finds and corrects clocks that are off, by the onsets and ends of the sounds that nodes share.

If one clock is off, the differences between two nodes' onsets pile up at that offset. But they also
do so by chance, for a steady beat, for a sound that is played again, and by the sound's own travel.
A clock is corrected only if none of those explains the pile.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import gammainc

from rtloc.fusion.notices import Notice
from rtloc.fusion.runs import HARMLESS, Coincidence, Run
from rtloc.geometry.offsets import vote_on_offset

log = logging.getLogger(__name__)

SAME_ONSET = 0.06
"""Differences within this many seconds of each other, and the sound's travel, are one offset."""
BY_CHANCE = 1e-3
"""An offset needs so many votes that unrelated sounds give as many only this seldom."""
LEAST_SHARE = 0.2
"""It also needs the votes of this share of the quieter node's onsets."""
CLEAR_LEAD = 2.0
"""It also needs this many times as many as any other offset."""
IN_STEP = 0.5
"""Two clocks are in step if their sounds have this `Coincidence.excess`."""
NEAREST_RUNS = 8
"""A run is compared with no more than this many of each other node's."""


@dataclass(frozen=True)
class _Link:
    """Evidence that the `other` run's clock is `offset` seconds ahead of `one`'s."""

    one: Run
    other: Run
    offset: float


Group = dict[Run, float]
"""Runs whose clocks are known against each other, each with its offset."""


class Clocks:
    """Live, `correct` each message and `judge` now and then. Logs are all noted first."""

    def __init__(self, *, remembers: bool = False) -> None:
        """If it `remembers`, it keeps a node's earlier runs too."""
        self._remembers = remembers
        self._runs: dict[str, list[Run]] = {}

    @property
    def runs(self) -> list[Run]:
        return [run for own in self._runs.values() for run in own]

    def note(self, notice: Notice) -> Run:
        """Give a message to its run. One with a damaged time is a run of its own."""
        own = self._runs.setdefault(notice.node, [])
        is_after_stray = len(own) > 1 and own[-1].messages == 1
        if is_after_stray and own[-2].goes_on_with(notice):
            own[-2], own[-1] = own[-1], own[-2]
        if not (own and own[-1].goes_on_with(notice)):
            own.append(Run.beginning_with(notice))
        if not self._remembers:
            del own[: -2 if own[-1].messages == 0 else -1]
        own[-1].note(notice)
        return own[-1]

    def correct(self, notice: Notice) -> Notice:
        """Note a message, and give it with its timestamp on the other nodes' clock."""
        return notice.earlier_by(self.note(notice).ahead)

    def judge(self, doubted: Iterable[str] = ()) -> None:
        """The most nodes are right. Of as many, it is the first that is not `doubted`."""
        groups: dict[Run, Group] = {run: {run: 0.0} for run in self.runs}
        pairs = self._pairs()
        for one, other in pairs:
            if groups[one] is not groups[other] and Coincidence.of(one, other).excess > IN_STEP:
                _join(groups, _Link(one, other, 0.0))
        links = [_link(one, other) for one, other in pairs if groups[one] is not groups[other]]
        # Of the runs that hold the same sounds, the nearest in time belong together.
        for link in sorted(filter(None, links), key=lambda link: abs(link.offset)):
            _join(groups, link)

        doubted = set(doubted)
        by_trust = sorted(self.runs, key=lambda run: bool(run.ahead) or run.node in doubted)
        for group in {id(group): group for group in groups.values()}.values():
            if len(group) > 1:
                _settle({run: group[run] for run in by_trust if run in group})

    def _pairs(self) -> list[tuple[Run, Run]]:
        pairs = []
        for ours, theirs in combinations(self._runs.values(), 2):
            for one in (run for run in ours if run.onsets):
                others = [run for run in theirs if run.onsets]
                others.sort(key=lambda run: max(run.first - one.last, one.first - run.last))
                pairs += [(one, other) for other in others[:NEAREST_RUNS]]
        return pairs


def _link(one: Run, other: Run) -> _Link | None:
    """Find the offset that stands out, if there is one."""
    pairs = ((other.onsets, one.onsets), (other.ends, one.ends))
    gaps = np.concatenate([np.subtract.outer(*pair).ravel() for pair in pairs])
    travel = one.travel_to(other)
    tolerance = SAME_ONSET + 2 * travel
    vote = vote_on_offset(gaps, tolerance, distinct=max(HARMLESS, tolerance))

    # Each difference is a chance for others to fall beside it. They are densest in the middle.
    expected = len(gaps) * tolerance / max(np.ptp(gaps) / 2, tolerance)
    chance = len(gaps) * gammainc(vote.votes - 1, expected) if vote.votes > 1 else 1
    fewer = min(len(one.onsets), len(other.onsets))
    if chance > BY_CHANCE or vote.votes < max(LEAST_SHARE * fewer, CLEAR_LEAD * vote.rival_votes):
        return None
    return _Link(one, other, vote.offset if abs(vote.offset) > HARMLESS + travel else 0.0)


def _join(groups: dict[Run, Group], link: _Link) -> None:
    """Join the link's two groups, unless a node would then have run twice at the same time."""
    ours, theirs = groups[link.one], groups[link.other]
    if ours is theirs:
        return
    shift = ours[link.one] + link.offset - theirs[link.other]
    moved = {run: offset + shift for run, offset in theirs.items()}
    for one, other in product(ours, moved) if link.offset else []:
        begins = max(one.first - ours[one], other.first - moved[other])
        ends = min(one.last - ours[one], other.last - moved[other])
        if one.node == other.node and ends - begins > HARMLESS + one.travel_to(link.other):
            return
    ours.update(moved)
    groups.update(dict.fromkeys(moved, ours))


def _settle(offsets: Group) -> None:
    """Correct the clocks that differ from those of the most nodes."""

    def agreeing(run: Run) -> int:
        return len({one.node for one in offsets if abs(offsets[one] - offsets[run]) < HARMLESS})

    right = max(offsets, key=agreeing)
    for run, offset in offsets.items():
        ahead = offset - offsets[right]
        if abs(ahead - run.ahead) < HARMLESS:
            continue
        run.ahead = ahead if abs(ahead) >= HARMLESS else 0.0
        if run.ahead:
            log.warning(
                "the clock of node %r is %.2f s %s that of %r, by the sounds that both heard, and "
                "is corrected for; set their clocks by NTP",
                *(run.node, abs(ahead), "ahead of" if ahead > 0 else "behind", right.node),
            )

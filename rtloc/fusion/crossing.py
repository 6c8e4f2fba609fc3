"""Finds where the observations of different nodes meet, and how likely each place is a source.

Any two rays cross, so a place must compete for its observations with every other place that could
have caused them. Ghosts and echoes lose to a place that more nodes agree on, and a tie gives
nothing.
"""

from dataclasses import dataclass

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats, Mask, as_points
from rtloc.fusion.answers import Answers, Misfits
from rtloc.fusion.competition import probabilities
from rtloc.fusion.observations import Observation
from rtloc.fusion.rooms import Room
from rtloc.paper.gate import critical_value

AGREES = 9.0
"""An answer supports a place up to this χ²."""
SIGNIFICANCE = 0.01
NEW_SOURCE = 0.3
"""The prior odds of one more source in the room."""
VAGUEST = 0.15
"""Rays give no position if its RMS error is over this share of the range."""
REFITS = 2
"""A ray's weight depends on the range, which settles within this many fits."""


@dataclass(frozen=True)
class Crossing:
    """A place that the observations of two nodes or more agree on."""

    xy: Floats
    cov: Floats
    chi2: float
    observations: list[Observation]
    probability: float


@dataclass(frozen=True)
class _Places(Rows):
    """Places that might be sources. Each field is (places, ...)."""

    support: Mask
    """The answers that each is fitted to, (places, answers)."""
    xy: Floats
    cov: Floats


@np.errstate(all="ignore")
def crossings(observations: list[Observation], now: float, room: Room) -> list[Crossing]:
    """Let every two answers propose a place, let the others join, and let the places compete."""
    if len({observation.node for observation in observations}) < 2:
        return []
    answers = Answers.of(observations, now, room)
    pairs = _meeting_pairs(answers)
    if not len(pairs):
        return []
    places = _refitted(_with_agreeing(pairs, answers), answers)

    misfits = answers.misfits(places.xy)
    chi2 = np.where(places.support, misfits.chi2, 0).sum(axis=1)
    is_possible = _passes_gate(places, chi2, answers) & room.holds(as_points(places.xy), places.cov)
    odds = np.where(is_possible, _odds(places, misfits, answers, room), 0)
    uses = _observations_used(places, answers) & is_possible[:, None]
    probability = probabilities(odds, uses)

    found = np.flatnonzero((probability > 0) & _has_range(places, misfits, answers))
    return [
        Crossing(
            xy=places.xy[place],
            cov=places.cov[place],
            chi2=float(chi2[place]),
            observations=[observations[index] for index in np.flatnonzero(uses[place])],
            probability=float(probability[place]),
        )
        for place in found
    ]


def _meeting_pairs(answers: Answers) -> _Places:
    """Fit a place to every two answers of different nodes, unless that lies behind a ray."""
    first, second = np.triu(~answers.same_node).nonzero()
    alone = np.eye(len(answers), dtype=bool)
    support = alone[first] | alone[second]
    rough_xy, _ = answers.fit(support, scales=1.0)
    misfits = answers.misfits(rough_xy)
    meets = (np.isfinite(misfits.chi2) | ~support).all(axis=1)
    xy, cov = answers.fit(support[meets], misfits.scales[meets])
    return _Places(support[meets], xy, cov)


def _with_agreeing(pairs: _Places, answers: Answers) -> _Places:
    """Add a copy of each pair that the best agreeing answer of every other node has joined."""
    misfits = answers.misfits(pairs.xy)
    # The pair's own uncertainty widens the gate.
    widening = 1 + misfits.scales * np.einsum("pij,aij->pa", pairs.cov, answers.shape)
    chi2 = np.where(pairs.support, -1, misfits.chi2 / widening)
    has_better_sibling = (answers.same_node & (chi2[:, None] < chi2[..., None])).any(axis=-1)
    joined = _Places((chi2 < AGREES) & ~has_better_sibling, pairs.xy, pairs.cov)

    places = _Places.joined([joined, pairs])
    one_of_each = {support.tobytes(): index for index, support in enumerate(places.support)}
    return places[list(one_of_each.values())]


def _refitted(places: _Places, answers: Answers) -> _Places:
    for _ in range(REFITS):
        xy, cov = answers.fit(places.support, answers.misfits(places.xy).scales)
        places = _Places(places.support, xy, cov)
    return places


def _passes_gate(places: _Places, chi2: Floats, answers: Answers) -> Mask:
    equations = np.where(answers.is_ray, 1, 2)
    freedom = np.where(places.support, equations, 0).sum(axis=1) - 2
    passes: Mask = chi2 < critical_value(SIGNIFICANCE, freedom)
    return passes


def _odds(places: _Places, misfits: Misfits, answers: Answers, room: Room) -> Floats:
    """Weigh a source at each place against all its answers being strays."""
    ratios = np.where(places.support, answers.likelihood_ratios(misfits, room), 1)
    # The source could have been anywhere, and this share of the room would explain the answers.
    share_of_room = 2 * np.pi * np.sqrt(abs(np.linalg.det(places.cov))) / room.area
    odds: Floats = NEW_SOURCE * share_of_room * ratios.prod(axis=1)
    return odds


def _observations_used(places: _Places, answers: Answers) -> Mask:
    """Mark the observations that each place has an answer of, (places, observations)."""
    uses = np.zeros((len(places), answers.observation.max() + 1), bool)
    place, answer = places.support.nonzero()
    uses[place, answers.observation[answer]] = True
    return uses


def _has_range(places: _Places, misfits: Misfits, answers: Answers) -> Mask:
    furthest = np.where(places.support, misfits.ranges, 0).max(axis=1)
    is_sharp = np.linalg.trace(places.cov) < (VAGUEST * furthest) ** 2
    has_range: Mask = is_sharp | (places.support & ~answers.is_ray).any(axis=1)
    return has_range

"""What the hypotheses of the last few seconds say of the new ones.

A true source was at the same peaks before, or has walked here from peaks nearby. An echo comes and
goes beside its source, with which it shares only some peaks. Time is counted in steps throughout.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.special import expit

from gcc_phat.rows import Rows
from rtloc.arrays import Floats
from rtloc.search.features import Named
from rtloc.search.layout import Layout
from rtloc.search.lookup import ALIKE, PEAK_WIDTH, overlap

SYLLABLE = 6.0
"""The near past fades over this many steps."""
PHRASE = 30.0
"""The further past fades over this many steps."""
SPANS = np.array([SYLLABLE, PHRASE], np.float32)
"""The past fades over each of these two spans, so most features have two columns."""
REMEMBERED = 3 * PHRASE
LIVELY_WITHIN = 2 * PHRASE
"""Changes of place are counted over this many steps."""
LIVELY_CHANGES = 2
"""More changes of place than this make a scene lively. An answer and a reply make just two."""
LIVELY_CLARITY = 0.75
"""Only hypotheses as clear as this count. A second talker gets there, and few echoes do."""

MOST_PAIRS = 12
"""A sample of this many pairs tells places apart as well as all of them."""
NARROWEST_PEAK = 1.5
"""In lags. Whole lags that differ by one still belong to the same peak."""
DISTINCT_SHARE = 1 / 4
"""Lags that differ by this share of the aperture belong to different places."""
BRISK = 2.0
"""The metres a second by which a range difference changes as someone walks."""
NEARBY_SLACK = 1 / 2
"""Around a place, peaks count as wider by this share of how far a walker can have come."""
COURSE_SLACK = 1 / 3
"""Along a walker's course, they count as wider by this share of it."""

FULL_SUPPORT = 4.0
"""A segment with this z-score of its own bears a hypothesis out. One with twice it is *clear*."""
NEGLIGIBLE = 0.1
"""A hypothesis with less belief is forgotten."""
SUM_GAIN = 3
"""Sums of belief are scaled by this before their logarithm, so that one hypothesis shows well."""
STANDING_PRIOR = 0.3
"""A velocity starts from this weight of evidence that it is zero."""
CALM_PRIOR = 0.5
"""The unrest starts from this weight of evidence that it is zero."""


@dataclass(frozen=True)
class _Record(Rows):
    """Remembered hypotheses. Each field is (n, ...)."""

    step: Floats
    lags: Floats
    belief: Floats
    """The ranking network's probability, lessened where the segment itself bore it out weakly."""
    clarity: Floats
    """The same, but zero unless the segment itself showed the peaks clearly."""
    velocity: Floats
    """How fast its lags changed, in lags a step, (n, pairs)."""
    moved: Floats
    """Its feature `moved`."""


@dataclass(frozen=True)
class _Comparison:
    """Each new hypothesis against each remembered one. Each field is (new, past, ...)."""

    age: Floats
    fading: Floats
    """The weight of that age over each span, (..., spans). It is 0 unless the past is earlier."""
    shift: Floats
    """The new lags less the old ones, (..., pairs)."""
    walk: Floats
    """By how many lags a walker can have moved meanwhile, (..., 1)."""
    overlap: Floats
    walked_overlap: Floats
    """The overlap that there would be if the source had walked as far as it can."""


class History:
    """Remembers the hypotheses' lags, and how much the ranking network believed them."""

    def __init__(self, layout: Layout) -> None:
        self._pairs = slice(None, None, ceil(len(layout.pairs) / MOST_PAIRS))
        self._samples_per_step = layout.plan.step
        distinct = DISTINCT_SHARE * layout.aperture
        self._peak_width = min(PEAK_WIDTH, max(distinct, NARROWEST_PEAK))

        # At a metre from a small array, a walker changes its lags by only a part of a stride.
        metres_a_second = BRISK * min(layout.solver.geometry.aperture, 1)
        self._pace = metres_a_second * layout.plan.step / layout.plan.rate / layout.lag
        """In lags a step."""
        self.longest_walk = min(distinct, 2 * SYLLABLE * self._pace)
        """In lags. After a longer walk in silence, a talker cannot be told from someone else."""

        nothing = np.zeros(0, np.float32)
        self._past = self._record(nothing, np.zeros((0, len(layout.pairs))), nothing, nothing)

    def recall(self, times: Floats, lags: Floats, logits: Floats, support: Floats) -> Named:
        """Remember new hypotheses, and give the features that the past lends to each.

        They come in order of their `times` (n,), in samples, with their `lags` (n, pairs), the
        ranking network's `logits` (n,), and the `support` (n,) of their own segments.
        """
        new = self._record(times, lags, logits, support)
        is_kept = new.belief > NEGLIGIBLE
        # The earlier of the new hypotheses are the past of the later ones.
        past = _Record.joined([self._past, new[is_kept]])
        comparison = self._compare(new, past)

        trail = _nearly_all(comparison.walked_overlap) * past.clarity * comparison.fading[..., 0]
        velocity = _velocity(comparison, trail)
        new = replace(new, velocity=velocity, moved=_distance_moved(comparison, trail))
        past = _Record.joined([self._past, new[is_kept]])

        self._past = past[past.step >= new.step.max(initial=0) - REMEMBERED]
        return {
            **_belief_features(comparison, past),
            **self._clarity_features(comparison, past),
            "moved": new.moved,
            "unrest": _unrest(comparison, past),
        }

    def is_lively(self, sample: float) -> bool:
        """Tell whether clear sources kept changing place: one walks, or several take turns."""
        past = self._past
        is_recent = past.step > sample / self._samples_per_step - LIVELY_WITHIN
        clear = past[is_recent & (past.clarity > LIVELY_CLARITY)]
        has_changed = overlap(np.diff(clear.lags, axis=0), self._peak_width) < ALIKE
        return bool(np.count_nonzero(has_changed) > LIVELY_CHANGES)

    def _record(self, times: Floats, lags: Floats, logits: Floats, support: Floats) -> _Record:
        """Note new hypotheses, with their motion still unknown."""
        lags = lags[:, self._pairs].astype(np.float32)
        probability = expit(logits)
        borne_out = support / FULL_SUPPORT
        return _Record(
            step=times / self._samples_per_step,
            lags=lags,
            belief=probability * borne_out.clip(0, 1),
            clarity=probability * (borne_out - 1).clip(0, 1),
            velocity=np.zeros_like(lags),
            moved=np.zeros_like(probability),
        )

    def _compare(self, new: _Record, past: _Record) -> _Comparison:
        age = (new.step[:, None] - past.step).astype(np.float32)
        counted_age = np.where((age > 0) & (age <= REMEMBERED), age, np.inf)
        shift = new.lags[:, None] - past.lags
        walk = np.minimum(self._pace * abs(age), self.longest_walk)[..., None]
        beyond_walk = np.maximum(abs(shift) - walk, 0)
        return _Comparison(
            age=age,
            fading=np.exp(-counted_age[..., None] / SPANS),
            shift=shift,
            walk=walk,
            overlap=overlap(shift, self._peak_width),
            walked_overlap=overlap(beyond_walk, self._peak_width + NEARBY_SLACK * walk),
        )

    def _clarity_features(self, comparison: _Comparison, past: _Record) -> Named:
        """Sum the clear past by how it lies to each new hypothesis."""
        here = _nearly_all(comparison.overlap)
        off_course = comparison.shift - past.velocity * comparison.age[..., None]
        course_overlap = overlap(off_course, self._peak_width + COURSE_SLACK * comparison.walk)
        relations = {
            "clear_here": here,
            # The source is on the move.
            "clear_nearby": _nearly_all(comparison.walked_overlap) - here,
            # This may be the echo of a source that walks.
            "clear_related": _only_some(comparison.walked_overlap),
            # The source would have come here at the velocity that it had.
            "clear_on_course": _nearly_all(course_overlap),
        }
        return _summed(relations, past.clarity, comparison)


def _belief_features(comparison: _Comparison, past: _Record) -> Named:
    """Sum all the past by how it lies to each new hypothesis."""
    relations = {
        "past_here": _nearly_all(comparison.overlap),
        "past_nearby": _nearly_all(comparison.walked_overlap),
        "past_related": _only_some(comparison.overlap),
        "past_elsewhere": _nearly_all(1 - comparison.overlap),
    }
    return _summed(relations, past.belief, comparison)


def _summed(relations: Named, weights: Floats, comparison: _Comparison) -> Named:
    """Add up the fading `weights` (past,) under each relation (new, past), to (new, spans)."""
    faded = weights[:, None] * comparison.fading
    sums = np.stack(list(relations.values()), axis=1) @ faded
    features = np.log1p(SUM_GAIN * sums)
    return {name: features[:, index] for index, name in enumerate(relations)}


def _nearly_all(share: Floats) -> Floats:
    """Weigh a share of the pairs so that only one close to 1 counts: a half gives 6%."""
    squared = share * share
    weight: Floats = squared * squared
    return weight


def _only_some(share: Floats) -> Floats:
    """Weigh a share of the pairs so that a third counts fully, and none or all count nothing."""
    at_a_third = 1 / 3 * (2 / 3) ** 2
    weight: Floats = share * (1 - share) ** 2 / at_a_third
    return weight


def _velocity(comparison: _Comparison, trail: Floats) -> Floats:
    """Fit a line through each new hypothesis and its `trail` (new, past), and give the slopes."""
    leverage = trail * comparison.age
    leverage /= np.vecdot(leverage, comparison.age)[:, None] + STANDING_PRIOR
    slopes: Floats = (leverage[:, None] @ comparison.shift)[:, 0]
    return slopes


def _distance_moved(comparison: _Comparison, trail: Floats) -> Floats:
    """Say how far each new hypothesis is from its `trail`, or 0 if it has none.

    The closest of the trail count most, since someone who stands was at the very same peaks before.
    """
    distance = abs(comparison.shift).max(axis=-1, initial=0)
    weight = trail / (1 + distance) ** 2
    mean_distance = np.vecdot(weight, distance) / (weight.sum(axis=1) + 1e-9)
    trail_strength = np.minimum(trail.sum(axis=1) / NEGLIGIBLE, 1)
    moved: Floats = np.log1p(mean_distance) * trail_strength
    return moved


def _unrest(comparison: _Comparison, past: _Record) -> Floats:
    """Average `moved` over the last phrase, anywhere. Around a walker, echoes come and go."""
    weight = past.clarity * comparison.fading[..., -1]
    unrest: Floats = np.vecdot(weight, past.moved) / (weight.sum(axis=1) + CALM_PRIOR)
    return unrest

"""What the leaders of the last few seconds say of the new ones."""

import numpy as np

from rtloc.arrays import Floats
from rtloc.search.layout import Layout
from rtloc.search.lookup import likeness
from rtloc.search.proposals import KIN, PEAK_WIDTH

SYLLABLE, PHRASE = SPANS = (6.0, 30.0)
"""In steps."""
BRISK = 2.0
"""Metres a second by which a range difference changes as someone walks."""
DOUBTED = 0.1
"""A leader with less belief is forgotten, and one that lacks less is clear."""

PAST = {
    "here": "the belief that past runs put on the same peaks",
    "nearby": "that on peaks from which a walker could have come",
    "kin": "that on proposals which share only some of its peaks",
    "elsewhere": "that on proposals which share none",
    "sharp_here": "the belief on the same peaks in runs whose own audio showed them clearly",
    "sharp_nearby": "that on peaks nearby but not the same: the source is on the move",
    "sharp_kin": "that on proposals which are nearby in only some pairs: this may be their echo",
    "sharp_course": "that on peaks which would have come here at the velocity that they had",
}
MOTION = {
    "moved": "how far it is from the last clear leaders nearby",
    "unrest": "the same for recent leaders anywhere: around a walker, echoes come and go",
}
FEATURES = (*(f"{name}_{span:g}" for name in PAST for span in SPANS), *MOTION)
"""A number is a span of steps."""
WHEN, BELIEF, SHARP, MOVED, LAGS = range(5)


class History:
    """Remembers the leaders' lags and how much the ranking model believed them."""

    def __init__(self, layout: Layout) -> None:
        # A sample of the pairs tells places apart as well as all of them.
        self._pairs = slice(None, None, -(-len(layout.pairs) // 12))
        self._past = np.zeros((0, LAGS + len(layout.pairs[self._pairs])))
        """A row for each leader: WHEN, BELIEF, SHARP, MOVED, and its LAGS."""
        self._velocities = self._past[:, LAGS:].astype(np.float32)
        """Of those lags, for each step."""
        self._step = layout.plan.step
        aperture = layout.solver.geometry.aperture
        self._width = min(PEAK_WIDTH, max(aperture / layout.lag / 4, 1.5))
        # At a metre from a small array, a walker changes its lags by only a part of a stride.
        self._pace = BRISK * min(aperture, 1) * self._step / layout.plan.rate / layout.lag
        # After a longer pause, a walker cannot be told from someone else.
        self.longest_walk = min(aperture / layout.lag / 4, 2 * SYLLABLE * self._pace)

    def is_lively(self, sample: float) -> bool:
        """Whether clear leaders lately kept changing place: one walks, or several take turns."""
        recent = self._past[self._past[:, WHEN] > sample / self._step - 2 * PHRASE]
        moves = np.diff(recent[recent[:, SHARP] > 1 - DOUBTED, LAGS:], axis=0)
        # An answer and a reply make two changes.
        return bool(np.count_nonzero(likeness(moves, self._width) < 1 - KIN) > 2)

    def recall(self, times: Floats, lags: Floats, logits: Floats, support: Floats) -> Floats:
        """Add leaders in order of their `times`, in samples, and give their features."""
        when, lags = times / self._step, lags[:, self._pairs]
        beliefs = np.minimum(np.maximum(support[:, None] / 4 - [0, 1], 0), 1)
        beliefs /= 1 + np.exp(-logits[:, None])
        is_kept = beliefs[:, 0] > DOUBTED
        new = np.concatenate([when[:, None], beliefs, 0 * when[:, None], lags], 1)[is_kept]
        past = np.concatenate([self._past, new])
        age = (when[:, None] - past[:, WHEN]).astype(np.float32)
        weight = np.exp(-abs(age[..., None]) / np.array(SPANS, np.float32))
        weight *= ((age > 0) & (age <= 3 * PHRASE))[..., None]

        shifts = lags[:, None] - past[:, LAGS:].astype(np.float32)
        gaps = abs(shifts)
        walk = np.minimum(self._pace * abs(age), self.longest_walk)[..., None]
        alike = likeness(gaps, self._width)
        walked = likeness(np.maximum(gaps - walk, 0), self._width + walk / 2)
        here, nearby = alike**4, walked**4
        kin, walking_kin = (6.75 * share * (1 - share) ** 2 for share in (alike, walked))
        sharp = past[:, SHARP, None].astype(np.float32) * weight
        trail = nearby * sharp[..., 0]
        velocities = np.concatenate([self._velocities, _slopes(shifts, age, trail)[is_kept]])
        course = likeness(shifts - velocities * age[..., None], self._width + walk / 3) ** 4
        believed = np.array([here, nearby, kin, (1 - alike) ** 4]) * past[:, BELIEF]
        clear = np.array([here, nearby - here, walking_kin, course]) * past[:, SHARP]
        sums = np.log1p(3 * np.concatenate([believed, clear]).swapaxes(0, 1) @ weight)

        moved = _moved(gaps.max(-1, initial=0), trail)
        past[len(self._past) :, MOVED] = moved[is_kept]
        unrest = sharp[..., 1] @ past[:, MOVED] / (sharp[..., 1].sum(1) + 0.5)

        recent = past[:, WHEN] >= when.max(initial=0) - 3 * PHRASE
        self._past, self._velocities = past[recent], velocities[recent]
        columns = sums.reshape(len(lags), len(PAST) * len(SPANS)), moved[:, None], unrest[:, None]
        return np.concatenate(columns, 1, dtype=np.float32)


def _slopes(shifts: Floats, age: Floats, trail: Floats) -> Floats:
    """Of the lines through the new leaders and their trails. Without a trail, they are 0."""
    lever = trail * age
    lever /= np.vecdot(lever, age)[:, None] + 3 * DOUBTED
    slopes: Floats = (lever[:, None] @ shifts)[:, 0]
    return slopes


def _moved(distance: Floats, trail: Floats) -> Floats:
    """The closest count most: someone who stands has been at the very same peaks before."""
    closest = trail / (1 + distance) ** 2
    moved = np.log1p(np.vecdot(closest, distance) / (closest.sum(1) + 1e-9))
    fading: Floats = moved * np.minimum(trail.sum(1) / DOUBTED, 1)
    return fading

"""Where the clues of different nodes meet, and how likely each such place is to be a source.

Any two rays cross, so a place must compete for its clues with every other place that could have
caused them. Ghosts and echoes lose to a place that more nodes agree on, and a tie gives nothing.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rtloc.arrays import TINY, Floats, Mask, as_points, inverse
from rtloc.fusion.clues import Clue
from rtloc.fusion.members import Room
from rtloc.paper.gate import critical_value

AGREES = 9.0
"""The χ² up to which a clue supports a place."""
SIGNIFICANCE = 0.01
STRAY = 0.05
"""The chance that a clue which its node is sure of is of nothing that the others hear."""
FADES_IN = 0.7
"""Seconds in which an old clue loses its say."""
DRIFT = 0.1
"""Metres a second by which its source may have moved since."""
NEW_SOURCE = 0.3
"""The prior odds of one more source in the room."""
NEAREST, VAGUEST = 0.15, 0.15
"""Metres from a board; and the RMS error as a share of the range, beyond which there is none."""
ELEVATION_BIAS, ELEVATION_STRAY = np.radians(5), 0.2
"""Echoes off the table and the ceiling shift an elevation by about this, and spoil this share."""
MOST_PLACES = 10
SETS = np.array(np.arange(2**MOST_PLACES)[:, None] >> np.arange(MOST_PLACES) & 1, np.float32)


@dataclass(frozen=True)
class Crossing:
    """A place that the clues of two nodes or more agree on."""

    xy: Floats
    cov: Floats
    chi2: float
    clues: list[Clue]
    probability: float


class _Options:
    """Every ray and place of some clues, as a Gaussian in the plane. Fields are (options, ...)."""

    def __init__(self, clues: list[Clue], now: float, room: Room) -> None:
        rows = []
        for index, clue in enumerate(clues):
            age, count = max(now - clue.timestamp, 0), len(clue.rays or clue.places)
            belief = clue.confidence * (1 - STRAY) * np.exp(-age / FADES_IN)
            shared = index, belief / (1 - belief) / count, (DRIFT * age) ** 2
            rise = (np.nan, 0.0, 0.0)
            if clue.message.get("elevation") is not None and clue.node in room.heights:
                rise = (
                    clue.message["elevation"],
                    clue.message["elevation_std"] or 0,
                    room.heights[clue.node],
                )
            rows += [
                (*shared, ray.x, ray.y, ray.angle, ray.std, 1, 0, 1, *rise) for ray in clue.rays
            ]
            for place in clue.places:
                (xx, xy), (_, yy) = place["cov"]
                rows.append((*shared, place["x"], place["y"], 0, 0, xx, xy, yy, np.nan, 0, 0))
        table = np.array(rows, float)
        self.clue, self.odds, self._drift = table[:, 0].astype(int), table[:, 1], table[:, 2]
        self.anchor, angle, self._std = table[:, 3:5], table[:, 5], table[:, 6]
        self.is_ray = self._std > 0
        self._ahead = np.stack([np.cos(angle), np.sin(angle)], 1)
        across = self._ahead[:, ::-1] * [-1, 1]
        covs = table[:, [[7, 8], [8, 9]]] + (self._drift + 1e-10)[:, None, None] * np.eye(2)
        self.shape = np.where(
            self.is_ray[:, None, None], across[:, :, None] * across[:, None], inverse(covs)
        )
        self._density = room.area / (2 * np.pi * np.sqrt(abs(np.linalg.det(covs))))
        self._elevation, self._elevation_std = np.radians(table[:, 10]), np.radians(table[:, 11])
        self._z = table[:, 12]
        names = [clue.node for clue in clues]
        nodes = np.array([names.index(name) for name in names])[self.clue]
        self.same_node = nodes[:, None] == nodes

    def at(self, xy: Floats) -> tuple[Floats, Floats, Floats]:
        """For places (n, 2): each option's range, the scale of its information, and its χ²."""
        gaps = xy[:, None] - self.anchor
        ranges = np.maximum(np.hypot(gaps[..., 0], gaps[..., 1]), NEAREST)
        scale = 1 / np.where(self.is_ray, (self._std * ranges) ** 2 + self._drift, 1)
        chi2 = scale * np.einsum("noi,oij,noj->no", gaps, self.shape, gaps)
        behind = self.is_ray & (np.vecdot(gaps, self._ahead) < NEAREST)
        return ranges, scale, np.where(behind, np.inf, chi2)

    def fit(self, weights: Floats) -> tuple[Floats, Floats]:
        """Least squares, with each option's information times `weights` (n, options)."""
        information = (weights @ self.shape.reshape(-1, 4)).reshape(-1, 2, 2)
        cov = inverse(information + 1e-9 * np.eye(2))
        middle = self.anchor[0]
        pulls = weights @ (self.shape @ (self.anchor - middle)[..., None])[..., 0]
        return middle + (cov @ pulls[..., None])[..., 0], cov

    def likelihoods(self, ranges: Floats, scale: Floats, chi2: Floats, room: Room) -> Floats:
        """How much likelier each option is if a source is there, than if it is a stray."""
        density = np.where(self.is_ray, ranges * np.sqrt(2 * np.pi * scale), self._density)
        likelihood: Floats = self.odds * density * np.exp(-chi2 / 2)
        if room.height is None:
            return likelihood
        rise, spread = np.mean(room.height) - self._z, np.ptp(room.height) / 12**0.5
        variance = (
            self._elevation_std**2
            + ELEVATION_BIAS**2
            + (spread * ranges / (ranges**2 + rise**2)) ** 2
        )
        fits = np.exp(-((self._elevation - np.arctan2(rise, ranges)) ** 2) / (2 * variance))
        ratio = (1 - ELEVATION_STRAY) * fits / np.sqrt(2 * np.pi * variance) + ELEVATION_STRAY
        return np.where(np.isnan(ratio), likelihood, likelihood * ratio)


@np.errstate(all="ignore")
def crossings(clues: list[Clue], now: float, room: Room) -> list[Crossing]:
    """Each two options propose a place, and the best option of every other node may join it."""
    if len({clue.node for clue in clues}) < 2:
        return []
    options = _Options(clues, now, room)
    pairs = np.array(
        [p for p in combinations(range(len(options.clue)), 2) if not options.same_node[p]]
    )
    support = np.eye(len(options.clue), dtype=bool)[pairs].any(1)
    xy, _ = options.fit(support * 1.0)
    _, scale, chi2 = options.at(xy)
    meets = np.isfinite(np.where(support, chi2, 0)).all(1)
    if not meets.any():
        return []
    support = support[meets]
    xy, cov = options.fit(support * scale[meets])
    support, xy = _joined(options, support, xy, cov)
    for _ in range(2):
        xy, cov = options.fit(support * options.at(xy)[1])
    ranges, scale, chi2 = options.at(xy)
    total = np.where(support, chi2, 0).sum(1)
    freedom = (support * (2 - options.is_ray)).sum(1) - 2
    weight = np.where(support, options.likelihoods(ranges, scale, chi2, room), 1).prod(1)
    weight *= NEW_SOURCE * 2 * np.pi * np.sqrt(abs(np.linalg.det(cov))) / room.area
    possible = (total < critical_value(SIGNIFICANCE, freedom)) & room.holds(as_points(xy), cov)
    uses = (support @ np.eye(len(clues), dtype=bool)[options.clue]) & possible[:, None]
    probability = _pooled(_marginals(np.where(possible, weight, 0), uses), uses)

    has_range = cov.trace(0, 1, 2) < (VAGUEST * (ranges * support).max(1)) ** 2
    has_range |= (support & ~options.is_ray).any(1)
    return [
        Crossing(xy[n], cov[n], total[n], [clues[k] for k in uses[n].nonzero()[0]], probability[n])
        for n in (possible & has_range & (probability > 0)).nonzero()[0]
    ]


def _joined(options: _Options, pairs: Mask, xy: Floats, cov: Floats) -> tuple[Mask, Floats]:
    """The distinct sets of options that gather around the pairs' places, and a place for each."""
    _, scale, chi2 = options.at(xy)
    # The pair's own uncertainty widens the gate.
    slack = scale * (cov.reshape(-1, 4) @ options.shape.reshape(-1, 4).T)
    chi2 = np.where(pairs, -1, chi2 / (1 + slack))
    outdone = (options.same_node & (chi2[:, None] < chi2[..., None])).any(-1)
    sets = np.vstack([(chi2 < AGREES) & ~outdone, pairs])
    firsts = list({row.tobytes(): n for n, row in enumerate(sets)}.values())
    return sets[firsts], np.vstack([xy, xy])[firsts]


def _marginals(weights: Floats, uses: Mask) -> Floats:
    """The probability of each place, over all sets of places in which no two use the same clue.

    Only those places count that are least outdone by a rival.
    """
    logs, rivals = np.log(weights + TINY), uses @ uses.T
    lead = logs - np.where(rivals, logs, 0).max(1)
    best = np.lexsort((-logs, -lead))[:MOST_PLACES]
    sets = SETS[: 2 ** len(best), : len(best)]
    clashes = np.tril(rivals[best][:, best], -1).astype(np.float32)
    allowed = sets[np.vecdot(sets @ clashes, sets) == 0]
    scores = allowed @ logs[best]
    chances, probability = np.exp(scores - scores.max()), np.zeros(len(weights))
    probability[best] = chances @ allowed / chances.sum()
    return probability


def _pooled(marginals: Floats, uses: Mask) -> Floats:
    """A place is the same with a clue more or less. Its likeliest form takes the others' share."""
    lacks = uses @ ~uses.T
    pooled = np.minimum(~(lacks & lacks.T) @ marginals, 1)
    probability, left, rivals = np.zeros(len(uses)), marginals * uses.any(1), uses @ uses.T
    while left[place := left.argmax()] > 0.01:
        probability[place], left = pooled[place], left * ~rivals[place]
    return probability

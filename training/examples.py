"""Runs the search's first stages on a rendered scene, and marks what they find by the truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import norm

from gcc_phat.correlation import KEPT, Correlator, Curves
from rtloc.arrays import Floats, Indices, Mask, inverse, quadratic_form
from rtloc.config.files import config_of
from rtloc.config.models import node_solver_of
from rtloc.geometry.measurement import Measurement
from rtloc.search.delays import agreement, measurement_of, read_peaks
from rtloc.search.echoes import DISTANT, distant_echoes
from rtloc.search.evidence import Evidence, weigh
from rtloc.search.grid import Grid
from rtloc.search.hiss import SharedHiss
from rtloc.search.history import History
from rtloc.search.layout import Layout
from rtloc.search.leaders import Leaders, lead, may_lead
from rtloc.search.model import FEATURES, Network
from rtloc.search.proposals import Proposals, propose
from rtloc.search.search import audible_runs
from rtloc.solvers.solver import BEARING, POSITION
from training.scenes import SWAY, Scene, render

DIRECT = 0.07
"""Metres within which an arrival is the direct sound's."""
LINGERS = 0.4
"""Seconds for which a sound counts as present after it was last audible."""
NEAR, NEAR_DEGREES, CHI2_999 = 0.25, 15.0, {1: 10.83, 2: 13.82}
"""An answer is wrong if it is further off than this, and outside its own 99.9% region."""
TRAIL = 0.6
"""The share of that for a walker, whose last place is near by chance."""


@dataclass(frozen=True)
class Truth:
    """Each source at n moments."""

    places: Floats
    """(n, sources, 3)."""
    ranges: Floats
    """(n, sources, mics)."""
    present: Mask
    walking: Mask
    """Both are (n, sources)."""

    @classmethod
    def at(cls, scene: Scene, layout: Layout, samples: Floats) -> "Truth":
        times = samples / scene.rate
        places = np.zeros((len(times), len(scene.sources) + 1, 3))
        present, walking = np.zeros((2, *places.shape[:2]), bool)
        for index, source in enumerate(scene.sources):
            travel = norm(source.emitter.path(times) - scene.mics.mean(0), axis=1) / scene.speed
            places[:, index] = source.emitter.path(times - travel)
            step = layout.plan.step / scene.rate
            present[:, index] = source.sounded(times - travel - step - LINGERS, times + step)
            walking[:, index] = source.emitter.pace > SWAY
        ranges = norm(places[:, :, None] - scene.mics, axis=3) * layout.speed / scene.speed
        return cls(places, ranges, present, walking)

    def errors(self, ranges: Floats, heard: Mask) -> tuple[Floats, Indices]:
        """Of ranges (n, K, mics), from the nearest source, NaN where not heard; and that source."""
        gaps = np.where(heard[:, :, None], ranges[:, :, None] - self.ranges[:, None], np.nan)
        gaps -= _median(gaps)[..., None]
        gaps += np.where(self.present, 0, 1e3)[:, None, :, None]
        best = np.nansum(np.log1p(abs(gaps) / DIRECT), -1).argmin(-1)
        return np.take_along_axis(gaps, best[..., None, None], 2)[:, :, 0], best


def _median(values: Floats) -> Floats:
    """Along the last axis, without NaN. It is much faster than numpy's."""
    middle = (np.isfinite(values).sum(-1, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(values), middle, -1)[..., 0]


@dataclass(frozen=True)
class Searched:
    """A scene's audible runs, with all that the networks are fitted to."""

    layout: Layout
    truth: Truth
    has_shifted_peaks: bool
    times: Floats
    proposals: Proposals
    evidence: Evidence
    offsets: Floats
    variances: Floats
    """(runs, proposals, memories, pairs): each peak's fraction of a lag, and its variance."""
    echoes: Floats
    """(runs, proposals, DISTANT), for those that may lead."""

    def is_best(self) -> Mask:
        """The proposals that are a direct sound, unless another has that sound more fully."""
        errors, source = self.truth.errors(
            self.proposals.arrivals * self.layout.lag, self.evidence.heard
        )
        direct = _is_direct(errors, self.layout) & self.proposals.is_new
        size = np.fmin(abs(errors), _limit(self.layout)).mean(-1) / self.layout.lag
        rivals = direct[:, None] & (source[:, None] == source[..., None])
        best: Mask = direct & (size < np.where(rivals, size[:, None], np.inf).min(-1) + 0.5)
        return best


def search(seed: list[int]) -> Searched | None:
    scene = render(seed)
    config = config_of(scene.tables)
    layout = Layout.of(config, node_solver_of(config), scene.rate)
    correlator, grid = Correlator(layout.plan, layout.graph), Grid.of(layout)
    hiss, batch, parts = SharedHiss(layout), min(layout.batch, scene.rate), []
    chances = np.random.default_rng([*seed, 1]).random(len(scene.audio) // scene.rate + 1)
    for first in range(0, len(scene.audio), batch):
        second = first // scene.rate
        correlator.step_by_step = chances[second] < _liveliness(scene, second)
        curves = correlator.push(scene.audio[first : first + batch].T)
        if curves and len((curves := audible_runs(hiss.removed_from(curves), layout)).times):
            parts.append(_columns(curves, layout, grid))
    if not parts:
        return None
    times, *columns = map(_joined, zip(*parts, strict=True))
    return Searched(
        layout, Truth.at(scene, layout, times), scene.has_shifted_peaks, times, *columns
    )


def _columns(curves: Curves, layout: Layout, grid: Grid) -> tuple[Any, ...]:
    """The fields of `Searched` from `times` on, in half precision to save memory."""
    proposals = propose(curves.z, layout, grid)
    evidence = weigh(curves, proposals, layout, grid)
    lags, variances = read_peaks(curves.z, proposals.lags[:, None])
    offsets = lags - proposals.lags[:, None]
    picked = may_lead(proposals, evidence).nonzero()
    echoes = np.zeros((*proposals.cells.shape, len(DISTANT)), np.float16)
    echoes[picked] = distant_echoes(
        curves, picked[0], proposals.lags[picked], evidence.heard[picked], layout
    )
    evidence = replace(evidence, features=evidence.features.astype(np.float16))
    peaks = (part.swapaxes(1, 2).astype(np.float16) for part in (offsets, variances))
    return curves.times, proposals, evidence, *peaks, echoes


def _liveliness(scene: Scene, second: int) -> float:
    """How likely a node is to search that second step by step. Its own rule needs the model."""
    since, until = np.array([[second - 2], [second - 0.5]])
    heard = [source.emitter for source in scene.sources if source.sounded(since, until)]
    if any(emitter.pace > SWAY for emitter in heard):
        return 0.7
    return 0.15 if len(set(map(id, heard))) > 1 else 0.02


def _joined(parts: tuple[Any, ...]) -> Any:
    """Arrays end to end, or dataclasses of them."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return type(parts[0])(*map(_joined, zip(*(vars(part).values() for part in parts), strict=True)))


def _limit(layout: Layout) -> float:
    """A small array's arrivals are all close together, and a coarse grid's are all rough."""
    return min(max(layout.solver.geometry.aperture / 6, layout.lag), max(DIRECT, 4 * layout.lag))


def _is_direct(errors: Floats, layout: Layout) -> Mask:
    """Whether the solver is left with direct arrivals, once it drops those that it can."""
    heard, right = np.isfinite(errors).sum(-1), (abs(errors) < _limit(layout)).sum(-1)
    direct: Mask = right >= np.minimum(heard, np.maximum(0.6 * heard, 5))
    return direct


@dataclass(frozen=True)
class Led:
    """A scene's leaders."""

    layout: Layout
    truth: Truth
    has_shifted_peaks: bool
    features: Floats
    runs: Indices
    heard: Mask
    lags: Floats
    variances: Floats
    """Both are (n, memories, pairs)."""

    @classmethod
    def of(cls, scene: Searched, ranking: Network) -> "Led":
        logits = ranking(scene.evidence.features)[..., 0]
        leaders = lead(scene.proposals, scene.evidence, logits, History(scene.layout), scene.times)
        if scene.truth.walking.any():
            # Searched step by step, a walker would count several times as much as others.
            leaders = Leaders(*(field[leaders.runs % 5 < 2] for field in vars(leaders).values()))
        picked = leaders.runs, leaders.proposals
        truth = Truth(*(field[leaders.runs] for field in vars(scene.truth).values()))
        peaks = leaders.lags[:, None] + scene.offsets[picked], scene.variances[picked]
        exactness = agreement(*peaks, leaders.heard, scene.layout)
        features = np.hstack([leaders.features, exactness, scene.echoes[picked]])
        return cls(
            scene.layout,
            truth,
            scene.has_shifted_peaks,
            features,
            leaders.runs,
            leaders.heard,
            *peaks,
        )

    def _measured(self, memories: Indices | int, error: Floats) -> Measurement:
        picked = np.arange(len(error)), memories
        return measurement_of(
            self.lags[picked], self.variances[picked], self.heard, error, self.layout
        )

    def precision_examples(self) -> tuple[Floats, Floats]:
        """For the likely leaders that are direct: features, and each memory's RMS error in lags."""
        ones = np.ones(len(self.heard))
        ranges = np.stack([self._measured(memory, ones).ranges for memory in range(len(KEPT))], 1)
        errors, _ = self.truth.errors(ranges, self.heard[:, None])
        direct = _is_direct(errors, self.layout).any(1)
        direct &= self.features[:, FEATURES.index("logit")] > 0
        # The solver drops a gross outlier, so that does not count as noise.
        outlier = (abs(errors) > _limit(self.layout)).all(1, keepdims=True)
        errors = np.where(outlier, np.nan, errors)[direct]
        errors -= np.nanmean(errors, -1, keepdims=True)
        freedom = np.isfinite(errors).sum(-1) - 1
        if not self.layout.solver.gives_range:
            # Echoes from all around shorten a board's delays, which leaves the bearing alone.
            along = np.where(np.isfinite(errors), ranges[direct], np.nan)
            along -= np.nanmean(along, -1, keepdims=True)
            share = np.nansum(errors * along, -1) / (np.nansum(along**2, -1) + 1e-12)
            errors, freedom = errors - share[..., None] * along, freedom - 1
        return self.features[direct], np.sqrt(np.nansum(errors**2, -1) / freedom) / self.layout.lag

    @np.errstate(all="ignore")
    def confidence_examples(self, precision: Network) -> tuple[Floats, Mask]:
        """For the leaders that the solver accepts: features, and whether the answer is right."""
        errors, solver = np.exp(precision(self.features)), self.layout.solver
        fixes = solver.locate(measured := self._measured(errors.argmin(1), errors.min(1)))
        found = fixes.solutions
        truth = self.truth.places[:, None, :, :2] @ [1, 1j] - solver.geometry.origin
        gap, turn = found.x[..., None] - truth, np.angle(found.x[..., None] / truth)
        near = np.where(self.truth.walking[:, None], TRAIL, 1) * max(
            NEAR, 12 * self.layout.lag, solver.geometry.aperture / 100
        )
        # Noise of more than a lag is no excuse, even where the ellipse admits to it.
        blur = np.maximum(1 - errors.min(1) ** -2, 0)[:, None]
        excused = inverse(found.cov - blur[..., None, None] * found.noise_cov)[:, :, None]
        placed = (abs(gap) < near) | (abs(quadratic_form(excused, gap)) < CHI2_999[2])
        limit = CHI2_999[1] * (found.bearing_variance - found.bearing_noise)
        aimed = turn**2 < np.maximum(limit, np.radians(NEAR_DEGREES) ** 2)[..., None]
        right = np.where((fixes.outcome == POSITION)[:, None, None], placed, aimed)
        right &= fixes.counted[..., None] & self.truth.present[:, None]
        accepted, sources = fixes.outcome <= BEARING, np.array(right.any(1))
        # Exact arrivals are the direct sound's, even if a wrong configuration then misplaces it.
        gaps, source = self.truth.errors(measured.ranges[:, None], self.heard[:, None])
        exact = np.nanmax(abs(gaps[:, 0]), 1) < _limit(self.layout) / 4
        sources[exact, source[exact, 0]] = True
        # A leader that only repeats a likelier one, as its trail or its blur, is no further source.
        ahead = np.tril(self.runs[:, None] == self.runs, -1) & accepted
        sources &= ~(ahead @ sources)
        return self.features[accepted], sources[accepted].sum(1) > 0

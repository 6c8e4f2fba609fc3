"""Blocks of samples in, delays out."""

from dataclasses import dataclass

import numpy as np

from gcc_phat.continuity import Continuity, Verdict
from gcc_phat.correlation import FRESH, Correlator
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Array, Plan
from gcc_phat.precision import pair_covariance
from gcc_phat.sightings import Sighter, Sighting
from gcc_phat.voting import Guide
from gcc_phat.whitening import Whitened, Whitener

ACTIVE = 1.45e-3
"""The mean squared weight of a bin above which a step is searched. The weights are relative to
each bin's own past, so steady noise has half of this at any level."""
AWAKE = 1.0
"""Seconds after such an onset in which every step is searched."""
PROBE_EVERY = 4
"""Steps. A steady source does not rise above its own past either, so quiet steps are sampled."""
PROBE_DISCOUNT = 0.75
"""Of their z-scores. A node hears little else all night, and a steady source can afford it."""
TIMING = 0.2
"""How well a sound's moment within its step is known, as a share of the frame."""
SWERVE = 0.2
"""The share of a moving source's travel in that time that is off its last known course."""


@dataclass(frozen=True)
class Delays:
    """The sounds of some steps, in order of time."""

    times: list[float]
    """In samples from the stream's start."""
    reasons: list[str]
    """Why a sound has no delays; empty where it has. The fields below are for those alone."""
    delays: Array
    """(n, pairs), in seconds: a pair's second channel minus its first; 0 where not heard."""
    cov: Array
    """(n, pairs, pairs)."""
    heard: Array
    """(n, channels)."""
    pairs: Array
    """(pairs, 2)."""


class DelayStream:
    """Streaming GCC-PHAT. The same audio gives the same delays however it is cut into blocks."""

    def __init__(
        self,
        rate: float,
        lag_limits: Array,
        band: tuple[float, float] | None = None,
        guide: Guide | None = None,
    ) -> None:
        """`lag_limits` (channels, channels) is the longest delay to search for, in seconds."""
        self.plan = Plan.of(rate, float(lag_limits.max()), band)
        self._lag_limits, self._guide = lag_limits, guide
        self._whitener = Whitener(self.plan, len(lag_limits))
        self._steps = self._last_onset = 0
        self._flipped = np.zeros(len(lag_limits), bool)
        self.use(np.ones(len(lag_limits), bool))

    def use(self, usable: Array) -> None:
        """Search only these channels from now on. This empties the memories."""
        self.graph = PairGraph(self._lag_limits, usable)
        self._correlator = Correlator(self.plan, self.graph, self._lag_limits)
        self._correlator.flip(self._flipped)
        self._sighter = Sighter(self.plan, self.graph, self._guide)
        self._continuity = Continuity(self.plan)

    def flip(self, flipped: Array) -> None:
        """Take these channels to have inverted polarity, in the memories too."""
        self._flipped = flipped
        self._correlator.flip(flipped)

    @property
    def missing(self) -> int:
        """How many more samples complete the next step."""
        return self._whitener.missing

    @property
    def _end(self) -> int:
        return self._steps * self.plan.step + self.plan.hop

    @property
    def settled(self) -> float:
        """The sample before which no further sound will be reported."""
        return self._continuity.undecided_from(self._end)

    def push(self, samples: Array) -> Delays | None:
        """Take (samples, channels)."""
        whitened = self._whitener.push(samples)
        if whitened is None:
            return None
        return self._delays(self._continuity.decide(self._sight(whitened), self._end))

    def finish(self) -> Delays | None:
        """There is no more audio: search what is left of it, and decide all that waits."""
        short, last = self.missing, self._whitener.drain()
        sightings = self._sight(last, early=short) if last else []
        return self._delays(self._continuity.decide(sightings, np.inf))

    def _sight(self, whitened: Whitened, early: int = 0) -> list[Sighting]:
        plan = self.plan
        cross = self._correlator.add(whitened)
        numbers = np.arange(self._steps + 1, self._steps + 1 + len(cross.age))
        self._steps += len(numbers)
        level = cross.energy[:, FRESH].sum(1) / (cross.spectra[0, 0].size * plan.frames_per_step)
        onsets = np.maximum.accumulate(np.where(level > ACTIVE, numbers, self._last_onset))
        self._last_onset = onsets[-1]
        awake = numbers - onsets < AWAKE * plan.rate / plan.step
        (steps,) = (awake | (numbers % PROBE_EVERY == 0) | (early > 0)).nonzero()
        if not len(steps):
            return []
        curves = self._correlator.curves(cross.spectra[steps], cross.energy[steps])
        if len(probes := (~awake[steps]).nonzero()[0]):
            curves[probes] *= PROBE_DISCOUNT
        times = numbers[steps] * plan.step + plan.hop - early - cross.age[steps]
        return self._sighter(cross, steps, curves, times)

    def correlations(self) -> Array:
        """Every pair's curve in the longest memory, (pairs, lags), usable or not."""
        return self._correlator.longest()

    def flush(self) -> Delays | None:
        """Decide what is still waiting."""
        return self._delays(self._continuity.decide([], np.inf))

    def _delays(self, verdicts: list[Verdict]) -> Delays | None:
        if not verdicts:
            return None
        plan, graph, pairs = self.plan, self.graph, len(self.graph.pairs)
        believed = [verdict for verdict in verdicts if not verdict.reason]
        table = [
            v.lags + v.sighting.variance[v.remembered] + (v.rate or [0] * pairs) for v in believed
        ]
        lags, variance, rate = np.array(table).reshape(-1, 3, pairs).transpose(1, 0, 2)
        counted = ~np.isnan(lags)
        cov = np.empty((0, pairs, pairs))
        if believed:
            slips = np.array([v.sighting.slip_variance for v in believed])
            travel = TIMING * plan.frame * rate
            swerve = SWERVE**2 * (travel * travel).max(1, keepdims=True)
            cov = pair_covariance(variance, counted, slips + swerve, graph)
            cov += travel[:, :, None] * travel[:, None]
        return Delays(
            times=[verdict.sighting.time for verdict in verdicts],
            reasons=[verdict.reason for verdict in verdicts],
            delays=np.where(counted, lags / plan.grid_rate, 0),
            cov=cov / plan.grid_rate**2,
            heard=np.array([verdict.sighting.heard for verdict in believed], bool),
            pairs=graph.pairs,
        )

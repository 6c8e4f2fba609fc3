"""Streaming GCC-PHAT: samples in, and every pair's correlation curve out, over three memories."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.fft import irfft, rfft

from gcc_phat.envelope import Envelope
from gcc_phat.graph import PairGraph
from gcc_phat.pacing import Pacing
from gcc_phat.plan import MARGIN, Array, Plan
from gcc_phat.whitening import SILENCE, Whitened, Whitener

KEPT = np.array([0, 0.88, 0.975], np.float32)
"""What each memory keeps over a step. They hold the newest run of steps alone, and then about
0.3 and 1.3 s: a word and a phrase."""
FRESH, SHORT, LONG = MEMORIES = range(len(KEPT))


@dataclass(frozen=True)
class Curves:
    """The correlations after each of some runs of steps."""

    z: Array
    """(runs, memories, pairs, lags), in standard deviations of unrelated channels' correlation.
    A peak at reach + d means that a pair's second channel is d lags later than its first."""
    wide: Array
    """(runs, pairs, lags): the longest memory again, with half a step more lags to either side.
    It shows how a sound correlates with its own echoes."""
    highest: Array
    """(runs, memories, pairs): each curve's highest peak, up to the longest delay."""
    times: Array
    """(runs,): the middle of each run's onsets, in samples from the start."""
    bounds: Array
    """(runs, 2): the samples at which each begins and ends."""
    onset: Array
    """(runs, memories): the mean of `Whitened.onset` over each memory."""
    power: Array
    """(runs, memories): the same of `Whitened.power`."""
    copies: Array
    """(runs, pairs): whether the two channels are the same signal."""

    def __getitem__(self, runs: Array) -> "Curves":
        return Curves(*(field[runs] for field in vars(self).values()))


class Correlator:
    """The same audio gives the same curves however it is cut into blocks."""

    def __init__(self, plan: Plan, graph: PairGraph) -> None:
        self.plan, self.graph = plan, graph
        self._spectra = np.zeros((len(KEPT), len(graph.pairs), 2 * len(plan.bins)), np.float32)
        self._sums = np.zeros((len(KEPT), len(graph.pairs), 2 * plan.reach + 1), np.float32)
        self._wide = np.zeros((len(graph.pairs), plan.grid_size), np.float32)
        self._levels = np.zeros((3, len(KEPT)))
        self.flip(np.zeros(graph.channels, bool))
        self.step_by_step = False
        """Whether each step is a run of its own. They still come together, and no sooner."""
        self.done = 0
        """The sample before which no further run will lie."""
        self.skip_to(0)

    def skip_to(self, sample: int) -> None:
        """The next samples begin there. No frame spans the gap, and the memories fade over it."""
        plan, channels = self.plan, self.graph.channels
        # A hop of silence goes first, so that steps end where a sound card's blocks do.
        sample -= plan.hop
        faded = KEPT ** np.float32(max(sample - self.done, 0) / plan.step)
        for memory in (self._spectra, self._sums):
            memory *= faded[:, None, None]
        self._wide *= faded[LONG]
        self._whitener, self._pacing, self.done = Whitener(plan, channels), Pacing(plan), sample
        self.envelope = Envelope(plan, channels, sample)
        self._before = np.zeros((channels, plan.overlap), np.float32)
        self._rest: Array | None = None
        """The samples that are in no step yet, after the last one that is."""
        self._steps = [np.zeros((channels, plan.hop), np.float32)]
        """The differences of the steps that are in no run yet, after a hop of those before."""

    def use(self, graph: PairGraph) -> None:
        """Correlate its pairs from now on. Those that stay keep their memories."""
        same = (graph.pairs[:, None] == self.graph.pairs).all(2).astype(np.float32)
        self._spectra, self._sums = same @ self._spectra, same @ self._sums
        self._wide, self.graph = same @ self._wide, graph
        self.flip(self._inverted)

    def flip(self, inverted: Array) -> None:
        """Turn these channels over, in the memories too."""
        opposed = inverted[self.graph.first] ^ inverted[self.graph.second]
        self._inverted, self._signs = inverted, np.where(opposed, -1, 1).astype(np.float32)

    def push(self, samples: Array) -> Curves | None:
        """Take (channels, samples). Returns the runs that are now complete, if any."""
        if not samples.size:
            return None
        rest = np.concatenate([samples[:, :1] if self._rest is None else self._rest, samples], 1)
        step, runs = self.plan.step, []
        while rest.shape[1] > step:
            self._steps.append(_differences(rest[:, : step + 1]))
            rest = rest[:, step:]
            if length := self._pacing.end_of_run(self._steps[-1]):
                runs.append(length)
        self._rest = rest
        if not runs:
            return None
        audio = np.concatenate(self._steps[: 1 + sum(runs)], 1)
        self._steps[: 1 + sum(runs)] = [audio[:, -self.plan.hop :]]
        return self._correlate(
            self._whitener(audio), [1] * sum(runs) if self.step_by_step else runs
        )

    def finish(self) -> Curves | None:
        """A last run of what is left. Call `skip_to` before any more audio."""
        if self._rest is None:
            return None
        audio, self._rest = np.concatenate([*self._steps, _differences(self._rest)], 1), None
        if audio.shape[1] < 3 * self.plan.hop:
            return None
        whitened = self._whitener(audio)
        return self._correlate(whitened, [len(whitened.power)])

    def last_second(self) -> Array:
        """Every pair's curve (pairs, lags), in the memory that is nearest to a second long."""
        memory = abs(np.log(self.plan.step / self.plan.rate / (1 - KEPT))).argmin()
        curves: Array = self._sums[memory] * self._scales()[memory]
        return curves

    def _correlate(self, whitened: Whitened, runs: list[int]) -> Curves:
        plan, steps, firsts = self.plan, sum(runs), [0, *accumulate(runs[:-1])]
        fresh = self._cross_spectra(whitened.samples, runs)
        correlations = self._correlations(fresh)
        if whitened.sounding.min() < 1:
            # Less than a step of noise crowds its correlation into few lags, and makes it higher.
            lengths = np.add.reduceat(whitened.sounding, firsts)
            correlations *= np.sqrt(np.minimum(lengths, 1))[:, None, None]
        by_step = np.array([whitened.onset.sum(1) / plan.hops, whitened.power, np.ones(steps)])
        news = np.add.reduceat(by_step, firsts, 1)
        z = np.empty((len(runs), *self._sums.shape), np.float32)
        wide, levels = np.empty_like(correlations), np.empty((len(runs), *self._levels.shape))
        # The transform is linear, so the memories need none of their own.
        near = correlations[..., plan.grid_size // 2 - plan.reach :][..., : z.shape[-1]]
        memories = (self._spectra, fresh.view(np.float32)), (self._sums, near)
        for run, length in enumerate(runs):
            kept = KEPT**length
            for memory, new in memories:
                memory *= kept[:, None, None]
                memory += new[run]
            self._wide *= kept[LONG]
            self._wide += correlations[run]
            np.multiply(self._sums, scales := self._scales(), out=z[run])
            np.multiply(self._wide, scales[LONG], out=wide[run])
            levels[run] = self._levels = kept * self._levels + news[:, run, None]

        mass = whitened.onset.ravel().astype(float) ** 2 + 1e-30
        starts = np.array(firsts) * plan.hops
        moments = np.add.reduceat(mass * np.arange(1, len(mass) + 1), starts)
        times = self.done + plan.hop * moments / np.add.reduceat(mass, starts)
        bounds = self.done + plan.step * np.array([firsts, [*firsts[1:], steps]]).T
        self.done += steps * plan.step
        self.envelope.extend(whitened.envelope)
        copies = np.vecdot(fresh.imag, fresh.imag) < 1e-7 * np.vecdot(fresh.real, fresh.real)
        onset, power = levels[:, 0] / levels[:, 2], levels[:, 1] / levels[:, 2]
        highest = z[..., MARGIN:-MARGIN].max(-1)
        return Curves(z, wide, highest, times, bounds, onset, power, copies)

    def _cross_spectra(self, samples: Array, runs: list[int]) -> Array:
        """Of each product of two samples, counted in the step that holds the later one.

        That is the correlation of a step with the overlap before it, less the overlap's own. No lag
        is favoured, as it would be by a taper, and no step waits for the next.
        """
        plan, length = self.plan, samples.shape[1] // sum(runs)
        signal = np.concatenate([self._before, samples], 1)
        self._before = signal[:, -plan.overlap :]
        frames = np.zeros((sum(runs), 2, len(signal), plan.size), np.float32)
        for step, frame in enumerate(frames):
            span = signal[:, step * length : (step + 1) * length + plan.overlap]
            frame[0, :, : span.shape[1]] = span
        frames[:, 1, :, : plan.overlap] = frames[:, 0, :, : plan.overlap]
        spectra = rfft(frames, overwrite_x=True)[..., plan.bins.start : plan.bins.stop]
        firsts = spectra.conj()
        firsts[:, 1] *= -1
        cross = np.empty((len(runs), len(self.graph.pairs), len(plan.bins)), np.complex64)
        for run, end in enumerate(accumulate(runs)):
            products = firsts[end - runs[run] : end].take(self.graph.first, 2)
            products *= spectra[end - runs[run] : end].take(self.graph.second, 2)
            # The initial value keeps long silence from decaying the memories into slow denormals.
            np.add.reduce(products, (0, 1), out=cross[run], initial=SILENCE)
        return cross

    def _correlations(self, spectra: Array) -> Array:
        plan = self.plan
        padded = np.zeros((*spectra.shape[:-1], plan.grid_size // 2 + 1), np.complex64)
        padded[..., plan.bins.start : plan.bins.stop] = spectra
        circle = irfft(padded, plan.grid_size, norm="forward", overwrite_x=True)
        half = plan.grid_size // 2
        return np.concatenate([circle[..., -half:], circle[..., :-half]], -1)

    def _scales(self) -> Array:
        """By each memory's own norm, so that a tone or a hum stays low however long it lasts."""
        energy = np.vecdot(self._spectra, self._spectra)
        scales: Array = self._signs / np.sqrt(2 * energy + np.float32(1e-18))
        return scales[..., None]


def _differences(samples: Array) -> Array:
    """They keep an offset or a rumble from leaking over the whitening's wide bins."""
    differences: Array = np.subtract(samples[:, 1:], samples[:, :-1], dtype=np.float32)
    return differences

"""Streaming GCC-PHAT: samples go in, and every pair's correlation curves come out."""

import numpy as np

from gcc_phat.envelope import RecentEnvelope
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from gcc_phat.rows import Array
from gcc_phat.segments import Segmenter, Segments
from gcc_phat.smoothing import KEPT, Curves, Smoother
from gcc_phat.spectra import CrossSpectra
from gcc_phat.whitening import Whitener


class Correlator:
    """Gives the same curves for the same audio, however that is cut into blocks."""

    def __init__(self, plan: Plan, graph: PairGraph) -> None:
        self.plan = plan
        self.graph = graph
        self.step_by_step = False
        """Whether each step is a segment of its own. They still come together, and no sooner."""
        self.done = 0
        """The sample before which no further segment will lie."""
        self._smoother = Smoother(plan, len(graph.pairs))
        self._inverted = np.zeros(graph.channels, bool)
        self.skip_to(0)

    def push(self, samples: Array) -> Curves | None:
        """Take (channels, samples), and return the curves of the segments that this completes."""
        segments = self._segmenter.push(samples) if samples.size else None
        if segments is None:
            return None
        if self.step_by_step:
            segments = Segments(segments.differences, [1] * sum(segments.lengths))
        return self._correlate(segments)

    def finish(self) -> Curves | None:
        """Make a last segment of what is left. Call `skip_to` before pushing any more."""
        segments = self._segmenter.finish()
        return None if segments is None else self._correlate(segments)

    def _correlate(self, segments: Segments) -> Curves:
        whitened = self._whitener(segments.differences)
        spectra = self._cross_spectra(whitened, segments.lengths, self.graph, start=self.done)
        self.envelope.extend(whitened.envelope)
        self.done += sum(segments.lengths) * self.plan.step
        return self._smoother(spectra)

    def skip_to(self, sample: int) -> None:
        """Let the next samples begin there. No frame spans the gap, and the curves fade over it."""
        plan, channels = self.plan, self.graph.channels
        # The segmenter puts a hop of silence first.
        start = sample - plan.hop
        self._smoother.skip(max(start - self.done, 0) / plan.step)
        self.done = start
        self._segmenter = Segmenter(plan, channels)
        self._whitener = Whitener(plan, channels)
        self._cross_spectra = CrossSpectra(plan, channels)
        self.envelope = RecentEnvelope(plan, channels, start)

    def use(self, graph: PairGraph) -> None:
        """Correlate the pairs of this graph from now on. Those that stay keep their past."""
        is_same_pair = (graph.pairs[:, None] == self.graph.pairs).all(axis=2)
        self._smoother.rearrange(is_same_pair.astype(np.float32))
        self.graph = graph
        self.flip(self._inverted)

    def flip(self, inverted: Array) -> None:
        """Turn over the channels that the mask `inverted` marks, in the smoothed past too."""
        self._inverted = inverted
        is_opposed = inverted[self.graph.first] != inverted[self.graph.second]
        self._smoother.signs = np.where(is_opposed, -1, 1).astype(np.float32)

    def last_second(self) -> Array:
        """Give every pair's curve (pairs, lags) in the smoothing that is nearest to a second."""
        seconds = self.plan.step / self.plan.rate / (1 - KEPT)
        return self._smoother.latest(int(abs(np.log(seconds)).argmin()))

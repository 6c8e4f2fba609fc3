"""Streaming GCC-PHAT: samples go in, and every pair's correlation curves come out."""

from dataclasses import dataclass, replace

import numpy as np

from gcc_phat.background import Background
from gcc_phat.envelope import RecentEnvelope
from gcc_phat.graph import PairGraph
from gcc_phat.plan import Plan
from gcc_phat.rows import Array
from gcc_phat.segments import Segmenter, Segments
from gcc_phat.smoothing import KEPT, LONG, Curves, Smoother
from gcc_phat.spectra import CrossSpectra, Spectra
from gcc_phat.whitening import Whitener

BACKGROUND_SLOWNESS = 3.0
"""What always sounds has no onsets and stays where it is, so its curves fade this much slower."""


@dataclass(frozen=True)
class Layers:
    """The curves of some audio, apart for what comes and goes and for what always sounds."""

    foreground: Curves
    """They are made for every segment."""
    background: Curves | None
    """They are made now and then, of the segments in which nothing else sounds."""


@dataclass(frozen=True)
class Pace:
    """How often curves are made, beyond what the audio itself calls for."""

    step_by_step: bool = False
    """Whether each step is a segment of its own. They still come together, and no sooner."""
    watches_background: bool = False
    """Whether the background gets curves several times a second, as it does while it is new."""


USUAL_PACE = Pace()


class Correlator:
    """Gives the same curves for the same audio, however that is cut into blocks."""

    def __init__(self, plan: Plan, graph: PairGraph) -> None:
        self.plan = plan
        self.graph = graph
        self.done = 0
        """The sample before which no further segment will lie."""
        self._background = Background(plan, len(graph.pairs))
        self._foreground_smoother = Smoother(plan, len(graph.pairs))
        self._background_smoother = Smoother(plan, len(graph.pairs), BACKGROUND_SLOWNESS)
        self._smoothers = (self._foreground_smoother, self._background_smoother)
        self._inverted = np.zeros(graph.channels, bool)
        self.skip_to(0)

    def push(self, samples: Array, pace: Pace = USUAL_PACE) -> Layers | None:
        """Take (channels, samples), and return the curves of the segments that this completes."""
        segments = self._segmenter.push(samples) if samples.size else None
        if segments is None:
            return None
        if pace.step_by_step:
            segments = Segments(segments.differences, [1] * sum(segments.lengths))
        return self._correlate(segments, pace)

    def finish(self) -> Layers | None:
        """Make a last segment of what is left. Call `skip_to` before pushing any more."""
        segments = self._segmenter.finish()
        return None if segments is None else self._correlate(segments, USUAL_PACE)

    def _correlate(self, segments: Segments, pace: Pace) -> Layers:
        whitened = self._whitener(segments.differences)
        steps = self._cross_spectra(whitened, self.graph)
        spectra = Spectra.of(steps, whitened, segments.lengths, self.done, self.plan)
        self.envelope: RecentEnvelope = self.envelope.extended(whitened.envelope)
        self.done += sum(segments.lengths) * self.plan.step
        foreground, background = self._background.split(spectra, steps, pace.watches_background)
        return self._smoothed(foreground, background)

    def _smoothed(self, foreground: Spectra, background: Spectra | None) -> Layers:
        curves = self._foreground_smoother(foreground)
        before = self._background_smoother.latest(LONG)[None]
        if background is None:
            return Layers(
                replace(curves, behind=np.broadcast_to(before, curves.behind.shape)), None
            )
        background_curves = self._background_smoother(background)
        in_turn = np.concatenate([before, background_curves.z[:, LONG]])
        latest = np.searchsorted(background_curves.ends, curves.ends, side="right")
        return Layers(replace(curves, behind=in_turn[latest]), background_curves)

    def skip_to(self, sample: int) -> None:
        """Let the next samples begin there. No frame spans the gap, and the curves fade over it."""
        plan, channels = self.plan, self.graph.channels
        # The segmenter puts a hop of silence first.
        start = sample - plan.hop
        for smoother in self._smoothers:
            smoother.skip(max(start - self.done, 0) / plan.step)
        self.done = start
        self._segmenter = Segmenter(plan, channels)
        self._whitener = Whitener(plan, channels)
        self._cross_spectra = CrossSpectra(plan, channels)
        self.envelope = RecentEnvelope.silent(plan, channels, start)

    def use(self, graph: PairGraph) -> None:
        """Correlate the pairs of this graph from now on. Those that stay keep their past."""
        is_same_pair = (graph.pairs[:, None] == self.graph.pairs).all(axis=2)
        for stage in (self._background, *self._smoothers):
            stage.rearrange(is_same_pair.astype(np.float32))
        self.graph = graph
        self.flip(self._inverted)

    def flip(self, inverted: Array) -> None:
        """Turn over the channels that the mask `inverted` marks, in the smoothed past too."""
        self._inverted = inverted
        is_opposed = inverted[self.graph.first] != inverted[self.graph.second]
        for smoother in self._smoothers:
            smoother.signs = np.where(is_opposed, -1, 1).astype(np.float32)

    def last_second(self) -> Array:
        """Give every pair's curve (pairs, lags) over about a second, from the clearer layer."""
        seconds = self.plan.step / self.plan.rate / (1 - KEPT)
        smoothing = int(abs(np.log(seconds)).argmin())
        layers = [smoother.latest(smoothing) for smoother in self._smoothers]
        return max(layers, key=lambda curves: abs(curves).max(axis=1).mean())

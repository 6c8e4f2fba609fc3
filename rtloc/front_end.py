"""The front end: blocks go in, and findings come out.

It owns the channels, their health, the correlator and the search. Once a second it judges the
health, and sets its own pace for the next second. All that is told of it leaves as values.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from gcc_phat.correlation import Correlator, Layers, Pace
from gcc_phat.envelope import RecentEnvelope
from rtloc.arrays import Mask
from rtloc.config.schema import Config
from rtloc.health.channels import Examination, Health, Wiring
from rtloc.intake.block import Block
from rtloc.intake.second import Second
from rtloc.search.findings import Findings
from rtloc.search.layout import Layout
from rtloc.search.model import Model, load_model
from rtloc.search.search import Search
from rtloc.solvers.solver import Solver

SHORTEST_EXAMINED = 0.25
"""A last piece of audio under this many seconds long keeps the health of the one before."""


@dataclass(frozen=True)
class Heard:
    """What up to a second of audio came to."""

    findings: Findings
    layout: Layout
    envelope: RecentEnvelope
    drifted: Mask
    """The channels that were known to be out of step."""
    settled: int
    """The sample before which no further finding will lie."""
    end: int
    """The sample after the last one that was taken."""
    examination: Examination | None
    """The health of the second that this audio completed, if it did."""

    def seconds(self, sample: float) -> float:
        """Give a sample's moment. A last segment is padded, and may reach beyond the audio."""
        return min(sample, self.end) / self.layout.plan.rate


class FrontEnd:
    """Gives the same findings for the same audio, however that is cut into blocks."""

    def __init__(
        self,
        config: Config,
        solver: Solver,
        rate: float,
        *,
        model: Model | None = None,
        wiring: Wiring | None = None,
        has_one_clock: bool = True,
    ) -> None:
        """Given a `wiring`, it keeps to that, and does not judge the channels itself."""
        self._config = config
        self._solver = solver
        self._model = model or load_model()
        self._health = Health(config.channels, has_one_clock=has_one_clock)
        self._given_wiring = wiring
        self.position = 0
        """The sample that it expects next."""
        self._tune(rate)

    @property
    def layout(self) -> Layout:
        return self._search.layout

    @property
    def rate(self) -> float:
        return self.layout.plan.rate

    @property
    def wiring(self) -> Wiring:
        return self._given_wiring or self._health.wiring

    def hear(self, block: Block) -> Iterator[Heard]:
        """Take a whole block, which may follow a gap."""
        if not self.expects(block):
            yield self.resume(block.start, block.rate)
        while self.position < block.end:
            yield self.push(block)

    def expects(self, block: Block) -> bool:
        return block.start == self.position and block.rate == self.rate

    def push(self, block: Block, *, watches_background: bool = False) -> Heard:
        """Take a block from `position` on, as far as the end of the current second.

        While it `watches_background`, it searches that several times a second.
        """
        audio = self._second.fill(block.samples[self.position - block.start :])
        self.position += audio.shape[1]
        pace = Pace(step_by_step=self._is_lively, watches_background=watches_background)
        batch, findings = self._search.layout.batch, Findings()
        for first in range(0, audio.shape[1], batch):
            findings += self._searched(self._correlator.push(audio[:, first : first + batch], pace))
        return self._heard(findings, examines=self._second.is_full)

    def resume(self, sample: int, rate: float) -> Heard:
        """Give what was still waiting, and go on at that sample, after a gap or at a new rate."""
        heard = self._heard(self._searched(self._correlator.finish()), examines=False)
        self.position = sample
        if rate == self.rate:
            self._correlator.skip_to(sample)
        else:
            self._tune(rate)
        return heard

    def finish(self) -> Heard:
        """Give what was still waiting, at the end of the audio."""
        findings = self._searched(self._correlator.finish())
        is_long_enough = self._second.audio.shape[1] > SHORTEST_EXAMINED * self.rate
        return self._heard(findings, examines=is_long_enough)

    def restart(self, sample: int) -> None:
        """Forget all that was heard, for unrelated audio that begins at that sample."""
        self.position = sample
        self._search.forget()
        self._begin(self._search.layout)

    @property
    def settled(self) -> int:
        """The sample before which no further finding will lie."""
        return self._correlator.done

    def _tune(self, rate: float) -> None:
        self._search = self._new_search(rate)
        self._begin(self._search.layout)

    def _begin(self, layout: Layout) -> None:
        self._correlator = Correlator(layout.plan, layout.graph)
        self._correlator.flip(self.wiring.flipped)
        self._correlator.skip_to(self.position)
        self._second = Second(self._config, layout.plan.rate)
        self._is_lively = False

    def _new_search(self, rate: float) -> Search:
        layout = Layout.of(self._config, self._solver, rate, self.wiring.usable)
        return Search(layout, self._model, self._config.detection.confidence)

    def _searched(self, layers: Layers | None) -> Findings:
        if layers is None:
            return Findings()
        self._health.hear(layers)
        return self._search(layers)

    def _heard(self, findings: Findings, *, examines: bool) -> Heard:
        # The findings were made before the examination, which may change these two.
        layout, drifted = self._search.layout, self.wiring.drifted
        return Heard(
            findings=findings,
            layout=layout,
            envelope=self._correlator.envelope,
            drifted=drifted,
            settled=self.settled,
            end=self.position,
            examination=self._end_second() if examines else None,
        )

    def _end_second(self) -> Examination | None:
        """Judge the health, and follow it from now on."""
        audio = self._second.take()
        self._is_lively = self._search.is_lively(self.position)
        if self._given_wiring:
            return None
        examination = self._health.examine(audio, self._correlator)
        self._correlator.flip(self.wiring.flipped)
        if (self.wiring.usable != self._correlator.graph.usable).any():
            self._search = self._new_search(self.rate)
            self._correlator.use(self._search.layout.graph)
        return examination

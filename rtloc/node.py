"""The node: audio in, messages out. It has no thread, clock or socket."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from rtloc.advice.advisor import Advisor
from rtloc.advice.shapes import unusable_shapes
from rtloc.config.files import as_config
from rtloc.config.models import node_solver_of
from rtloc.config.schema import Config
from rtloc.errors import RtlocError
from rtloc.estimation.estimator import Solved, solve
from rtloc.fixes.fix import Fix
from rtloc.front_end import FrontEnd, Heard
from rtloc.health.channels import ChannelHealth
from rtloc.intake.block import Block, as_rate, blocks_of
from rtloc.messages.outbox import Outbox, Posted
from rtloc.messages.status import StatusReport
from rtloc.messages.types import Message
from rtloc.messages.wire import typed
from rtloc.search.layout import Layout
from rtloc.search.model import Model
from rtloc.sources.following import Follower, Ids
from rtloc.sources.presence import FloorPlan
from rtloc.sources.views import views_of
from rtloc.sources.zones import Zones
from rtloc.speech.judge import SpeechJudge
from rtloc.speech.silero import INSTALL, load_silero, model_path

if TYPE_CHECKING:
    # Its filters take half a second to import.
    from rtloc.marks.locating import MarkLocator

log = logging.getLogger(__name__)

ConfigLike: TypeAlias = str | PathLike[str] | Mapping[str, Any] | Config
Observer: TypeAlias = Callable[[Heard, Solved], None]

CLOCK_STEP = 0.5
"""A clock that goes back by this many seconds has been set. Timestamps wait out a smaller step."""
LATE_STEPS = 2
"""A wide array's steps are long, and a source's next fix may come this many of them late."""


class Node:
    """Locates sounds in a stream of audio, as `rtloc live` and `rtloc replay` do.

    `config` is the path of a TOML file, the name of a preset, or a dict shaped like the TOML.
    The same audio gives the same estimates however it is cut. Use a node from one thread at a time.
    Warnings go to the logger "rtloc". Only those two arguments, `push` and `finish` are public.

    >>> import numpy as np
    >>> node = Node({"array": {"mics": [[0, 0], [2, 0], [2, 2]]}}, 16000)
    >>> [message.state for message in node.push(np.zeros((16000, 3))) + node.finish()]
    ['running', 'stopped']
    """

    def __init__(
        self,
        config: ConfigLike,
        sample_rate: float,
        *,
        model: Model | None = None,
        marks: MarkLocator | None = None,
        observer: Observer | None = None,
        has_one_clock: bool = True,
    ) -> None:
        """With `marks`, the events are the marked sounds. An `observer` sees the workings.

        Unless the audio `has_one_clock`, no fix is trusted.
        """
        self._config = config = as_config(config)
        solver = node_solver_of(config)
        self._front_end = FrontEnd(
            config, solver, as_rate(sample_rate), model=model, has_one_clock=has_one_clock
        )
        self._speech = _speech_judge(config)
        self._owes_word_on_speech = config.speech.enabled and self._speech is None
        self._plan = FloorPlan(Zones(config.zones, solver.geometry.origin), views_of(config))
        self._follower = Follower(
            Ids(),
            makes_tracks=config.tracking.enabled,
            makes_events=marks is None,
            speech=self._speech,
        )
        self._outbox = Outbox(config.name, config.earth)
        self._marks = marks
        self._observer = observer
        self.advisor = Advisor(config, solver, has_one_clock=has_one_clock)
        _warn(unusable_shapes(config, solver))

        self._watches_background = False
        self._unknown_channels = tuple(ChannelHealth(channel) for channel in config.channels)
        self._channels = self._unknown_channels
        self._dropped_samples = 0
        self._last_status = 0
        """The sample at which it was sent."""
        self.has_stopped = False
        self.load: float | None = None
        """Whoever has a clock may set this, for the status."""
        self.latency: float | None = None
        """Whoever has a clock may set this too."""

    def push(self, samples: ArrayLike) -> list[Message]:
        """Take the next (samples, channels), of any length, and return the messages that are due.

        Floats have their full scale at 1, and integers at that of their type. `array.channels`
        picks the columns. While a sound goes on, it is searched about every 0.1 s.
        """
        if self.has_stopped:
            raise RtlocError("this node has finished; make a new one for more audio")
        blocks = blocks_of(samples, self._config, self.rate, start=self._front_end.position)
        return [typed(posted.message) for block in blocks for posted in self.process(block)]

    def finish(self) -> list[Message]:
        """End the audio, and return what was still waiting: fixes, the ends of tracks, a status."""
        return [] if self.has_stopped else [typed(posted.message) for posted in self.stop()]

    def begin_at(self, sample: int) -> None:
        """Let the audio begin at that sample of a recording, without any having been lost."""
        self._front_end.restart(sample)
        self._last_status = sample

    def process(self, block: Block) -> list[Posted]:
        """Do as `push` does, for a source that keeps its own count and time."""
        self._begin(block)
        if self._speech:
            self._speech.hear(block)
        while self._front_end.position < block.end:
            heard = self._front_end.push(block, watches_background=self._watches_background)
            self._tell(heard)
            if heard.examination:
                self._post_status("running")
        if self._marks:
            self._marks.hear(block)
            self._tell_marks(self._marks, is_over=False)
        return self._outbox.take()

    def _tell(self, heard: Heard) -> None:
        """Take findings to fixes, fixes to sources and their views, and all of them to messages."""
        solved = solve(heard, self._config)
        lateness = LATE_STEPS * heard.layout.plan.step / self.rate
        for estimate in solved.estimates:
            if isinstance(estimate, Fix):
                self._outbox.post(self._follower.add(estimate, self._plan, lateness))
            else:
                self._outbox.post([*self._follower.advance(estimate.t), estimate])
        self._outbox.post(self._follower.advance(heard.seconds(heard.settled)))

        _warn(self.advisor.note(heard, solved))
        if heard.examination:
            self._channels = heard.examination.channels
            self._watches_background = self._follower.sources.has_new_background(
                heard.seconds(heard.end)
            )
        if self._owes_word_on_speech and self._follower.leader:
            self._owes_word_on_speech = False
            log.info(
                "the leader is chosen by duration alone; to tell talk from noise, run %s", INSTALL
            )
        if self._observer:
            self._observer(heard, solved)

    def _tell_marks(self, marks: MarkLocator, *, is_over: bool) -> None:
        events = marks.events(self._settled_seconds, self._front_end.wiring, is_over=is_over)
        self.advisor.note_marked(events)
        self._outbox.post(self._follower.with_source(event, self._plan) for event in events)

    @property
    def rate(self) -> float:
        return self._front_end.rate

    @property
    def layout(self) -> Layout:
        return self._front_end.layout

    @property
    def position(self) -> int:
        """The sample that it expects next."""
        return self._front_end.position

    @property
    def settled(self) -> int:
        """The sample before which no further fix will lie."""
        return self._front_end.settled

    @property
    def _settled_seconds(self) -> float:
        return min(self.settled, self._front_end.position) / self.rate

    def idle(self, state: str, timestamp: float) -> list[Posted]:
        """Say why there is no audio."""
        self.has_stopped = state == "stopped"
        self._tell(self._front_end.resume(self._front_end.position, self.rate))
        self._channels = self._unknown_channels
        return self._end_all(state, timestamp)

    def stall(self) -> list[Posted]:
        """Say that there is no audio for now. It may only be late, so the stream stays unbroken."""
        self._outbox.post(self._follower.end_all(self._settled_seconds))
        self._channels = self._unknown_channels
        self._post_status("frozen")
        return self._outbox.take()

    def stop(self) -> list[Posted]:
        """Do as `finish` does."""
        self.has_stopped = True
        if self._marks:
            self._tell_marks(self._marks, is_over=True)
        self._tell(self._front_end.finish())
        _warn(self.advisor.explain_silence(self._outbox.reasons, self._front_end.wiring))
        return self._end_all("stopped")

    def _end_all(self, state: str, timestamp: float | None = None) -> list[Posted]:
        self._outbox.post(self._follower.end_all(self._front_end.position / self.rate))
        self._post_status(state, timestamp)
        return self._outbox.take()

    def _begin(self, block: Block) -> None:
        """Bridge any gap before a block, and follow its clock."""
        lost = block.start - self._front_end.position
        if not self._front_end.expects(block):
            self._dropped_samples += lost
            self._tell(self._front_end.resume(block.start, block.rate))
            self._outbox.post(self._follower.advance(self._settled_seconds))

        epoch = block.timestamp - block.start / block.rate
        step = epoch - self._outbox.epoch
        if block.start and step < -CLOCK_STEP:
            log.warning("the clock was set back by %.1f s; the timestamps follow it", -step)
            self._outbox.set_back(epoch)
        self._outbox.epoch = epoch

        if lost and block.start - self._last_status >= self.rate:
            # With much of the audio lost, a whole second of it may be long in coming.
            self._post_status("running")

    def _post_status(self, state: str, timestamp: float | None = None) -> None:
        wiring = self._front_end.wiring
        is_degraded = state == "running" and not wiring.usable.all()
        status = StatusReport(
            t=self._settled_seconds,
            state="degraded" if is_degraded else state,
            config=self._config,
            rate=self.rate,
            channels=self._channels,
            wiring=wiring,
            dropped_samples=self._dropped_samples,
            load=self.load,
            latency=self.latency,
        )
        self._last_status = self._front_end.position
        self._outbox.post([status], timestamp)


def _speech_judge(config: Config) -> SpeechJudge | None:
    path = model_path(config)
    return None if path is None else SpeechJudge(config, load_silero(path))


def _warn(findings: list[str]) -> None:
    for finding in findings:
        log.warning("%s", finding)


def locate_audio(samples: ArrayLike, sample_rate: float, config: ConfigLike) -> list[Message]:
    """All the messages that a `Node` gives for a whole recording, (samples, channels).

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 0.1, 16000)
    >>> audio = np.stack([np.roll(noise, lag) for lag in (46, 73, 103)], 1)
    >>> tables = {"array": {"mics": [[0, 0], [2, 0], [2, 2]]}}
    >>> fix = next(m for m in locate_audio(audio, 16000, tables) if m.type == "position")
    >>> round(fix.x, 1), round(fix.y, 1)
    (0.7, 0.4)
    """
    node = Node(config, sample_rate)
    return node.push(samples) + node.finish()

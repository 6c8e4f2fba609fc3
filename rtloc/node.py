"""The node: audio in, messages out. It has no thread, clock or socket."""

import logging
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from gcc_phat.correlation import Correlator, Layers
from rtloc.config.files import as_config
from rtloc.config.models import node_solver_of
from rtloc.config.schema import Config
from rtloc.errors import RtlocError
from rtloc.estimation import estimates_for
from rtloc.health.advice import Advisor
from rtloc.health.channels import Health
from rtloc.intake.block import Block, as_rate, blocks_of
from rtloc.intake.second import Second
from rtloc.messages.fields import Estimate
from rtloc.messages.outbox import Outbox
from rtloc.messages.types import Fields, Message
from rtloc.messages.wire import typed
from rtloc.search.findings import Findings, Sound
from rtloc.search.layout import Layout
from rtloc.search.model import load_model
from rtloc.search.search import Search
from rtloc.tracking.steady import Steadiness

log = logging.getLogger(__name__)

ConfigLike: TypeAlias = str | PathLike[str] | Mapping[str, Any] | Config

SHORTEST_EXAMINED = 0.25
"""Seconds. A last piece of audio that is shorter keeps the health of the one before."""
CLOCK_STEP = 0.5
"""A clock that goes back by so many seconds has been set. Timestamps wait out less."""


class Node:
    """Locates sounds in a stream of audio, as `rtloc live` and `rtloc replay` do.

    `config` is the path of a TOML file, the name of a preset, or a dict shaped like the TOML.
    The same audio gives the same estimates however it is cut. Use a node from one thread at a time.
    Warnings go to the logger "rtloc". Only `push` and `finish` are public.

    >>> import numpy as np
    >>> node = Node({"array": {"mics": [[0, 0], [2, 0], [2, 2]]}}, 16000)
    >>> [message.state for message in node.push(np.zeros((16000, 3))) + node.finish()]
    ['running', 'stopped']
    """

    def __init__(self, config: ConfigLike, sample_rate: float) -> None:
        self._config = config = as_config(config)
        self._solver = node_solver_of(config)
        self._outbox = Outbox(config.name, config.earth, tracking=config.tracking.enabled)
        self._position = self._dropped = self._told_at = 0
        self._fingerprint = config.fingerprint
        self.has_stopped = False
        self._steadiness = Steadiness()
        self.health = Health(config.channels)
        self.advisor = Advisor(config, self._solver)
        self.load: float | None = None
        self.latency: float | None = None
        """These two are for whoever has the clock to set."""
        self._tune(as_rate(sample_rate))

    def push(self, samples: ArrayLike) -> list[Message]:
        """Take the next (samples, channels), of any length, and return the messages that are due.

        Floats have their full scale at 1, and integers at that of their type. `array.channels`
        picks the columns. While a sound goes on, it is searched about every 0.1 s.
        """
        if self.has_stopped:
            raise RtlocError("this node has finished; make a new one for more audio")
        blocks = blocks_of(samples, self._config, self.rate, start=self._position)
        return [typed(message) for block in blocks for message in self.process(block)]

    def finish(self) -> list[Message]:
        """End the audio, and return what was still waiting: fixes, the ends of tracks, a status."""
        return [] if self.has_stopped else [typed(message) for message in self.stop()]

    def _hear(self, batches: Iterable[Layers | None]) -> None:
        """Curves to delays, delays to positions, and positions to tracks and messages."""
        heard = [self._search_in(layers) for layers in batches if layers is not None]
        if not heard:
            return
        findings = sum(heard, Findings())
        layout, drifted = self._search.layout, self.health.drifted
        solved = estimates_for(findings, layout, self._correlator, self._config, drifted)
        self.advisor.note(findings, solved)
        for sound, estimate in solved.published:
            self._tell(sound, estimate)
        self._outbox.advance(self._seconds(self._correlator.done))

    def _search_in(self, layers: Layers) -> Findings:
        self.health.hear(layers)
        return self._search(layers)

    def _tell(self, sound: Sound, estimate: Estimate) -> None:
        t, fields = self._seconds(sound.time), estimate.fields
        if estimate.kind == "rejected":
            # What always sounds would be rejected for ever.
            if not sound.is_background:
                self._outbox.add(t, estimate)
            return
        fields["background"] = sound.is_background
        if not sound.is_background:
            if sound.has_nothing_new and self._steadiness.is_known(t, fields):
                # This is a rest of what was taken out.
                return
            self._steadiness.note_foreground(t, fields)
            fields["steady"] = False
        elif self._steadiness.is_repeat(t, fields):
            return
        else:
            fields["steady"] = self._steadiness.note_background(t, fields)
        self._outbox.add(t, estimate)

    def process(self, block: Block) -> list[Fields]:
        """`push` for sources that keep their own count and time, with messages as plain maps."""
        if block.rate != self.rate:
            self._tune(block.rate)
        if has_gap := block.start != self._position:
            self._skip_to(block.start)
        self._follow_clock(block.timestamp - block.start / block.rate)
        if has_gap and self._position - self._told_at >= self.rate:
            # With much of the audio lost, a whole second of it may be long in coming.
            self._post_status("running")

        rest = block.samples
        while len(rest):
            audio = self._second.fill(rest)
            rest, self._position = rest[audio.shape[1] :], self._position + audio.shape[1]
            batch = self._search.layout.batch
            self._hear(
                self._correlator.push(audio[:, at : at + batch])
                for at in range(0, audio.shape[1], batch)
            )
            if self._second.is_full:
                self._examine()
                self._post_status("running")
        return self._outbox.take()

    @property
    def settled(self) -> int:
        """The sample before which no further fix will lie."""
        return self._correlator.done

    def idle(self, state: str, timestamp: float) -> list[Fields]:
        """Say why there is no audio."""
        self.has_stopped = state == "stopped"
        self._skip_to(self._position)
        self._outbox.end_all(self._position / self.rate)
        self.health.forget()
        self._post_status(state, timestamp)
        return self._outbox.take()

    def stop(self) -> list[Fields]:
        """`finish`, with messages as plain maps."""
        self.has_stopped = True
        self._hear([self._correlator.finish()])
        if self._second.audio.shape[1] > SHORTEST_EXAMINED * self.rate:
            self._examine()
        _warn(self.advisor.explain_silence(self.health, self._outbox.reasons))
        self._outbox.end_all(self._position / self.rate)
        self._post_status("stopped")
        return self._outbox.take()

    def _follow_clock(self, epoch: float) -> None:
        """`epoch` is the Unix time of the first sample, as the latest block has it."""
        step = epoch - self._outbox.epoch
        if self._position and step < -CLOCK_STEP:
            log.warning("the clock was set back by %.1f s; the timestamps follow it", -step)
            self._outbox.set_back(epoch)
        self._outbox.epoch = epoch

    def _tune(self, rate: float) -> None:
        self.rate = rate
        layout = self._search_healthy_channels()
        self._correlator = Correlator(layout.plan, layout.graph)
        self._correlator.flip(self.health.flipped)
        self._correlator.skip_to(self._position)
        self._outbox.lateness = 2 * layout.plan.step / rate
        self._second = Second(self._config, rate)

    def _search_healthy_channels(self) -> Layout:
        layout = Layout.of(self._config, self._solver, self.rate, self.health.usable)
        self._search = Search(layout, load_model(), self._config.detection.confidence)
        return layout

    def _skip_to(self, position: int) -> None:
        self._hear([self._correlator.finish()])
        self._dropped += position - self._position
        self._position = position
        self._correlator.skip_to(position)
        self._outbox.advance(self._seconds(self._correlator.done))

    def _seconds(self, sample: float) -> float:
        return min(sample, self._position) / self.rate

    def _examine(self) -> None:
        audio, layout = self._second.audio, self._search.layout
        _warn(self.health.examine(audio, self._correlator))
        _warn(self.advisor.examine(audio, self.health, layout))
        self._second.clear()
        self._correlator.flip(self.health.flipped)
        self._correlator.step_by_step = self._search.is_lively(self._position)
        is_new = self._steadiness.has_new_source(self._position / self.rate)
        self._correlator.background.is_wanted_often = is_new
        if (self.health.usable != self._correlator.graph.usable).any():
            self._correlator.use(self._search_healthy_channels().graph)

    def _post_status(self, state: str, timestamp: float | None = None) -> None:
        config, outbox = self._config, self._outbox
        if state == "running" and not self.health.usable.all():
            state = "degraded"
        fields = {
            "state": state,
            "mics": config.mics,
            "region": config.region,
            "ignore": config.ignored,
            "height": config.heights,
            "lat_lon": config.array.lat_lon and config.array.lat_lon[0],
            "speed": config.speed,
            "config": self._fingerprint,
            "sample_rate": self.rate,
            "channels": self.health.report,
            "accepted": self._outbox.accepted,
            "rejected": outbox.sent["rejected"],
            "reasons": dict(outbox.reasons),
            "dropped_samples": self._dropped,
            "capture_latency": config.capture.latency,
            "load": self.load,
            "latency": self.latency,
        }
        self._told_at = self._position
        outbox.post("status", self._seconds(self._correlator.done), fields, timestamp)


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

"""Blocks in, messages out: the same messages for the same audio, however it is cut."""

import logging

import numpy as np

from gcc_phat.stream import Delays
from rtloc.arrays import Floats
from rtloc.config.models import solver_of
from rtloc.config.schema import Config
from rtloc.health.channels import Health
from rtloc.intake.block import Block
from rtloc.intake.pacing import Pacing
from rtloc.messages.fields import Estimate, estimates_of, rejection
from rtloc.messages.outbox import Outbox
from rtloc.messages.types import Fields
from rtloc.search.listening import Ranging, delay_stream

log = logging.getLogger(__name__)

SHORTEST_EXAMINED = 0.25
"""Seconds. A last piece of audio that is shorter keeps the health of the one before."""


class Node:
    def __init__(self, config: Config, rate: float) -> None:
        self._config = config
        self._solver = solver_of(config)
        self._ranging = Ranging(config)
        self._outbox = Outbox(config.name, self._solver.geometry, tracking=config.tracking.enabled)
        self._channels = list(enumerate(config.channels))
        self._inverted = [mic for mic, sign in enumerate(config.array.polarity or []) if sign < 0]
        self._position = self._dropped = 0
        self.health = Health(config.channels)
        self.load: float | None = None
        self.latency: float | None = None
        """These two are for whoever has the clock to set."""
        self._tune(rate)

    def process(self, block: Block) -> list[Fields]:
        if block.rate != self._rate:
            self._tune(block.rate)
        if block.start != self._position:
            self._settle()
            self._dropped += block.start - self._position
            self._position = block.start
            self._restart()
        self._outbox.epoch = block.timestamp - block.start / block.rate

        # Health is judged on whole seconds of audio, so blocks are cut where those end.
        rest, size = block.samples, self._second.shape[1]
        while len(rest):
            piece, rest = rest[: size - self._filled], rest[size - self._filled :]
            room = self._second[:, self._filled : self._filled + len(piece)]
            for mic, channel in self._channels:
                room[mic] = piece[:, channel]
            for mic in self._inverted:
                room[mic] *= -1
            self._filled += len(piece)
            self._position += len(piece)
            if self._filled == size:
                self._listen()
                self._examine()
                self._post_status("running")
            elif self._pacing.is_due(self._waiting, self._stream.missing):
                self._listen()
        return self._outbox.take()

    def idle(self, state: str, timestamp: float) -> list[Fields]:
        """Say why there is no audio."""
        self._settle()
        self._outbox.end_tracks(self._position / self._rate)
        self.health.forget()
        self._post_status(state, timestamp)
        return self._outbox.take()

    def finish(self) -> list[Fields]:
        """Decide what is left, end the tracks, and say goodbye."""
        self._listen()
        self._report(self._stream.finish())
        if self._filled > SHORTEST_EXAMINED * self._rate:
            self._examine()
        self._outbox.end_tracks(self._position / self._rate)
        self._post_status("stopped")
        return self._outbox.take()

    def _tune(self, rate: float) -> None:
        self._rate = rate
        self._restart()
        self._second = np.empty((len(self._channels), round(rate)), np.float32)
        self._filled = self._heard = 0

    def _restart(self) -> None:
        """Begin afresh, so that no frame spans a gap."""
        self._stream = delay_stream(self._config, self._solver, self._rate)
        self._stream_start, self._pacing = self._position, Pacing(self._stream.plan)
        self._stream.flip(self.health.flipped)
        if not self.health.usable.all():
            self._stream.use(self.health.usable)

    @property
    def _waiting(self) -> Floats:
        return self._second[:, self._heard : self._filled]

    def _listen(self) -> None:
        self._report(self._stream.push(self._waiting.T))
        self._heard = self._filled
        self._pacing.worked()
        self._outbox.advance(self._seconds(self._stream.settled))

    def _settle(self) -> None:
        self._listen()
        self._report(self._stream.flush())

    def _seconds(self, sample: float) -> float:
        return min(self._stream_start + sample, self._position) / self._rate

    def _report(self, found: Delays | None) -> None:
        if found is None:
            return
        located = iter(self._locate(found) if len(found.delays) else [])
        for time, reason in zip(found.times, found.reasons, strict=True):
            self._outbox.add(self._seconds(time), rejection(reason) if reason else next(located))

    def _locate(self, found: Delays) -> list[Estimate]:
        measured, closure, closes = self._ranging(found)
        estimates = estimates_of(
            self._solver.locate(measured),
            measured.heard,
            self._solver.geometry,
            unbias=self._config.estimate.correct_bias,
        )
        for row in (~closes).nonzero()[0]:
            estimates[row] = rejection("closure", float(closure[row]), estimates[row].fields["tau"])
        return estimates

    def _examine(self) -> None:
        for finding in self.health.examine(self._second[:, : self._filled], self._stream):
            log.warning("%s", finding)
        self._filled = self._heard = 0
        self._stream.flip(self.health.flipped)
        if (self.health.usable != self._stream.graph.usable).any():
            self._report(self._stream.flush())
            self._stream.use(self.health.usable)

    def _post_status(self, state: str, timestamp: float | None = None) -> None:
        config, outbox = self._config, self._outbox
        if state == "running" and not self.health.usable.all():
            state = "degraded"
        fields = {
            "state": state,
            "mics": config.array.mics,
            "region": config.region,
            "sample_rate": self._rate,
            "channels": self.health.report,
            "accepted": outbox.sent["position"] + outbox.sent["bearing"],
            "rejected": outbox.sent["rejected"],
            "reasons": dict(outbox.reasons),
            "dropped_samples": self._dropped,
            "load": self.load,
            "latency": self.latency,
        }
        outbox.post("status", self._seconds(self._stream.settled), fields, timestamp)

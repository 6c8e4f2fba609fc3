"""`rtloc check`: a node listens, and its health is put into words."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, isfinite
from statistics import median_high
from threading import Event

from pipelines.sources.capture.packets import NoAudio
from rtloc.config.schema import Config
from rtloc.estimation.estimator import MISFITS
from rtloc.fixes.fix import Fix, Rejection
from rtloc.intake.block import Block
from rtloc.messages.outbox import Posted
from rtloc.messages.status import StatusReport
from rtloc.node import Node
from rtloc.survey.taps import TapTest, Verdict

LIVE_SECONDS = 10
"""A live check leaves this many seconds for talking, after the taps."""
QUIETEST_PEAK = -60.0
"""Taps and speech that stay below this many dBFS use only a few bits."""
QUIETER = 25.0
"""A channel is too quiet if it is this many decibels under the median one."""
SPARE_MISFITS = 20
"""Sounds that fit no place are a fault once they outnumber the fixes by this many."""


@dataclass
class _Loudest:
    """The highest levels that a channel has had, in dBFS."""

    level: float = -inf
    peak: float = -inf


class Checkup:
    """A node and a tap test that hear the same audio."""

    def __init__(self, config: Config, clock_fault: str = "") -> None:
        """With a `clock_fault`, the delays mean nothing, and nothing is told from them."""
        self._config = config
        self._clock_fault = clock_fault
        self._loudest = {channel: _Loudest() for channel in config.channels}
        self._fixes = 0
        self._reasons: Counter[str] = Counter()
        self._has_lost_audio = False
        self._faults: dict[tuple[int, str], str] = {}
        self._advice: dict[str, str] = {}
        self._taps = Verdict("", is_right=None)

    def listen(self, source: Iterable[Block | NoAudio], rate: float, stop: Event) -> None:
        node, taps = Node(self._config, rate), TapTest(self._config, rate)
        # The report says it all once.
        logging.getLogger(Node.__module__).disabled = True
        try:
            for block in source:
                if stop.is_set():
                    break
                if isinstance(block, Block):
                    self._note(node.process(block))
                    taps.hear(block)
            self._note(node.stop())
        finally:
            logging.getLogger(Node.__module__).disabled = False
        self._faults = node.advisor.faults
        self._advice = node.advisor.advice
        self._taps = taps.verdict()

    def _note(self, posted: list[Posted]) -> None:
        for one in posted:
            match one.report:
                case Fix():
                    self._fixes += 1
                case Rejection(reason=reason):
                    self._reasons[reason] += 1
                case StatusReport() as status:
                    self._note_status(status)

    def _note_status(self, status: StatusReport) -> None:
        self._has_lost_audio = status.dropped_samples > 0
        for now in status.channels:
            if now.level is not None and now.peak is not None:
                loudest = self._loudest[now.channel]
                loudest.level = max(loudest.level, now.level)
                loudest.peak = max(loudest.peak, now.peak)

    def report(self) -> tuple[list[str], bool]:
        """Give the lines to print, and whether nothing is wrong."""
        lines = ["channel  loudest second  peak (dBFS)  health"]
        lines += map(self._row_of, self._loudest)
        if self._clock_fault:
            return [*lines, "", f"Found: {self._clock_fault}."], False
        findings = [*self._faults.values(), *self._other_findings()]
        for key, advice in self._advice.items():
            # Taps right beside the microphones need not be where the source can be.
            if key != "outcome" or not self._taps.is_right:
                findings.append(advice)
        if not findings and not self._fixes and self._taps.is_right is None:
            findings.append("no sound was placed. Talk or clap near the array while this listens")
        lines += ["", *(f"Found: {finding}." for finding in findings)]
        if not findings:
            lines.append(f"No fault in the channels; {self._fixes} estimates.")
        return [*lines, self._taps.text], self._taps.is_right is not False and not findings

    def _row_of(self, channel: int) -> str:
        loudest = self._loudest[channel]
        faults = ", ".join(kind for faulty, kind in self._faults if faulty == channel)
        if not isfinite(loudest.peak):
            return f"{channel:7}  {'-':>14}  {'-':>11}  {faults or 'silent'}"
        return f"{channel:7}  {loudest.level:14.1f}  {loudest.peak:11.1f}  {faults or 'ok'}"

    def _other_findings(self) -> Iterable[str]:
        if max(loudest.peak for loudest in self._loudest.values()) < QUIETEST_PEAK:
            yield "all channels are silent or nearly so. Unmute the device, or turn its gain up"
        usual_level = median_high(loudest.level for loudest in self._loudest.values())
        for channel, loudest in self._loudest.items():
            if isfinite(loudest.level) and loudest.level < usual_level - QUIETER:
                yield f"channel {channel} is far quieter than the others. Check its gain and power"
        if sum(self._reasons[reason] for reason in MISFITS) > self._fixes + SPARE_MISFITS:
            yield (
                "most sounds fit no place in the region. Check array.mics, the order of the "
                "channels, source.region and source.height"
            )
        if self._has_lost_audio:
            yield "audio was lost. Close other programs, or try another USB port or a lower rate"

"""`rtloc check`: a node listens, and its health is put into words."""

import logging
from collections import Counter
from collections.abc import Iterable
from threading import Event

from pipelines.setup.taps import TapTest
from pipelines.sources.capture.packets import NoAudio
from rtloc.config.schema import Config
from rtloc.intake.block import Block
from rtloc.messages.types import Fields
from rtloc.node import Node

LIVE_SECONDS = 10
"""For talking, after the taps."""
QUIETEST_PEAK = -60.0
"""dBFS. Taps and speech that stay below it use only a few bits."""
QUIETER = 25.0
"""dB under the middle channel."""
MISFITS = ("gate", "region")


class Checkup:
    """A node and a tap test that hear the same audio."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._advice: dict[str, str] = {}
        self._levels = dict.fromkeys(config.channels, (-200.0, -200.0))
        self._status: Fields = {}
        self._tap_verdict: tuple[str, bool | None] = "", None
        self._faults: dict[tuple[int, str], str] = {}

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
        self._faults, self._tap_verdict = node.health.findings, taps.verdict()
        self._advice = node.advisor.findings

    def _note(self, messages: list[Fields]) -> None:
        for self._status in (message for message in messages if message["type"] == "status"):
            for now in self._status["channels"]:
                if now["level"] is not None and now["peak"] is not None:
                    level, peak = self._levels[now["channel"]]
                    self._levels[now["channel"]] = max(level, now["level"]), max(peak, now["peak"])

    def report(self) -> tuple[list[str], bool]:
        """The lines to print, and whether nothing is wrong."""
        lines = ["channel  loudest second  peak (dBFS)  health"]
        for channel, (level, peak) in self._levels.items():
            kinds = ", ".join(kind for faulty, kind in self._faults if faulty == channel)
            figures = f"{level:14.1f}  {peak:11.1f}" if peak > -200 else f"{'-':>14}  {'-':>11}"
            lines.append(f"{channel:7}  {figures}  {kinds or ('ok' if peak > -200 else 'silent')}")
        tap_text, taps_fit = self._tap_verdict
        findings = [*self._faults.values(), *self._other_findings()]
        # Taps right beside the microphones need not be where the source can be.
        findings += [text for key, text in self._advice.items() if key != "outcome" or not taps_fit]
        if not (findings or self._status["accepted"] or taps_fit is not None):
            findings.append("no sound was placed. Talk or clap near the array while this listens")
        lines += ["", *(f"Found: {finding}." for finding in findings)]
        if not findings:
            lines.append(f"No fault in the channels; {self._status['accepted']} estimates.")
        return [*lines, tap_text], taps_fit is not False and not findings

    def _other_findings(self) -> Iterable[str]:
        levels, peaks = (sorted(column) for column in zip(*self._levels.values(), strict=True))
        if peaks[-1] < QUIETEST_PEAK:
            yield "all channels are silent or nearly so. Unmute the device, or turn its gain up"
        for channel, (level, _) in self._levels.items():
            if -200 < level < levels[len(levels) // 2] - QUIETER:
                yield f"channel {channel} is far quieter than the others. Check its gain and power"
        reasons: Counter[str] = Counter(self._status["reasons"])
        if sum(reasons[reason] for reason in MISFITS) > 20 + self._status["accepted"]:
            yield (
                "most sounds fit no place in the region. Check array.mics, the order of the "
                "channels, source.region and source.height"
            )
        if self._status["dropped_samples"]:
            yield "audio was lost. Close other programs, or try another USB port or a lower rate"

"""Locates each marked sound on its own, in its own span and band."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import replace
from functools import lru_cache
from math import ceil

import numpy as np
from scipy.signal import butter, sosfilt

from gcc_phat.plan import DEFAULT_BAND
from rtloc.arrays import Floats
from rtloc.config.files import changed
from rtloc.config.models import node_solver_of
from rtloc.config.schema import Config
from rtloc.estimation.estimator import solve
from rtloc.fixes.combining import combined
from rtloc.fixes.fix import Fix
from rtloc.fixes.marks import Mark, one_for_each_sound
from rtloc.front_end import FrontEnd
from rtloc.health.channels import Wiring
from rtloc.intake.block import Block
from rtloc.intake.recent import RecentAudio
from rtloc.sources.association import Sources
from rtloc.sources.events import EventReport

SHORTEST = 0.3
"""A mark that is only a point is taken to last this many seconds."""
LEAD_IN = 0.1
"""The search starts this many seconds early, since the start of its audio is never an onset."""
NARROWEST_SHARE = 0.25
"""A band is widened to this share of its top."""
NARROWEST = 500.0
"""It is not widened beyond this many hertz."""
FILTER_ORDER = 4
RIVAL_SHARE = 0.5
"""A mark is ambiguous if a second place in it has this share of the first one's confidence."""
REMEMBERED_BANDS = 16


class MarkLocator:
    """Takes a stream of blocks, and gives an event for each mark once its audio is there."""

    def __init__(self, config: Config, rate: float, marks: list[Mark]) -> None:
        self._config = config
        self._rate = rate
        self._audio = RecentAudio(config)
        self._solver = node_solver_of(config)
        self._crossing = self._solver.geometry.aperture / config.speed
        self._waiting = deque(one_for_each_sound(marks, self._crossing))
        self._front_end_for = lru_cache(REMEMBERED_BANDS)(self._new_front_end)

    def hear(self, block: Block) -> None:
        self._audio.add(block)

    def events(self, t: float, wiring: Wiring, *, is_over: bool) -> list[EventReport]:
        """Give the events that are due at the moment `t`. Once the audio `is_over`, all are."""
        events = []
        while self._waiting and (is_over or self._window(self._waiting[0]).stop <= self._audio.end):
            events.append(self._event(t, self._waiting.popleft(), wiring))
        needed = self._window(self._waiting[0]).start if self._waiting else self._audio.end
        # A later mark that is only a point reaches further back than its start.
        self._audio.forget_before(needed - round(SHORTEST * self._rate))
        return events

    def _window(self, mark: Mark) -> range:
        """Give the samples in which any microphone may hear the marked sound."""
        start, end = _span(mark)
        first = round((start - self._crossing - LEAD_IN) * self._rate)
        return range(max(first, 0), ceil((end + self._crossing) * self._rate))

    def _event(self, t: float, mark: Mark, wiring: Wiring) -> EventReport:
        fixes = [fix for fix in self._fixes(mark, wiring) if self._is_marked(fix, mark)]
        passing = [fix for fix in fixes if not fix.is_background]
        places = _by_place(passing or fixes)
        if not places:
            return EventReport(t, mark.start, mark.searched_seconds, mark=mark)
        best, *others = places
        has_rival = bool(others) and _weight(others[0]) >= RIVAL_SHARE * _weight(best)
        return _placed(t, best, mark, has_rival=has_rival)

    def _fixes(self, mark: Mark, wiring: Wiring) -> list[Fix]:
        window, band = self._window(mark), self._band(mark)
        stop = min(window.stop, self._audio.end)
        if stop <= window.start:
            return []
        audio = _filtered(self._audio.between(window.start, stop), band, self._rate)
        front_end = self._front_end_for(band, wiring)
        front_end.restart(window.start)
        heard = [*front_end.hear(Block(audio.T, self._rate, window.start, 0)), front_end.finish()]
        estimates = [estimate for one in heard for estimate in solve(one, self._config).estimates]
        return [fix for fix in estimates if isinstance(fix, Fix) and fix.spans]

    def _is_marked(self, fix: Fix, mark: Mark) -> bool:
        """Tell whether a fix's sound was within the mark, on the channel that has the mark."""
        start, end = _span(mark)
        heard_from, heard_until = fix.spans[0].start, fix.spans[-1].end
        assert fix.delays is not None
        ranges = np.array([0, *fix.delays.tau])
        if mark.channel not in self._config.channels or np.isnan(ranges).any():
            return heard_from < end + self._crossing and start - self._crossing < heard_until
        mic = self._config.channels.index(mark.channel)
        delay = (ranges[mic] - ranges.mean()) / self._config.speed
        return bool(heard_from + delay < end and start < heard_until + delay)

    def _band(self, mark: Mark) -> tuple[float, float]:
        usual_low, usual_high = self._config.detection.band or DEFAULT_BAND
        nyquist = self._rate / 2
        high = min(mark.high or max(usual_high, 2 * (mark.low or 0)), nyquist)
        low = min(mark.low or min(usual_low, high / 4), high)
        width = max(high - low, min(NARROWEST_SHARE * high, NARROWEST))
        top = min((low + high + width) / 2, nyquist)
        return max(top - width, 0), top

    def _new_front_end(self, band: tuple[float, float], wiring: Wiring) -> FrontEnd:
        # The recent audio already has the microphones' order and polarity.
        as_kept = {"channels": None, "polarity": None}
        config = changed(self._config, array=as_kept, detection={"band": list(band)})
        return FrontEnd(config, self._solver, self._rate, wiring=wiring)


def _span(mark: Mark) -> tuple[float, float]:
    if mark.end == mark.start:
        return mark.start - SHORTEST / 2, mark.end + SHORTEST / 2
    return mark.start, mark.start + mark.searched_seconds


def _filtered(audio: Floats, band: tuple[float, float], rate: float) -> Floats:
    """Keep a louder sound in another band from leaking into the whitening's wide bins."""
    low, high = band
    without_step = audio - audio[:, :1]
    has_bottom, has_top = low > 0, high < rate / 2
    if has_bottom and has_top:
        sections = butter(FILTER_ORDER, band, "bandpass", fs=rate, output="sos")
    elif has_bottom:
        sections = butter(FILTER_ORDER, low, "highpass", fs=rate, output="sos")
    elif has_top:
        sections = butter(FILTER_ORDER, high, "lowpass", fs=rate, output="sos")
    else:
        return without_step
    filtered: Floats = sosfilt(sections, without_step)
    return filtered.astype(np.float32)


def _by_place(fixes: list[Fix]) -> list[list[Fix]]:
    """Group fixes by their source, with the surest source first."""
    sources, places = Sources(), defaultdict(list)
    for assigned in filter(None, map(sources.assign, fixes)):
        places[assigned.source].append(assigned.fix)
    return sorted(places.values(), key=_weight, reverse=True)


def _weight(place: list[Fix]) -> float:
    return sum(fix.confidence for fix in place)


def _placed(t: float, fixes: list[Fix], mark: Mark, *, has_rival: bool) -> EventReport:
    whereabouts = combined(fixes)
    spans = [span for fix in fixes for span in fix.spans]
    start, end = min(span.start for span in spans), max(span.end for span in spans)
    travel = max(fix.travel for fix in fixes) if whereabouts.solution.has_range else 0
    return EventReport(
        t=t,
        start=start - travel,
        duration=end - start,
        level=max((span.level for span in spans if span.level is not None), default=None),
        fixes=tuple(fixes),
        whereabouts=replace(whereabouts, is_ambiguous=whereabouts.is_ambiguous or has_rival),
        mark=mark,
    )

"""Locates each marked sound on its own, in its own span and band."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from scipy.signal import butter, sosfilt

from gcc_phat.correlation import Correlator
from gcc_phat.plan import DEFAULT_BAND
from rtloc.arrays import Floats
from rtloc.config.files import changed
from rtloc.config.models import node_solver_of
from rtloc.config.schema import Config
from rtloc.estimation import estimates_for
from rtloc.health.channels import Health
from rtloc.intake.block import Block
from rtloc.intake.recent import RecentAudio
from rtloc.marks.marks import Mark
from rtloc.messages.fields import Estimate
from rtloc.messages.types import Fields
from rtloc.search.layout import Layout
from rtloc.search.model import load_model
from rtloc.search.search import Search
from rtloc.tracking.combining import UNPLACED, combined, confidence_of, is_same_place

SHORTEST = 0.3
"""A mark that is only a point gets so many seconds."""
LEAD_IN = 0.1
"""The search starts so many seconds early, since the very start of its audio is never an onset."""
NARROWEST_SHARE, NARROWEST = 0.25, 500.0
"""A band is widened to this share of its top, or to so many hertz if that is less."""
FILTER_ORDER = 4
RIVAL_SHARE = 0.5
"""A mark is ambiguous if a second place in it has this share of the first one's confidence."""
REMEMBERED_BANDS = 16


@dataclass(frozen=True)
class _Heard:
    """A fix, with its sound's times in seconds as it reached the average microphone."""

    estimate: Estimate
    is_background: bool
    start: float
    end: float


class MarkLocator:
    """Takes a stream of blocks, and gives an event for each mark once its audio is there."""

    def __init__(self, config: Config, rate: float, marks: list[Mark]) -> None:
        """The `marks` are in order of their starts."""
        self._config = config
        self._rate = rate
        self._waiting = deque(marks)
        self._audio = RecentAudio(config)
        self._solver = node_solver_of(config)
        self._crossing = self._solver.geometry.aperture / config.speed
        self._search_for = lru_cache(REMEMBERED_BANDS)(self._new_search)

    def hear(self, block: Block) -> None:
        self._audio.add(block)

    def events(self, health: Health, *, is_over: bool) -> list[Fields]:
        """Give the fields of the events that are due. Once the audio `is_over`, all are."""
        events = []
        while self._waiting and (is_over or self._window(self._waiting[0]).stop <= self._audio.end):
            events.append(self._event(self._waiting.popleft(), health))
        needed = self._window(self._waiting[0]).start if self._waiting else self._audio.end
        # A later mark that is only a point reaches further back than its start.
        self._audio.forget_before(needed - round(SHORTEST * self._rate))
        return events

    def _window(self, mark: Mark) -> range:
        """Give the samples in which any microphone may hear the marked sound."""
        start, end = _span(mark)
        first = round((start - self._crossing - LEAD_IN) * self._rate)
        return range(max(first, 0), ceil((end + self._crossing) * self._rate))

    def _event(self, mark: Mark, health: Health) -> Fields:
        heard = [one for one in self._fixes(mark, health) if self._is_marked(one, mark)]
        passing = [one for one in heard if not one.is_background]
        places = _by_place(passing or heard)
        marked = {"label": mark.label, "mark_start": mark.start, "mark_end": mark.end}
        if not places:
            return _unplaced(mark) | marked
        best, *others = places
        fields = _placed(best)
        if others and _weight(others[0]) >= RIVAL_SHARE * _weight(best):
            fields["ambiguous"] = True
        return fields | marked

    def _fixes(self, mark: Mark, health: Health) -> list[_Heard]:
        window, band = self._window(mark), self._band(mark)
        stop = min(window.stop, self._audio.end)
        if stop <= window.start:
            return []
        audio = _filtered(self._audio.between(window.start, stop), band, self._rate)
        search = self._search_for(band, tuple(health.usable))
        search.forget()
        layout = search.layout
        correlator = Correlator(layout.plan, layout.graph)
        correlator.flip(health.flipped)
        correlator.skip_to(window.start)

        heard = []
        batch = min(layout.batch, round(self._rate))
        for first in range(0, audio.shape[1] + batch, batch):
            part = audio[:, first : first + batch]
            layers = correlator.push(part) if part.size else correlator.finish()
            if layers is None:
                continue
            solved = estimates_for(search(layers), layout, correlator, self._config, health.drifted)
            for sound, estimate in solved.published:
                if estimate.kind != "rejected" and estimate.spans:
                    start, end = estimate.spans[0].start, estimate.spans[-1].end
                    heard.append(_Heard(estimate, sound.is_background, start, end))
        return heard

    def _is_marked(self, heard: _Heard, mark: Mark) -> bool:
        """Tell whether a fix's sound was within the mark, on the channel that has the mark."""
        start, end = _span(mark)
        tau = heard.estimate.fields["tau"]
        if mark.channel not in self._config.channels or None in tau:
            return heard.start < end + self._crossing and start - self._crossing < heard.end
        ranges = np.array([0, *tau])
        mic = self._config.channels.index(mark.channel)
        delay = (ranges[mic] - ranges.mean()) / self._config.speed
        return bool(heard.start + delay < end and start < heard.end + delay)

    def _band(self, mark: Mark) -> tuple[float, float]:
        usual_low, usual_high = self._config.detection.band or DEFAULT_BAND
        nyquist = self._rate / 2
        high = min(mark.high or max(usual_high, 2 * (mark.low or 0)), nyquist)
        low = min(mark.low or min(usual_low, high / 4), high)
        lacking = max(min(NARROWEST_SHARE * high, NARROWEST) - (high - low), 0)
        top = min(high + lacking / 2, nyquist)
        return top - (high - low) - lacking, top

    def _new_search(self, band: tuple[float, float], usable: tuple[bool, ...]) -> Search:
        config = changed(self._config, detection={"band": list(band)})
        layout = Layout.of(config, self._solver, self._rate, np.array(usable))
        return Search(layout, load_model(), config.detection.confidence)


def _span(mark: Mark) -> tuple[float, float]:
    if mark.end == mark.start:
        return mark.start - SHORTEST / 2, mark.end + SHORTEST / 2
    return mark.start, mark.start + mark.searched_seconds


def _filtered(audio: Floats, band: tuple[float, float], rate: float) -> Floats:
    """Keep a louder sound in another band from leaking into the whitening's wide bins."""
    low, high = band
    if high < rate / 2:
        sections = butter(FILTER_ORDER, band, "bandpass", fs=rate, output="sos")
    else:
        sections = butter(FILTER_ORDER, low, "highpass", fs=rate, output="sos")
    filtered: Floats = sosfilt(sections, audio - audio[:, :1])
    return filtered.astype(np.float32)


def _by_place(heard: list[_Heard]) -> list[list[_Heard]]:
    """Group fixes by their source, with the surest source first."""
    places: list[list[_Heard]] = []
    for one in heard:
        for place in places:
            last = place[-1]
            if is_same_place(last.estimate.fields, one.estimate.fields, one.end - last.end):
                place.append(one)
                break
        else:
            places.append([one])
    return sorted(places, key=_weight, reverse=True)


def _weight(place: list[_Heard]) -> float:
    return sum(confidence_of(one.estimate.fields) for one in place)


def _placed(heard: list[_Heard]) -> Fields:
    place = combined([one.estimate.fields for one in heard])
    start, end = min(one.start for one in heard), max(one.end for one in heard)
    travel = 0 if place["x"] is None else max(one.estimate.travel for one in heard)
    levels = [span.level for one in heard for span in one.estimate.spans if span.level is not None]
    sound = {"start": start - travel, "duration": end - start, "level": max(levels, default=None)}
    return sound | {"fixes": len(heard), "steady": False} | place


def _unplaced(mark: Mark) -> Fields:
    return {
        "start": mark.start,
        "duration": mark.searched_seconds,
        "level": None,
        "fixes": 0,
        "steady": False,
        "confidence": 0.0,
        "ambiguous": False,
        **dict.fromkeys((*UNPLACED, "bearing", "bearing_std")),
    }

"""Cuts a stream into *segments*: the one to three steps that make one set of curves.

A segment ends at once when a sound begins, for the sake of latency, and otherwise now and then.
"""

from dataclasses import dataclass

import numpy as np

from gcc_phat.plan import Plan
from gcc_phat.rows import Array

LONGEST_SEGMENT = 0.096
"""In seconds: about a syllable."""
SUDDEN = 3.0
"""A peak that is this many times the recent ones begins a sound."""
FADE = 0.8
"""This share of the recent peak is left after each step."""


@dataclass(frozen=True)
class Segments:
    """Audio that is ready to be whitened."""

    differences: Array
    """The differences between samples, (channels, hop + samples). The hop is from before.

    They keep an offset or a rumble from leaking over the whitening's wide bins.
    """
    lengths: list[int]
    """The number of steps in each segment."""


class Segmenter:
    """Holds samples back until they make whole segments."""

    def __init__(self, plan: Plan, channels: int) -> None:
        self._plan = plan
        self._pacing = Pacing(plan)
        self._rest: Array | None = None
        """The samples that are in no step yet, after the last one that is."""
        # A hop of silence goes first, so that steps end where a sound card's blocks do.
        self._hop_before = np.zeros((channels, plan.hop), np.float32)
        self._steps: list[Array] = []
        """The differences of the steps that are in no segment yet."""

    def push(self, samples: Array) -> Segments | None:
        """Take (channels, samples), and return the segments that are now complete, if any."""
        step = self._plan.step
        if self._rest is None:
            self._rest = samples[:, :1]
        rest = np.concatenate([self._rest, samples], axis=1)
        lengths = []
        while rest.shape[1] > step:
            self._steps.append(_differences(rest[:, : step + 1]))
            rest = rest[:, step:]
            length = self._pacing.end_of_segment(self._steps[-1])
            if length:
                lengths.append(length)
        self._rest = rest
        if not lengths:
            return None
        return Segments(self._take(sum(lengths)), lengths)

    def finish(self) -> Segments | None:
        """Make a last segment of what is left, unless that is less than a frame."""
        if self._rest is None:
            return None
        if self._rest.shape[1] > 1:
            self._steps.append(_differences(self._rest))
        self._rest = None
        steps = len(self._steps)
        differences = self._take(steps)
        samples = differences.shape[1] - self._plan.hop
        return Segments(differences, [steps]) if samples >= 2 * self._plan.hop else None

    def _take(self, steps: int) -> Array:
        differences = np.concatenate([self._hop_before, *self._steps[:steps]], axis=1)
        self._hop_before = differences[:, -self._plan.hop :]
        del self._steps[:steps]
        return differences


class Pacing:
    """Decides after which steps a segment ends, by the audio alone."""

    def __init__(self, plan: Plan) -> None:
        self._most_steps = max(round(LONGEST_SEGMENT * plan.rate / plan.step), 1)
        self._frame = 2 * plan.hop
        crossing_samples = plan.overlap * plan.hop / plan.whitened_hop
        self._latest_whole = plan.step - crossing_samples
        """A sound that begins later in a step reaches some channels only in the next."""
        self._recent_peak = 0.0
        self._steps = 0
        self._must_end_next = False

    def end_of_segment(self, step: Array) -> int:
        """Take a step (channels, samples), and give the steps in the segment it ends, or 0."""
        self._steps += 1
        is_due = self._steps >= self._most_steps
        was_promised = self._must_end_next
        self._must_end_next = False

        sizes = abs(step)
        peak_channel, peak_sample = divmod(int(sizes.argmax()), step.shape[1])
        peak = sizes.item(peak_channel, peak_sample)
        threshold = SUDDEN * self._recent_peak
        self._recent_peak = max(peak, FADE * self._recent_peak)
        if peak > threshold:
            # Of a sound that begins in the last frame, the whitening has given only a sliver.
            is_due = sizes[:, : -self._frame].max() > threshold
            self._must_end_next = not is_due or peak_sample > self._latest_whole

        if not (is_due or was_promised):
            return 0
        length = self._steps
        self._steps = 0
        return length


def _differences(samples: Array) -> Array:
    differences: Array = np.subtract(samples[:, 1:], samples[:, :-1], dtype=np.float32)
    return differences

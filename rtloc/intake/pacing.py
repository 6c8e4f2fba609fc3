"""When to work on the audio that has come in. This changes no result, only how soon it is known.

Numpy's cost for one step is mostly overhead, so three steps at once cost little more than one.
"""

from gcc_phat.plan import Plan
from rtloc.arrays import Floats

LONGEST_WAIT = 0.09
"""Seconds of audio that may gather in silence, or while a sound goes on."""
SUDDEN = 3.0
"""A peak this many times the recent ones is a new sound, and is worked on at once."""
FADE = 0.75
"""What is left of the recent peak after each step."""
HURRIED_STEPS = 2
"""A sound at the very end of one step shows only in the next."""


class Pacing:
    def __init__(self, plan: Plan) -> None:
        self._step, self._most = plan.step, LONGEST_WAIT * plan.rate / plan.step
        self._recent = 0.0
        self._hurry = self._steps_seen = self._samples_seen = 0

    def is_due(self, waiting: Floats, missing: int) -> bool:
        """For audio (channels, samples), of which the first `missing` complete a step."""
        steps = 1 + (waiting.shape[1] - missing) // self._step
        if steps <= self._steps_seen:
            return False
        fresh = waiting[:, max(self._samples_seen - 1, 0) :]
        # The difference between samples leaves out offset and hum.
        peak = float(abs(fresh[:, 1:] - fresh[:, :-1]).max(initial=0))
        self._hurry = HURRIED_STEPS if peak > SUDDEN * self._recent else self._hurry - 1
        self._recent = max(peak, FADE * self._recent)
        self._steps_seen, self._samples_seen = steps, waiting.shape[1]
        return self._hurry > 0 or steps >= self._most

    def worked(self) -> None:
        self._steps_seen = self._samples_seen = 0

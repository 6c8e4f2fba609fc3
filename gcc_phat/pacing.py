"""After which steps curves are made: at once when a sound begins, and otherwise now and then."""

from gcc_phat.plan import Array, Plan

LONGEST_RUN = 0.128
"""Seconds of audio that may go into one set of curves: about a syllable."""
SUDDEN = 3.0
"""A peak this many times the recent ones begins a sound."""
FADE = 0.8
"""What is left of the recent peak after each step."""


class Pacing:
    """Cuts the steps into runs, by the audio alone."""

    def __init__(self, plan: Plan) -> None:
        self._step, self._most = plan.step, max(round(LONGEST_RUN * plan.rate / plan.step), 1)
        self._too_late = plan.step - plan.overlap * plan.hop / plan.thin_hop
        self._recent, self._is_crossing, self._steps = 0.0, False, 0

    def end_of_run(self, step: Array) -> int:
        """Take the next (channels, step). Gives the steps in the run that it ends, or else 0."""
        sizes = abs(step)
        peak = sizes.item(at := sizes.argmax())
        is_sudden = peak > SUDDEN * self._recent
        self._steps += 1
        ended = self._steps if is_sudden or self._is_crossing or self._steps == self._most else 0
        self._steps -= ended
        # A sound that comes late in a step reaches some channels only in the next.
        self._is_crossing = is_sudden and int(at) % self._step > self._too_late
        self._recent = max(peak, FADE * self._recent)
        return ended

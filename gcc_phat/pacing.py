"""After which steps curves are made: at once when a sound begins, and otherwise now and then."""

from gcc_phat.plan import Array, Plan

LONGEST_RUN = 0.096
"""Seconds of audio that may go into one set of curves: about a syllable."""
SUDDEN = 3.0
"""A peak this many times the recent ones begins a sound."""
FADE = 0.8
"""What is left of the recent peak after each step."""


class Pacing:
    """Cuts the steps into runs, by the audio alone."""

    def __init__(self, plan: Plan) -> None:
        self._step, self._most = plan.step, max(round(LONGEST_RUN * plan.rate / plan.step), 1)
        self._frame = 2 * plan.hop
        self._too_late = plan.step - plan.overlap * plan.hop / plan.thin_hop
        self._recent, self._is_owed, self._steps = 0.0, False, 0

    def end_of_run(self, step: Array) -> int:
        """Take the next (channels, step). Gives the steps in the run that it ends, or else 0."""
        sizes, sudden = abs(step), SUDDEN * self._recent
        peak = sizes.item(at := sizes.argmax())
        self._recent, self._steps = max(peak, FADE * self._recent), self._steps + 1
        ends, owes = self._steps >= self._most, False
        if peak > sudden:
            # Of a sound that begins in the last frame, the whitening has given only a sliver.
            ends = sizes[:, : -self._frame].max() > sudden
            # One that comes late in a step reaches some channels only in the next.
            owes = not ends or int(at) % self._step > self._too_late
        ended = self._steps if ends or self._is_owed else 0
        self._steps, self._is_owed = self._steps - ended, owes
        return ended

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
        self._recent, self._is_crossing = 0.0, False
        self.waiting = 0
        """Steps that are in no run yet."""

    def runs(self, audio: Array) -> list[int]:
        """Take whole steps (channels, steps · step), and give the lengths of the runs that end."""
        sizes, runs = abs(audio).max(0).reshape(-1, self._step), []
        for step, at in enumerate(sizes.argmax(1).tolist()):
            peak = sizes.item(step, at)
            is_sudden = peak > SUDDEN * self._recent
            self.waiting += 1
            if is_sudden or self._is_crossing or self.waiting == self._most:
                runs.append(self.waiting)
                self.waiting = 0
            # A sound that comes late in a step reaches some channels only in the next.
            self._is_crossing = is_sudden and at > self._too_late
            self._recent = max(peak, FADE * self._recent)
        return runs

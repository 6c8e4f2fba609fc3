"""Counts the sounds that came and went, whether or not the channels shared them."""

from gcc_phat.smoothing import FRESH, LONG, SUDDEN, Curves

RISE = 1.5
"""A sound begins suddenly, at this many times the last second's power."""
FALL = 2.5
"""It ends this many times below its peak. Noise that wanders or is switched on does not do both."""
LONGEST_STEPS = 60
"""What lasts for longer than this many steps, or about two seconds, was only switched on."""


class Bursts:
    """Follows the level of successive segments."""

    def __init__(self) -> None:
        self.count = 0
        self._peak = 0.0
        """The power of the sound that is going on, or 0."""
        self._rises = 0
        """How often it has risen anew, as talk does with its syllables."""
        self._steps = 0

    def hear(self, curves: Curves) -> None:
        segments = zip(curves.power.tolist(), curves.onset.tolist(), curves.steps, strict=True)
        for power, onset, steps in segments:
            self._steps += steps
            if self._steps > LONGEST_STEPS:
                self._peak = self._rises = 0
            if FALL * power[FRESH] < self._peak:
                self.count += self._rises
                self._peak = self._rises = 0
            elif power[FRESH] > RISE * power[LONG] and onset[FRESH] > SUDDEN:
                self._peak = max(self._peak, power[FRESH])
                self._rises += 1
                self._steps = 0

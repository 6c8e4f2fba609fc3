"""Learns what always sounds, and takes it out of the cross-spectra.

A fan's peaks are in every segment, so they add up under smoothing while a voice's come and go. Its
cross-spectrum is the same all the time, echoes included, and so it can be subtracted. Music, and
electrical hiss that the channels share, are more such *background*. The rest is the *foreground*.
"""

from dataclasses import replace

import numpy as np

from gcc_phat.floor import Floor
from gcc_phat.plan import Plan
from gcc_phat.rows import Array
from gcc_phat.spectra import Spectra

AVERAGED_STEPS = 120
"""The background is a running mean over so many steps at the floor, or about 4 s."""
MOST_REMOVED = 3.0
"""At most so many times the usual background is taken out of a segment. That covers a beat of
music, and yet a talker whose peaks resemble the background's does not go with it."""
FIT_POWER = 6
"""That multiple is fitted with weights that rise by this power of the frequency. At low ones, a
small array hears a talker much as it does the background, and too much would be taken out."""
OFTEN, SELDOM = 0.17, 0.8
"""The background itself is passed on after one of these numbers of seconds."""
TINY_ENERGY = 1e-18


class Background:
    """Parts a stream of spectra into foreground and background."""

    def __init__(self, plan: Plan, pairs: int) -> None:
        self._rate = plan.rate
        self._floor = Floor()
        self._cross = np.zeros((pairs, len(plan.bins)), np.complex64)
        """The mean cross-spectrum of one step of background."""
        self._fit_weights = np.linspace(0, 1, len(plan.bins), dtype=np.float32) ** FIT_POWER
        self._steps = 0
        """How many steps that mean is of."""
        self._waiting: list[Spectra] = []
        """The segments of background that have not been passed on."""
        self.is_wanted_often = False
        """It is also passed on often while it is first being learned."""

    def split(self, spectra: Spectra, step_powers: Array) -> tuple[Spectra, Spectra | None]:
        """Give every segment's foreground, and the background of those at which it is due."""
        cross = np.empty_like(spectra.cross)
        pulsing = np.empty(len(spectra))
        is_at_floor = np.empty(len(spectra), bool)
        due = []
        first_step = 0
        for index, steps in enumerate(spectra.steps.tolist()):
            is_background = self._floor.holds(step_powers[first_step : first_step + steps])
            multiple = self._fitting_multiple(spectra.cross[index], steps)
            cross[index] = spectra.cross[index] - np.float32(multiple * steps) * self._cross
            if is_background:
                self._learn(spectra.cross[index], steps)
                due += self._gather(spectra[index : index + 1])
            pulsing[index] = self._floor.pulsing
            is_at_floor[index] = self._floor.is_at_floor
            first_step += steps
        foreground = replace(spectra, cross=cross, pulsing=pulsing, is_at_floor=is_at_floor)
        return foreground, Spectra.joined(due) if due else None

    def rearrange(self, selection: Array) -> None:
        """Change the pairs. `selection` (new, old) has a 1 where two are the same."""
        self._cross = selection @ self._cross
        self._waiting = [replace(part, cross=selection @ part.cross) for part in self._waiting]

    def _fitting_multiple(self, cross: Array, steps: int) -> float:
        """Say how many times the usual background a segment holds, by least squares."""
        # Where nothing else sounds, equal weights leave the least of it behind.
        weighted = self._cross if self._floor.is_at_floor else self._cross * self._fit_weights
        energy = np.vdot(weighted, self._cross).real + TINY_ENERGY
        multiple = np.vdot(weighted, cross).real / energy / steps
        return min(max(float(multiple), 0), MOST_REMOVED)

    def _learn(self, cross: Array, steps: int) -> None:
        self._steps = min(self._steps + steps, AVERAGED_STEPS)
        self._cross += (cross - steps * self._cross) / self._steps

    def _gather(self, segment: Spectra) -> list[Spectra]:
        """Keep a segment of background. When it is time, give all that wait as one."""
        self._waiting.append(segment)
        is_often = self.is_wanted_often or self._steps < AVERAGED_STEPS
        waited = (segment.ends[0] - self._waiting[0].starts[0]) / self._rate
        if waited < (OFTEN if is_often else SELDOM):
            return []
        merged = _merged(self._waiting)
        self._waiting = []
        return [replace(merged, pulsing=np.array([self._floor.pulsing]))]


def _merged(segments: list[Spectra]) -> Spectra:
    """Add segments up to one, which has the times of the last."""
    total, last = Spectra.joined(segments), segments[-1]
    return replace(
        last,
        cross=total.cross.sum(axis=0, keepdims=True),
        steps=total.steps.sum(keepdims=True),
        sounding_steps=total.sounding_steps.sum(keepdims=True),
        onset=total.onset.sum(keepdims=True),
        power=total.power.sum(keepdims=True),
    )

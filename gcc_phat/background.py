"""Parts what always sounds from what comes and goes.

A fan's peaks are in every segment, so they add up under smoothing while a voice's come and go. Its
cross-spectrum is the same all the time, echoes included, and so it can be learned. Music, and
electrical hiss that the channels share, are more such *background*. The rest is the *foreground*.
"""

from dataclasses import replace

import numpy as np

from gcc_phat.floor import Floor
from gcc_phat.noise_spectrum import NoiseSpectrum
from gcc_phat.plan import Plan
from gcc_phat.resemblance import Resemblance
from gcc_phat.rows import Array
from gcc_phat.spectra import Context, Spectra, Steps
from gcc_phat.whitening import TINY_AMPLITUDE

OFTEN = 0.17
"""While the background is new or watched, it is passed on after this many seconds."""
SELDOM = 0.8
"""Otherwise it is passed on after this many seconds."""


class Background:
    """Parts a stream of spectra into foreground and background."""

    def __init__(self, plan: Plan, pairs: int) -> None:
        self._rate = plan.rate
        self._floor = Floor()
        self._resemblance = Resemblance()
        self._noise = NoiseSpectrum(plan, pairs)
        self._waiting: list[Spectra] = []
        """The segments of background that have not been passed on."""

    def split(
        self, spectra: Spectra, all_steps: Steps, is_watched: bool
    ) -> tuple[Spectra, Spectra | None]:
        """Give every segment's foreground, and the background of those at which it is due."""
        cross = np.empty_like(spectra.cross)
        context = Context.empty(len(spectra))
        due = []
        first_step = 0
        for index, length in enumerate(spectra.steps.tolist()):
            steps = all_steps[first_step : first_step + length]
            first_step += length
            levels = steps.level.sum(axis=1)
            parted = self._noise.parted(steps)
            is_known = self._resemblance.holds(parted.multiples, parted.sizes)
            is_background = self._floor.holds(levels) or is_known
            cross[index] = parted.foreground
            context.pulsing[index] = self._floor.pulsing
            context.is_at_floor[index] = self._floor.is_at_floor or is_known
            context.background_share[index] = length * self._noise.level / levels.sum()
            if is_background:
                self._noise.learn(steps)
                segment = replace(spectra, context=context)[index : index + 1]
                due += self._gather(segment, is_watched)
        kept = _norms(cross) / _norms(spectra.cross)
        foreground = replace(spectra, cross=cross, context=replace(context, kept=kept))
        return foreground, Spectra.joined(due) if due else None

    def rearrange(self, selection: Array) -> None:
        """Change the pairs. `selection` (new, old) has a 1 where two are the same."""
        self._noise.rearrange(selection)
        self._waiting = [replace(part, cross=selection @ part.cross) for part in self._waiting]

    def _gather(self, segment: Spectra, is_watched: bool) -> list[Spectra]:
        """Keep a segment of background. When it is time, give all that wait as one."""
        self._waiting.append(segment)
        is_often = is_watched or not self._noise.is_mature
        waited = (segment.ends[0] - self._waiting[0].starts[0]) / self._rate
        if waited < (OFTEN if is_often else SELDOM):
            return []
        merged = _merged(self._waiting)
        self._waiting = []
        return [replace(merged, context=replace(merged.context, is_background=np.ones(1, bool)))]


def _norms(cross: Array) -> Array:
    """Give the size of each segment's cross-spectra (segments, pairs, bins), which is never 0."""
    norms: Array = np.sqrt(np.vecdot(cross, cross).real.sum(axis=1)) + TINY_AMPLITUDE
    return norms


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

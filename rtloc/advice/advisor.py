"""What the audio says of the configuration, and why a run placed nothing."""

from collections import Counter

import numpy as np

from rtloc.advice.band import BandCheck
from rtloc.advice.clear_sounds import ClearSounds
from rtloc.advice.height import HeightCheck
from rtloc.advice.order import OrderCheck
from rtloc.advice.units import UnitCheck
from rtloc.config.schema import Config
from rtloc.estimation.estimator import MISFITS, Solved
from rtloc.fixes.fix import Fix
from rtloc.front_end import Heard
from rtloc.health.channels import Examination, Wiring
from rtloc.search.evidence import FEWEST_MICS
from rtloc.search.layout import Layout
from rtloc.solvers.solver import Solver
from rtloc.sources.events import EventReport

FEWEST_BURSTS = 2
"""A recording with fewer sounds than this is quiet. Plugging in a microphone makes one."""
DOUBTS = {"echo", "weak", "faint", "closure", "gate"}
"""Noise that is switched on may be rejected once for one of these reasons."""
FEWEST_DOUBTED = 5
"""It takes this many such rejections to show that a sound was heard."""
MISFIT_WEIGHT = 3
"""The solver's reasons count this many times, as it gets only the clearest of the sounds."""
CAUSES = {
    "gate": "the delays fit no place. Check array.mics, the order of the channels (`rtloc check` "
    "has a tap test), source.height and the speed of sound",
    "region": "it came from outside source.region. Widen that, or check its axes",
    "channels": "fewer than three channels are healthy. Mend those that were named",
    "closure": "the channels' delays do not add up. Check that they are raw microphones, and on "
    "one clock; `rtloc sync` aligns separate recorders",
    "vague": "not even its direction is clear, as right above a board. Move or widen the array",
    "echo": "echoes are as strong as the direct sound. Bring the microphones closer to the source "
    "and away from walls, or lower detection.confidence",
    "weak": "it is too faint or too narrow in band to be sure of. Bring the microphones closer, "
    "check array.mics and that the channels start together on one clock, or lower "
    "detection.confidence",
}
UNSHARED = (
    "the channels do not share it. Check that they start together on one clock (`rtloc sync` "
    "aligns separate recorders), that array.mics is in metres, and array.channels; a pure tone "
    "cannot be placed"
)


class Advisor:
    """Names each fault of a channel once, and gives each piece of advice once."""

    def __init__(self, config: Config, solver: Solver, *, has_one_clock: bool = True) -> None:
        """Unless the audio `has_one_clock`, its delays say nothing of the configuration."""
        self._has_one_clock = has_one_clock
        self._has_placed = False
        self._bursts = 0
        self._heights = HeightCheck(config, solver)
        self._clear_sounds = ClearSounds(solver.position_std)
        self._units = UnitCheck(config, solver, self._clear_sounds)
        self._order = OrderCheck(config, solver, self._clear_sounds)
        self._band = BandCheck(config)
        self.faults: dict[tuple[int, str], str] = {}
        """It holds what was said of each channel's faults, by channel and kind."""
        self.advice: dict[str, str] = {}
        """It holds all the advice so far, by the key that it is about."""

    def note(self, heard: Heard, solved: Solved) -> list[str]:
        """Take what the solver made of some audio, and give what there is newly to say."""
        is_placed = any(isinstance(estimate, Fix) for estimate in solved.estimates)
        self._has_placed |= is_placed or bool(solved.ignored.any())
        findings = heard.findings
        if findings.measured is not None and solved.outcomes is not None:
            # A fan or a television may be at any height, and a steady noise's echoes fit none.
            is_passing = [sound.is_sudden and not sound.is_background for sound in findings.sounds]
            self._heights.note(findings.measured, solved.outcomes, is_passing & ~solved.ignored)
        if heard.examination is None:
            return []
        self._bursts = heard.examination.bursts
        new_faults = self._new_faults(heard.examination)
        if not self._has_one_clock:
            return new_faults
        return new_faults + self._new_advice(heard.examination, heard.layout)

    def note_marked(self, events: list[EventReport]) -> None:
        self._has_placed |= any(event.fixes for event in events)

    def _new_faults(self, examination: Examination) -> list[str]:
        new = {
            (one.channel, one.health): one.advice
            for one in examination.channels
            if one.advice and (one.channel, one.health) not in self.faults
        }
        self.faults |= new
        return list(new.values())

    def _new_advice(self, examination: Examination, layout: Layout) -> list[str]:
        found = {}
        is_wiring_named = self.advice.keys() & {"array.mics", "array.channels"}
        if not is_wiring_named and examination.arrivals is not None:
            ranges = examination.arrivals * layout.speed - layout.offsets
            if self._clear_sounds.add(ranges, layout.lag / 2):
                found["array.mics"] = self._units.advice()
                found["array.channels"] = "" if found["array.mics"] else self._order.advice()
        if not self.advice and not any(found.values()):
            found["source.height"] = self._heights.advice()
        if not (self._has_placed or self.advice) and len(layout.pairs):
            nearest = layout.graph.limits[: len(layout.pairs)].argmin()
            pair, longest = examination.audio[layout.pairs[nearest]], layout.graph.limits[nearest]
            found["detection.band"] = self._band.advice(pair, layout.plan.rate, longest)
        new = {key: advice for key, advice in found.items() if advice}
        self.advice |= new
        return list(new.values())

    def explain_silence(self, reasons: Counter[str], wiring: Wiring) -> list[str]:
        """Say at the end of a run why it placed nothing, if it heard something."""
        is_plainly_heard = reasons.keys() - DOUBTS or reasons.total() >= FEWEST_DOUBTED
        is_quiet = self._bursts < FEWEST_BURSTS and not is_plainly_heard
        if self._has_placed or self.advice or is_quiet or not self._has_one_clock:
            return []
        weights = {why: reasons[why] * (MISFIT_WEIGHT if why in MISFITS else 1) for why in CAUSES}
        likeliest = max(weights, key=weights.__getitem__)
        cause = CAUSES[likeliest] if weights[likeliest] else UNSHARED
        if np.count_nonzero(wiring.usable) < FEWEST_MICS:
            cause = CAUSES["channels"]
        self.advice["outcome"] = f"sound was heard, but nothing was placed. Most likely {cause}"
        return [self.advice["outcome"]]

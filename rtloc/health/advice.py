"""What the audio says of the configuration, and why a run placed nothing."""

from collections import Counter

import numpy as np

from rtloc.arrays import Floats
from rtloc.config.schema import Config
from rtloc.estimation import Solved
from rtloc.health.band import BandCheck
from rtloc.health.channels import Health
from rtloc.health.height import HeightCheck
from rtloc.health.units import UnitCheck
from rtloc.search.findings import Findings
from rtloc.search.layout import Layout
from rtloc.solvers.solver import Solver

FEWEST_BURSTS = 2
"""A recording with fewer sounds is quiet. Plugging in a microphone makes one."""
DOUBTS, FEWEST_DOUBTED = {"echo", "weak", "faint", "closure", "gate"}, 5
CAUSES = {
    "gate": "the delays fit no place. Check array.mics, the order of the channels (`rtloc check` "
    "has a tap test), source.height and the speed of sound",
    "region": "it came from outside source.region. Widen that, or check its axes",
    "channels": "fewer than three channels are healthy. Mend those that were named",
    "closure": "the channels' delays do not add up. Check that all are on one clock, and that they "
    "are raw microphones",
    "vague": "not even its direction is clear, as right above a board. Move or widen the array",
    "echo": "echoes are as strong as the direct sound. Bring the microphones closer to the source "
    "and away from walls, or lower detection.confidence",
    "weak": "it is too faint or too narrow in band to be sure of. Bring the microphones closer, "
    "check array.mics, or lower detection.confidence",
}
UNSHARED = (
    "the channels do not share it. Check that they start together on one clock, that array.mics is "
    "in metres, and array.channels; a pure tone cannot be placed"
)


class Advisor:
    """Gives each piece of advice once."""

    def __init__(self, config: Config, solver: Solver) -> None:
        self._config = config
        self.has_placed = False
        self._heights = HeightCheck(config, solver)
        self._units = UnitCheck(config, solver)
        self._band = BandCheck(config)
        self.findings: dict[str, str] = {}
        """All the advice so far, by the key that it is about."""

    def note(self, findings: Findings, solved: Solved) -> None:
        """Take what the solver made of some sounds."""
        is_placed = (estimate.kind != "rejected" for _, estimate in solved.published)
        self.has_placed |= any(is_placed) or bool(solved.ignored.any())
        if findings.measured is not None and solved.fixes is not None:
            # A fan or a television may well be at another height than the sources of interest.
            is_background = np.array([sound.is_background for sound in findings.sounds])
            self._heights.note(findings.measured, solved.fixes, ~is_background & ~solved.ignored)

    def examine(self, audio: Floats, health: Health, layout: Layout) -> list[str]:
        """Give the advice that is new, after `health` has judged this second."""
        found = {}
        if "array.mics" not in self.findings and health.arrivals is not None:
            ranges = health.arrivals * layout.speed - layout.offsets
            found["array.mics"] = self._units.advice(ranges, layout.lag / 2)
        if not self.findings and not any(found.values()):
            found["source.height"] = self._heights.advice()
        if not (self.has_placed or self.findings) and len(layout.pairs):
            nearest = layout.graph.limits[: len(layout.pairs)].argmin()
            pair, longest = audio[layout.pairs[nearest]], layout.graph.limits[nearest]
            found["detection.band"] = self._band.advice(pair, layout.plan.rate, longest)
        news = {key: advice for key, advice in found.items() if advice}
        self.findings |= news
        return list(news.values())

    def explain_silence(self, health: Health, reasons: Counter[str]) -> list[str]:
        """Say at the end of a run why it placed nothing, if it heard something."""
        # Noise that is switched on may be doubted once, or fit no place.
        is_plainly_heard = reasons.keys() - DOUBTS or reasons.total() >= FEWEST_DOUBTED
        is_quiet = health.bursts.count < FEWEST_BURSTS and not is_plainly_heard
        if self.has_placed or self.findings or is_quiet:
            return []
        # The solver's word is the more telling, though it gets only the clearest of the sounds.
        counts = {why: reasons[why] * (3 if why in ("gate", "region") else 1) for why in CAUSES}
        likeliest = max(counts, key=counts.__getitem__)
        cause = CAUSES[likeliest] if counts[likeliest] else UNSHARED
        if np.count_nonzero(health.usable) < 3:
            cause = CAUSES["channels"]
        self.findings["outcome"] = f"sound was heard, but nothing was placed. Most likely {cause}"
        return [self.findings["outcome"]]

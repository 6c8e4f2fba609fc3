"""A node whose events are the marked sounds, and no others."""

from rtloc.config.schema import Config
from rtloc.intake.block import Block
from rtloc.marks.locating import MarkLocator
from rtloc.marks.marks import Mark, one_for_each_sound
from rtloc.messages.types import Fields
from rtloc.node import Node


class MarkedNode(Node):
    """Its fixes, tracks and status are those of any node."""

    def __init__(self, config: Config, sample_rate: float, marks: list[Mark]) -> None:
        super().__init__(config, sample_rate)
        self._outbox.makes_events = False
        crossing = self._solver.geometry.aperture / config.speed
        self._locator = MarkLocator(config, self.rate, one_for_each_sound(marks, crossing))

    def process(self, block: Block) -> list[Fields]:
        self._locator.hear(block)
        return super().process(block) + self._events(is_over=False)

    def stop(self) -> list[Fields]:
        return self._events(is_over=True) + super().stop()

    def _events(self, *, is_over: bool) -> list[Fields]:
        for fields in self._locator.events(self.health, is_over=is_over):
            self.advisor.has_placed |= fields["fixes"] > 0
            self._outbox.post_event(self._seconds(self.settled), fields)
        return self._outbox.take()

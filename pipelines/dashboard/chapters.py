"""A *chapter* is some successive lines of JSON, which are parsed only when they are looked at."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import from_json

from pipelines.dashboard.clock import Clock
from rtloc.arrays import Floats
from rtloc.messages.types import Fields
from rtloc.messages.wire import checked

CHAPTER_BYTES = 1 << 16
"""This is about five seconds of talk."""
PARSED_CHAPTERS = 64
"""This many stay parsed, so that playing does not read the same ones again and again."""
LARGEST = 1e12
"""No time or coordinate is larger, so no sum of them overflows."""

Bounded = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]


class Heading(BaseModel):
    """What puts a line on the timeline. Reading this alone is far quicker than a whole check."""

    type: str
    node: str
    t: Bounded


class _Spot(Heading):
    """What the heat map needs of a fix."""

    x: Bounded = np.nan
    y: Bounded = np.nan
    bearing: Bounded
    ambiguous: bool
    steady: bool = False


@dataclass(frozen=True)
class Spots:
    """Where one node's fixes were. Each field is (fixes,), and a bearing has NaN for x and y."""

    node: str
    at: Floats
    x: Floats
    y: Floats
    bearing: Floats


@dataclass(frozen=True)
class Placed:
    """A message, and its moment on the timeline."""

    at: float
    message: Fields


@dataclass(frozen=True, eq=False)
class Chapter:
    """Its start and its end are on the timeline."""

    start: float
    end: float
    clock: Clock
    """As it stood before the first line."""
    read: Callable[[], bytes]

    @cached_property
    def spots(self) -> list[Spots]:
        """The fixes of passing sounds that have one answer."""
        clock, rows = self.clock.copy(), dict[str, list[tuple[float, ...]]]()
        for line in self.read().splitlines():
            with suppress(ValidationError):
                heading = Heading.model_validate_json(line)
                at = clock.place(heading.node, heading.t)
                if heading.type not in ("position", "bearing"):
                    continue
                spot = _Spot.model_validate_json(line)
                if not (spot.ambiguous or spot.steady):
                    rows.setdefault(spot.node, []).append((at, spot.x, spot.y, spot.bearing))
        return [Spots(node, *np.array(own).T) for node, own in rows.items()]


@lru_cache(PARSED_CHAPTERS)
def messages_in(chapter: Chapter) -> list[Placed]:
    clock = chapter.clock.copy()
    messages = (message for line in chapter.read().splitlines() for message in parsed(line))
    return [Placed(clock.place(message["node"], message["t"]), message) for message in messages]


def parsed(line: bytes) -> Iterator[Fields]:
    """Give the line's message, if it is one."""
    try:
        message = from_json(line)
        if abs(checked(message).t) >= LARGEST:
            return
    except ValueError:
        return
    yield message

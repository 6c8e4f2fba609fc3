"""Makes a `Fix` again of a position or a bearing that was read from a log or a socket."""

import numpy as np

from rtloc.fixes.fix import Direction, Fix, Place, Solution
from rtloc.messages.types import Alternative, Bearing, Position

UNSTATED_CONFIDENCE = 0.9
"""It stands in where a message states none, as those of the first release do."""


def fix_of(message: Position | Bearing) -> Fix:
    """It raises a ValueError if the message's numbers make no sense."""
    others = [_solution_of(other, message) for other in message.alternatives]
    stated = message.confidence
    confidence = UNSTATED_CONFIDENCE if stated is None else stated
    if isinstance(message, Bearing):
        elevation = message.elevation, message.elevation_std
        direction = Direction(message.bearing, message.bearing_std, *elevation)
        return Fix(
            t=message.t,
            solutions=(Solution(direction, chi2=message.chi2), *others),
            origin=_point_of(message.origin),
            confidence=confidence,
            is_background=message.background,
            is_steady=message.steady,
            speech=message.speech,
        )
    return Fix(
        t=message.t,
        solutions=(_solution_of(message, message), *others),
        confidence=confidence,
        is_trusted=message.trusted,
        bias=None if message.bias is None else _point_of(message.bias),
        nodes=tuple(message.nodes or ()),
        is_background=message.background,
        is_steady=message.steady,
        speech=message.speech,
    )


def _solution_of(answer: Position | Alternative, message: Position | Bearing) -> Solution:
    place = None
    if answer.x is not None and answer.y is not None and answer.cov is not None:
        place = Place(answer.x, answer.y, np.array(answer.cov, float), answer.z, answer.z_std)
    return Solution(
        direction=Direction(answer.bearing, answer.bearing_std or message.bearing_std),
        place=place,
        has_range=place is not None and isinstance(message, Position),
        chi2=answer.chi2,
        model=answer.model,
    )


def _point_of(coordinates: list[float]) -> complex:
    x, y, *_ = coordinates
    return complex(x, y)

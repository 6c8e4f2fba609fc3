"""Finds a board that has been turned: at every place, it misses the others' crossing by one angle.

At one place, any of three boards could be the one. And a board that hears only echoes misses too,
but by another angle at each place. So it takes several places, and one board that explains them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import remainder, tau

import numpy as np

from rtloc.arrays import Floats, as_points
from rtloc.fusion.observations import Ray
from rtloc.fusion.rooms import Room
from rtloc.geometry.crossing import across, crossing_of

FEWEST_BOARDS = 3
SAME_SEAT = np.radians(7)
"""Rays are of one *seat* while each is within this of its mean there."""
FEWEST_TICKS = 5
"""A seat counts once it has had this many ticks."""
MOST_SEATS = 40
JUDGED_SEATS = 10
"""Of the seats that count, this many of the latest are judged."""
ECHO_STD = np.radians(1.5)
"""A seat's own echoes turn a bearing by about this."""
VAGUEST = np.radians(8)
"""A seat is of no use where the others cross so flatly that they predict no better than this."""
OUTLIER_CHI2 = 9.0
"""No seat costs more, since two talkers at once make seats of rays that do not belong together."""
FEWEST_PLACES = 3
"""The seats that agree must include this many places."""
APART = 0.7
"""Those places must be this many metres from each other."""
AGREEING_SHARE = 0.7
CLEAR_CHI2 = 6.0
"""Blaming any other board must cost this much more in χ²."""
SIGNIFICANT = 2.5
"""A turn counts if it is this many times the deviation that the boards state themselves."""


@dataclass(frozen=True)
class Turn:
    """The radians by which a board's bearings are too far counter-clockwise."""

    angle: float
    std: float


@dataclass(eq=False)
class _Seat:
    """The mean ray of each board to one place."""

    rays: dict[str, Ray]
    ticks: int = 1

    def fits(self, rays: dict[str, Ray]) -> bool:
        return rays.keys() == self.rays.keys() and all(
            abs(self.rays[name].turn_to(ray)) < SAME_SEAT for name, ray in rays.items()
        )

    def add(self, rays: dict[str, Ray]) -> None:
        self.ticks += 1
        for name, mean in self.rays.items():
            angle = mean.angle + mean.turn_to(rays[name]) / self.ticks
            std = mean.std + (rays[name].std - mean.std) / self.ticks
            self.rays[name] = replace(mean, angle=angle, std=std)


@dataclass(frozen=True)
class _Miss:
    """How one board's ray lies to the place where the others cross."""

    place: complex
    angle: float
    echo_std: float
    stated_std: float


@dataclass(frozen=True)
class _Blame:
    """What follows if one board is turned, and the others are not."""

    cost: float
    turn: Turn
    is_proven: bool


class Turns:
    """Watches the boards of one room."""

    def __init__(self) -> None:
        self._seats: list[_Seat] = []
        self.found: dict[str, Turn] = {}

    def note(self, rays: dict[str, Ray]) -> None:
        """Take the uncorrected rays that the boards have just given."""
        if len(rays) < FEWEST_BOARDS:
            return
        seat = next((seat for seat in self._seats if seat.fits(rays)), None)
        if seat is None:
            seat = _Seat(dict(rays))
        else:
            self._seats.remove(seat)
            seat.add(rays)
        self._seats = [seat, *self._seats[: MOST_SEATS - 1]]

    def judge(self, room: Room) -> None:
        """Renew `found` where the seats are clear. Otherwise what was found stands."""
        seats = [seat for seat in self._seats if seat.ticks >= FEWEST_TICKS][:JUDGED_SEATS]
        if len(seats) < FEWEST_PLACES:
            return
        names = sorted({name for seat in seats for name in seat.rays})
        blames = {name: _blame(name, seats, room) for name in names}
        for name in list(self.found):
            if name in blames and blames[name].is_proven and not _matters(blames[name].turn):
                del self.found[name]
        suspect, runner_up, *_ = sorted(names, key=lambda name: blames[name].cost)
        blame = blames[suspect]
        stands_out = blames[runner_up].cost - blame.cost > CLEAR_CHI2
        if blame.is_proven and stands_out and _matters(blame.turn):
            self.found = {suspect: blame.turn}


def _matters(turn: Turn) -> bool:
    return abs(turn.angle) > SIGNIFICANT * turn.std


def _blame(name: str, seats: list[_Seat], room: Room) -> _Blame:
    tried = [_miss(name, seat, room) for seat in seats if name in seat.rays]
    misses = [miss for miss in tried if miss is not None]
    impossible_cost = OUTLIER_CHI2 * (len(seats) - len(misses))
    misses = [miss for miss in misses if miss.echo_std < VAGUEST]
    if not misses:
        return _Blame(OUTLIER_CHI2 * len(seats), Turn(0, 0), is_proven=False)
    stds = np.array([miss.echo_std for miss in misses])

    def gaps(angle: float) -> Floats:
        return np.array([remainder(miss.angle - angle, tau) for miss in misses])

    def costs(angle: float) -> Floats:
        chi2: Floats = np.minimum((gaps(angle) / stds) ** 2, OUTLIER_CHI2)
        return chi2

    angle = min((miss.angle for miss in misses), key=lambda angle: costs(angle).sum())
    agrees = costs(angle) < OUTLIER_CHI2
    angle += float(np.average(gaps(angle), weights=agrees / stds**2))
    agreeing = [miss for miss, counts in zip(misses, agrees, strict=True) if counts]
    is_proven = len(agreeing) >= AGREEING_SHARE * len(tried) and _are_spread(agreeing)
    turn = Turn(angle, float(np.median([miss.stated_std for miss in agreeing])))
    return _Blame(float(costs(angle).sum()) + impossible_cost, turn, is_proven)


def _are_spread(misses: list[_Miss]) -> bool:
    places: list[complex] = []
    for miss in misses:
        if all(abs(miss.place - place) > APART for place in places):
            places.append(miss.place)
    return len(places) >= FEWEST_PLACES


@np.errstate(all="ignore")
def _miss(name: str, seat: _Seat, room: Room) -> _Miss | None:
    """Give None where the others do not meet in the room."""
    own = seat.rays[name]
    others = [ray for other, ray in seat.rays.items() if other != name]
    starts = np.array([[ray.x - own.x, ray.y - own.y] for ray in others])
    angles = np.array([ray.angle for ray in others])
    xy, cov = crossing_of(starts, across(angles), np.ones(len(others)))
    way = complex(*xy)
    along = ((way - as_points(starts)) * np.exp(-1j * angles)).real
    place = way + complex(own.x, own.y)
    if not (way and (along > 0).all() and room.holds(np.array([place]), np.eye(2)[None])[0]):
        return None

    # These say how far a turn of each other board moves the crossing, as this board sees it.
    bearing_gradient = np.array([-way.imag, way.real]) / abs(way) ** 2
    normals = np.array([-np.sin(angles), np.cos(angles)])
    levers = bearing_gradient @ cov @ normals * along
    stated = np.hypot(own.std, np.linalg.norm(levers * [ray.std for ray in others]))
    echo = ECHO_STD * np.hypot(1, np.linalg.norm(levers))
    return _Miss(place, remainder(own.angle - np.angle(way), tau), float(echo), float(stated))

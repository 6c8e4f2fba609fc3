"""Fits each of the three networks to rooms of examples, and sets its scale on unseen rooms."""

from typing import TypeAlias

import numpy as np
from sklearn.linear_model import LogisticRegression

from rtloc.arrays import Floats
from rtloc.errors import InputError
from rtloc.scoring import CHI2_95
from rtloc.search.model import Network
from training.fitting import Examples, Shape, averaged, fit_errors, fit_odds, rescaled

Rooms: TypeAlias = list[Examples | None]
"""The examples of each room, where it has any."""

RANKING = Shape(hidden=(64, 32), decay=0.03)
"""It sees every proposal, so a larger one would slow the node."""
CONFIDENCE_DECAY = 0.1
PRECISION = Shape(hidden=(48, 24), decay=0.2)
MEMBERS = 4
"""The confidence is the mean of this many networks, each of which misses some of the rooms. One
alone learns the quirks of single rooms, and is too sure in others."""
FOLDS = 6
"""One room in this many is held out of a fit."""
COVERED = 0.95
"""This share of a position's errors is to be within its ellipse."""


def fit_ranking(rooms: Rooms) -> Network:
    """It leaves out a fold too, so that the later fits also see how it ranks unseen rooms."""
    seen, _ = _split(_usable(rooms, "ranking"), fold=0)
    return fit_odds(Examples.joined(seen), RANKING)


def fit_precision(all_rooms: Rooms) -> Network:
    """A few rooms have most of the large errors, so each fold is held out in turn."""
    rooms = _usable(all_rooms, "precision")
    excesses = []
    for fold in range(min(FOLDS, len(rooms))):
        seen, unseen = map(Examples.joined, _split(rooms, fold))
        excesses.append(_excess(_fit_levelled(seen), unseen))
    unseen_excess = np.quantile(np.concatenate(excesses), COVERED)
    # A Gaussian's errors reach this far beyond their RMS, as a logarithm, at that quantile.
    expected_excess = np.log(np.sqrt(CHI2_95[2] / 2))
    return rescaled(_fit_levelled(Examples.joined(rooms)), unseen_excess - expected_excess)


def _fit_levelled(examples: Examples) -> Network:
    """Fit, and level on the same examples, so that all fits differ alike from unseen ones."""
    network = fit_errors(examples, PRECISION)
    return rescaled(network, np.quantile(_excess(network, examples), COVERED))


def _excess(network: Network, examples: Examples) -> Floats:
    """Give the log of each real error over the stated one, in the smoothing that a node picks."""
    stated = network(examples.features)
    picked = (np.arange(len(stated)), stated.argmin(axis=1))
    excess: Floats = np.log(examples.targets[picked]) - stated[picked]
    return excess


def fit_confidence(rooms: Rooms, width: int) -> Network:
    """It ends with Platt's scaling, on the answers that are likely enough to be published."""
    seen, held_out = _split(_usable(rooms, "confidence"), fold=0)
    shares = [_split(seen, fold)[0] or seen for fold in range(MEMBERS)]
    shape = Shape(hidden=(width, width // 2), decay=CONFIDENCE_DECAY)
    network = averaged([fit_odds(Examples.joined(share), shape) for share in shares])
    unseen = Examples.joined(held_out)
    logits = network(unseen.features)[:, 0]
    is_likely = logits > 0
    # One made-up answer of each kind keeps the line defined when a trial run has no wrong one.
    likely = np.append(logits[is_likely], [-1, 1])
    is_right = np.append(unseen.targets[is_likely], [False, True])
    line = LogisticRegression().fit(likely[:, None], is_right)
    return rescaled(network, offset=line.intercept_.item(), scale=line.coef_.item())


def _usable(rooms: Rooms, network: str) -> list[Examples]:
    usable = [room for room in rooms if room]
    if len(usable) < 2:
        raise InputError(
            f"only {len(usable)} of the rooms gave examples for the {network} network, which needs "
            "one to fit to and one to hold out; raise --rooms"
        )
    return usable


def _split(rooms: list[Examples], fold: int) -> tuple[list[Examples], list[Examples]]:
    """Give the rooms to fit to, and those that are held out."""
    seen = [room for number, room in enumerate(rooms) if number % FOLDS != fold]
    return seen, rooms[fold::FOLDS]

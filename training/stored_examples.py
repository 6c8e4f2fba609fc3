"""Each network's examples from one stored scene, or None if it has none."""

import numpy as np

from rtloc.search.model import Network
from training.examples import confidence_examples, precision_examples, ranking_examples
from training.fitting import Examples
from training.ranked import Ranked
from training.store import Store, Ticket

MOST_HYPOTHESES = 500
"""A scene teaches the confidence with about this many at most. A long talk's are all alike, and
would outweigh the few of a clap."""


def for_ranking(store: Store, ticket: Ticket) -> Examples | None:
    rng = np.random.default_rng(ticket.number)
    return _joined([ranking_examples(layer, rng) for layer in store.load(ticket).layers])


def for_precision(store: Store, ranking: Network, ticket: Ticket) -> Examples | None:
    # A shift that lasts is for `array.position_std` to admit to, and must not count twice.
    unshifted = [layer for layer in store.load(ticket).layers if not layer.has_shifted_peaks]
    ranked = [Ranked.of(layer, ranking).thinned() for layer in unshifted]
    return _joined([precision_examples(layer) for layer in ranked if len(layer.heard)])


def for_confidence(
    store: Store, ranking: Network, precision: Network, ticket: Ticket
) -> Examples | None:
    ranked = [Ranked.of(layer, ranking).thinned() for layer in store.load(ticket).layers]
    share = MOST_HYPOTHESES / max(sum(len(layer.heard) for layer in ranked), 1)
    rng = np.random.default_rng(ticket.number)
    ranked = [layer.sampled(share, rng) for layer in ranked]
    return _joined([confidence_examples(layer, precision) for layer in ranked if len(layer.heard)])


def _joined(parts: list[Examples]) -> Examples | None:
    """The features get half precision, since those of all scenes must fit in memory."""
    if not sum(map(len, parts)):
        return None
    whole = Examples.joined(parts)
    return Examples(whole.features.map(lambda values: values.astype(np.float16)), whole.targets)

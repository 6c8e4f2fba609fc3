"""The three small networks that `make train` fits, and the file that holds them."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rtloc.arrays import Floats
from rtloc.errors import RtlocError
from rtloc.search import delays, echoes, evidence, leaders

WEIGHTS = Path(__file__).with_name("weights.json")
FEATURES = [*evidence.FEATURES, *leaders.FEATURES, *delays.FEATURES, *echoes.DISTANT]


@dataclass(frozen=True)
class Network:
    """A perceptron with rectified hidden layers. A layer's last row is its bias."""

    layers: list[Floats]

    def __call__(self, features: Floats) -> Floats:
        *hidden, last = self.layers
        for layer in hidden:
            features = np.maximum(features @ layer[:-1] + layer[-1], 0)
        outputs: Floats = features @ last[:-1] + last[-1]
        return outputs


@dataclass(frozen=True)
class Model:
    """The first network sees the evidence, and the others also the history and the exact peaks."""

    ranking: Network
    """The log-odds that a proposal's arrivals are those of a direct sound."""
    confidence: Network
    """The log-odds that a leader is a direct sound, and not that of a likelier leader."""
    precision: Network
    """The logarithm of an arrival's RMS error in lags, if it is read from each memory."""


@cache
def load_model(path: Path = WEIGHTS) -> Model:
    stored = json.loads(path.read_text("utf-8"))
    if stored.pop("features") != FEATURES:
        raise RtlocError(f"{path.name} was fitted to other features; run `make train`")
    return Model(
        **{name: Network([np.array(a, np.float32) for a in net]) for name, net in stored.items()}
    )

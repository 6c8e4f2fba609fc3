"""The three small networks that `make train` fits, and the file that holds them."""

import json
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtloc.arrays import Floats
from rtloc.errors import RtlocError
from rtloc.search.features import Features

WEIGHTS = Path(__file__).with_name("weights.json")


@dataclass(frozen=True)
class Layer:
    """One affine step of a network."""

    weights: Floats
    """They are (inputs, outputs)."""
    bias: Floats

    def __call__(self, inputs: Floats) -> Floats:
        outputs: Floats = inputs @ self.weights + self.bias
        return outputs


@dataclass(frozen=True)
class Network:
    """A perceptron with rectified hidden layers."""

    features: dict[str, int]
    """The names and widths of the features that it was fitted to, in order."""
    layers: list[Layer]

    def __call__(self, features: Features) -> Floats:
        """Give the outputs, (..., outputs), for each row of `features`."""
        if list(features.widths.items()) != list(self.features.items()):
            features = self._known_among(features)
        *hidden, last = self.layers
        values = features.values
        for layer in hidden:
            values = np.maximum(layer(values), 0)
        return last(values)

    def _known_among(self, features: Features) -> Features:
        """Leave out the features that were added since the fit, so that the next fit can run."""
        if not self.features.items() <= features.widths.items():
            raise RtlocError(f"{WEIGHTS.name} was fitted to other features; run `make train`")
        return features.only(list(self.features))


@dataclass(frozen=True)
class Model:
    """The first network sees the evidence, and the others also the history and the exact peaks."""

    ranking: Network
    """It gives the log-odds that a proposal's arrivals are those of a direct sound."""
    confidence: Network
    """It gives the log-odds that a hypothesis is a direct sound that no likelier one has."""
    precision: Network
    """It gives the logarithm of an arrival's RMS error in lags, if read from each smoothing."""


@cache
def load_model(path: Path = WEIGHTS) -> Model:
    stored = json.loads(path.read_text("utf-8"))
    return Model(*(_network_of(stored[network.name]) for network in fields(Model)))


def _network_of(stored: dict[str, Any]) -> Network:
    layers = [
        Layer(np.array(layer["weights"], np.float32), np.array(layer["bias"], np.float32))
        for layer in stored["layers"]
    ]
    return Network(stored["features"], layers)

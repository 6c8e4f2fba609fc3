"""Fits scikit-learn's perceptrons, and turns them into the node's plain matrices."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPClassifier, MLPRegressor

from rtloc.arrays import Floats
from rtloc.search.model import FEATURES, Model, Network

BATCH = 512
RATES = (3e-3,) * 4 + (1e-3,) * 3 + (3e-4,) * 2 + (1e-4,)
"""The learning rate of each pass over the examples."""
HELD, GAIN = 0.75, 4.0
"""The quantile of errors that is fitted; and about 1 over their logarithms' density there."""


def fitted(features: Floats, targets: Floats, hidden: tuple[int, ...], decay: float) -> Network:
    """The log-odds of boolean targets; or, if they are errors, the logarithm of a quantile."""
    mean, std = features.mean(0, dtype=float), features[::16].std(0, dtype=float) + 1e-3
    scaled = (features - mean.astype(np.float32)) / std.astype(np.float32)
    is_boolean = targets.dtype == bool
    kind, batch = MLPClassifier if is_boolean else MLPRegressor, min(BATCH, len(targets))
    net = kind(
        hidden_layer_sizes=hidden, alpha=decay, batch_size=batch, max_iter=1, warm_start=True
    )
    for number, rate in enumerate(RATES):
        wanted = targets if is_boolean else np.log(targets)
        if not is_boolean and number >= len(RATES) // 3:
            # A Newton step on the quantile's loss, since the regressor knows only least squares.
            told = net.predict(scaled)
            wanted = told + GAIN * (HELD - (wanted < told))
        net.set_params(learning_rate_init=rate, random_state=number).fit(scaled, wanted)
    layers = [np.vstack(layer) for layer in zip(net.coefs_, net.intercepts_, strict=True)]
    # The first layer takes over the scaling.
    weights = layers[0][:-1] / std[:, None]
    layers[0] = np.vstack([weights, layers[0][-1] - mean @ weights])
    return Network([_rounded(layer) for layer in layers])


def _rounded(layer: Floats) -> Floats:
    rounded: Floats = layer.round(4).astype(np.float32)
    return rounded


def shifted(network: Network, offset: float, scale: float = 1.0) -> Network:
    """With its outputs times `scale`, plus `offset`."""
    last = network.layers[-1] * scale
    last[-1] += offset
    return Network([*network.layers[:-1], _rounded(last)])


def save(model: Model, path: Path) -> None:
    """As JSON, with a line for each row of a matrix."""

    def matrix(layer: Floats) -> str:
        rows = (",".join(f"{value + 0:g}" for value in row.astype(float).round(4)) for row in layer)
        return "[[" + "],\n[".join(rows) + "]]"

    parts = [f'"features": {json.dumps(FEATURES, indent=0)}']
    for field in fields(model):
        layers = ",\n".join(map(matrix, getattr(model, field.name).layers))
        parts.append(f'"{field.name}": [\n{layers}]')
    path.write_text("{" + ",\n".join(parts) + "}\n", "utf-8")

"""Fits scikit-learn's perceptrons, and turns them into the node's plain matrices."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier, MLPRegressor

from gcc_phat.rows import Rows
from rtloc.arrays import Floats
from rtloc.search.features import Features
from rtloc.search.model import Layer, Network

# Each call of `fit` is meant to be a single pass.
warnings.simplefilter("ignore", ConvergenceWarning)

LARGEST_BATCH = 1024
"""A batch has no more examples than this."""
FEWEST_BATCHES = 50
"""A small trial gets this many smaller batches, or its weights would stay nearly random."""
RATES = (3e-3, 3e-3, 3e-3, 3e-3, 1e-3, 1e-3, 1e-3, 3e-4, 3e-4, 1e-4)
"""The learning rate of each pass over the examples."""
MEAN_PASSES = 3
"""A network for errors first learns their mean logarithm, in this many passes."""
QUANTILE = 0.75
"""It then moves on to this quantile, which a few huge errors do not sway."""
QUANTILE_GAIN = 4.0
"""It is about 1 over the density of the errors' logarithms at that quantile."""
SCALE_SAMPLE = 16
"""One example in this many is enough to find the features' deviations."""
LEAST_STD = 1e-3
"""It keeps a feature that never varies from being divided by zero."""
DECIMALS = 4
"""Weights are rounded to this many decimals, to keep their file small."""


@dataclass(frozen=True)
class Examples(Rows):
    """Features, and what a network is to tell from them."""

    features: Features
    targets: Floats


@dataclass(frozen=True)
class Shape:
    """The size of a network's hidden layers, and how strongly its weights are pulled to zero."""

    hidden: tuple[int, ...]
    decay: float


@dataclass(frozen=True)
class _Scaling:
    """It gives each feature a mean of 0 and a deviation of 1, as the optimiser needs."""

    mean: Floats
    std: Floats

    @classmethod
    def of(cls, values: Floats) -> "_Scaling":
        sample = values[::SCALE_SAMPLE].astype(float)
        return cls(sample.mean(axis=0), sample.std(axis=0) + LEAST_STD)

    def __call__(self, values: Floats) -> Floats:
        scaled: Floats = values - self.mean.astype(np.float32)
        scaled /= self.std.astype(np.float32)
        return scaled

    def folded_into(self, layer: Layer) -> Layer:
        """Make a layer that does to plain features what `layer` does to scaled ones."""
        weights = layer.weights / self.std[:, None]
        return Layer(weights, layer.bias - self.mean @ weights)


def fit_odds(examples: Examples, shape: Shape) -> Network:
    """Fit a network to the log-odds of boolean targets."""
    scaling = _Scaling.of(examples.features.values)
    inputs = scaling(examples.features.values)
    perceptron = MLPClassifier(**_settings(shape, len(examples)))
    for number, rate in enumerate(RATES):
        perceptron.set_params(learning_rate_init=rate, random_state=number)
        perceptron.fit(inputs, examples.targets)
    return _network(perceptron, scaling, examples.features)


def fit_errors(examples: Examples, shape: Shape) -> Network:
    """Fit a network to the logarithm of a quantile of positive targets."""
    scaling = _Scaling.of(examples.features.values)
    inputs = scaling(examples.features.values)
    logarithms = np.log(examples.targets)
    perceptron = MLPRegressor(**_settings(shape, len(examples)))
    for number, rate in enumerate(RATES):
        wanted = logarithms
        if number >= MEAN_PASSES:
            # This is a Newton step on the quantile's loss: the regressor knows only least squares.
            predicted = perceptron.predict(inputs)
            slope = np.where(logarithms < predicted, QUANTILE - 1, QUANTILE)
            wanted = (predicted + QUANTILE_GAIN * slope).astype(np.float32)
        perceptron.set_params(learning_rate_init=rate, random_state=number)
        perceptron.fit(inputs, wanted)
    return _network(perceptron, scaling, examples.features)


def _settings(shape: Shape, examples: int) -> dict[str, object]:
    """With these, each call of `fit` is one more pass over the examples."""
    return {
        "hidden_layer_sizes": shape.hidden,
        "alpha": shape.decay,
        "batch_size": int(np.clip(examples // FEWEST_BATCHES, 1, LARGEST_BATCH)),
        "max_iter": 1,
        "warm_start": True,
    }


def _network(
    perceptron: MLPClassifier | MLPRegressor, scaling: _Scaling, features: Features
) -> Network:
    first, *others = map(Layer, perceptron.coefs_, perceptron.intercepts_)
    layers = [scaling.folded_into(first), *others]
    return Network(features.widths, [_rounded(layer) for layer in layers])


def _rounded(layer: Layer) -> Layer:
    return Layer(
        layer.weights.round(DECIMALS).astype(np.float32),
        layer.bias.round(DECIMALS).astype(np.float32),
    )


def averaged(networks: list[Network]) -> Network:
    """Set networks of one shape side by side, as one whose output is the mean of theirs."""
    firsts, *middles, lasts = zip(*(network.layers for network in networks), strict=True)
    first = Layer(np.hstack([layer.weights for layer in firsts]), _joined_biases(firsts))
    hidden = [
        Layer(block_diag(*(layer.weights for layer in layers)), _joined_biases(layers))
        for layers in middles
    ]
    last = Layer(
        weights=np.vstack([layer.weights for layer in lasts]) / len(networks),
        bias=np.mean([layer.bias for layer in lasts], axis=0),
    )
    return Network(networks[0].features, [first, *hidden, last])


def _joined_biases(layers: tuple[Layer, ...]) -> Floats:
    return np.concatenate([layer.bias for layer in layers])


def rescaled(network: Network, offset: float, scale: float = 1.0) -> Network:
    """Make a network whose outputs are this one's times `scale`, plus `offset`."""
    *hidden, last = network.layers
    last = Layer(scale * last.weights, scale * last.bias + offset)
    return Network(network.features, [*hidden, _rounded(last)])

"""Random draws, in words that read like the scene that they make."""

from typing import TypeAlias, TypeVar

import numpy as np
from numpy.linalg import norm

from rtloc.arrays import Floats

Random: TypeAlias = np.random.Generator
Option = TypeVar("Option")


def happens(rng: Random, share: float) -> bool:
    return bool(rng.random() < share)


def pick(rng: Random, shares: dict[Option, float]) -> Option:
    """Draw one of the options, each with its share of the cases."""
    options = list(shares)
    return options[rng.choice(len(options), p=list(shares.values()))]


def one_of(rng: Random, *options: Option) -> Option:
    return options[rng.integers(len(options))]


def log_uniform(rng: Random, low: float, high: float) -> float:
    """Draw a number between the two, with each decade as likely as any other."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def decibels(rng: Random, low: float, high: float) -> float:
    """Draw a gain of between this many decibels, as a factor of amplitude."""
    return float(10 ** (rng.uniform(low, high) / 20))


def unit_vectors(rng: Random, count: int) -> Floats:
    """Draw directions in space, (count, 3)."""
    vectors = rng.normal(size=(count, 3))
    units: Floats = vectors / norm(vectors, axis=1, keepdims=True)
    return units

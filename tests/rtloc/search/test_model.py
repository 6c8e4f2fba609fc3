"""The weights, the features that they belong to, and their training."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

from rtloc.errors import RtlocError
from rtloc.search.features import Features
from rtloc.search.model import load_model
from training.examples import Ranked, confidence_examples
from training.searching import search
from training.sounds import RECORDINGS

needs_speech = pytest.mark.skipif(
    not (RECORDINGS.is_dir() and shutil.which("espeak-ng")),
    reason="needs espeak-ng and pocketsphinx-testdata",
)


def zeros_for(network):
    return Features(np.zeros((1, sum(network.features.values())), np.float32), network.features)


def test_weights_for_other_features_are_refused():
    network = load_model().ranking
    features = zeros_for(network)
    assert network(features).shape == (1, 1)
    reordered = Features(features.values, dict(reversed(features.widths.items())))
    with pytest.raises(RtlocError, match="make train"):
        network(reordered)


@needs_speech
def test_the_weights_are_calibrated_for_the_features_as_they_are_computed_now():
    """It fails if a feature keeps its name but changes its meaning."""
    model, confidence, right = load_model(), [], []
    for scene in (layer for room in range(24) for layer in search([99, room], lived_in=0.35)):
        ranked = Ranked.of(scene, model.ranking)
        if len(ranked.heard):
            examples = confidence_examples(ranked, model.precision)
            confidence += list(expit(model.confidence(examples.features)[:, 0]))
            right += list(examples.targets)
    confidence, right = np.array(confidence), np.array(right)
    assert np.mean(confidence[right] > 0.9) > 0.6
    assert np.mean(~right[confidence > 0.9]) < 0.03
    assert np.mean(~right[confidence < 0.5]) > 0.55


def train(rooms, out):
    command = [sys.executable, "-m", "training", "--rooms", str(rooms), "--out", out]
    return subprocess.run(command, capture_output=True, text=True)


@needs_speech
def test_training_writes_weights_that_load(tmp_path):
    assert train(18, tmp_path / "w.json").returncode == 0
    precision = load_model(tmp_path / "w.json").precision
    assert precision.features == load_model().precision.features
    assert precision(zeros_for(precision)).shape == (1, 3)


@needs_speech
def test_too_few_rooms_are_a_one_line_error(tmp_path):
    done = train(0, tmp_path / "w.json")
    (line,) = done.stderr.splitlines()
    assert (done.returncode) == 2
    assert "--rooms" in line
    assert not (tmp_path / "w.json").exists()

"""The weights, the features that they belong to, and their training."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from rtloc.errors import RtlocError
from rtloc.search import evidence
from rtloc.search.model import FEATURES, WEIGHTS, load_model
from training.examples import Led, search
from training.sounds import RECORDINGS

needs_speech = pytest.mark.skipif(
    not (RECORDINGS.is_dir() and shutil.which("espeak-ng")),
    reason="needs espeak-ng and pocketsphinx-testdata",
)


def test_weights_for_other_features_are_refused(tmp_path):
    stored = json.loads(WEIGHTS.read_text())
    assert stored["features"] == FEATURES
    stored["features"].reverse()
    (tmp_path / "w.json").write_text(json.dumps(stored))
    with pytest.raises(RtlocError, match="make train"):
        load_model(tmp_path / "w.json")


@needs_speech
def test_the_weights_are_calibrated_for_the_features_as_they_are_computed_now():
    """It fails if a feature keeps its name but changes its meaning."""
    model, confidence, right = load_model(), [], []
    for scene in filter(None, (search([99, room]) for room in range(30))):
        assert scene.evidence.features.shape[-1] == len(evidence.FEATURES)
        if len((led := Led.of(scene, model.ranking)).features):
            features, labels = led.confidence_examples(model.precision)
            confidence += list(1 / (1 + np.exp(-model.confidence(features)[:, 0])))
            right += list(labels)
    confidence, right = np.array(confidence), np.array(right)
    assert np.mean(confidence[right] > 0.9) > 0.6
    assert np.mean(~right[confidence > 0.9]) < 0.03
    assert np.mean(~right[confidence < 0.5]) > 0.55


@needs_speech
def test_training_writes_weights_that_load(tmp_path):
    command = [sys.executable, "-m", "training", "--rooms", "18", "--out", tmp_path / "w.json"]
    subprocess.run(command, check=True, capture_output=True)
    model = load_model(tmp_path / "w.json")
    assert model.precision(np.zeros((1, len(FEATURES)), np.float32)).shape == (1, 3)

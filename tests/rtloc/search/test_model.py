"""The weights, the features that they belong to, and their training."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from scipy.special import expit

from rtloc.errors import RtlocError
from rtloc.search.features import Features
from rtloc.search.model import WEIGHTS, load_model
from tests.rooms import voice
from training.examples import confidence_examples
from training.library import KINDS, Library
from training.ranked import Ranked
from training.repertoire import Repertoire
from training.scenes import render
from training.searching import search
from training.sounds import RECORDINGS

needs_speech = pytest.mark.skipif(
    not (RECORDINGS.is_dir() and shutil.which("espeak-ng")),
    reason="needs espeak-ng and pocketsphinx-testdata",
)


def zeros_for(network):
    return Features(np.zeros((1, sum(network.features.values())), np.float32), network.features)


def test_weights_for_other_features_are_refused_and_new_features_are_passed_over():
    network = load_model().ranking
    features = zeros_for(network)
    features.values[:] = np.random.default_rng(0).normal(size=features.values.shape)
    with_new_one = Features.of((1,), {"new": 7.0}).beside(features)
    assert network(with_new_one) == network(features)
    with pytest.raises(RtlocError, match="make train"):
        network(features.only(list(features.widths)[1:]))


@needs_speech
def test_the_weights_are_calibrated_for_the_features_as_they_are_computed_now():
    """It fails if a feature keeps its name but changes its meaning."""
    model, confidence, right = load_model(), [], []
    scenes = (render([99, n], Repertoire(Library()), 0.35, is_field=False) for n in range(24))
    for layer in (layer for scene in scenes for layer in search(scene).layers):
        ranked = Ranked.of(layer, model.ranking)
        if len(ranked.heard):
            examples = confidence_examples(ranked, model.precision)
            confidence += list(expit(model.confidence(examples.features)[:, 0]))
            right += list(examples.targets)
    confidence, right = np.array(confidence), np.array(right)
    assert np.mean(confidence[right] > 0.9) > 0.6
    assert np.mean(~right[confidence > 0.9]) < 0.03
    assert np.mean(~right[confidence < 0.5]) > 0.55


def train(folder, rooms, *options):
    paths = ["--store", folder / "store", "--out", folder / "w.json"]
    command = [
        sys.executable,
        "-m",
        "training",
        "--rooms",
        rooms,
        "--held-out",
        3,
        *paths,
        *options,
    ]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


@needs_speech
def test_a_training_resumes_scores_itself_and_leaves_the_shipped_weights(tmp_path, office):
    rng, shipped = np.random.default_rng(0), WEIGHTS.read_bytes()
    for kind in KINDS:
        (tmp_path / "sounds" / kind).mkdir(parents=True)
        soundfile.write(tmp_path / "sounds" / kind / "a.flac", 0.1 * voice(rng, 3, 22050), 22050)
    case = tmp_path / "cases/office/1"
    case.mkdir(parents=True)
    shutil.copy(office.wav, case / "audio.wav")
    shutil.copy(office.config, case / "config.toml")
    rows = [f"{start},{end},{x},{y}" for start, end, (x, y) in office.sounds]
    (case / "truth.csv").write_text("\n".join(["start,end,x,y", *rows]))
    options = ("--sounds", tmp_path / "sounds", "--measured", tmp_path / "cases", "--width", 16)

    failed = train(tmp_path, 0, *options)
    assert failed.returncode == 2
    assert "--rooms" in failed.stderr
    assert not (tmp_path / "w.json").exists()
    done = train(tmp_path, 30, *options)
    assert done.returncode == 0, done.stderr
    assert "3 of 35 scenes are in" in done.stdout
    assert WEIGHTS.read_bytes() == shipped

    made = json.loads((tmp_path / "w.json").read_text())["made"]
    assert (made["rooms"], made["fields"], made["sounds"]) == (30, 2, dict.fromkeys(KINDS, 1))
    precision = load_model(tmp_path / "w.json").precision
    assert precision(zeros_for(precision)).shape == (1, 3)
    shipped_found = re.search(r"measured: office \| 1 \| ([\d.]+) / ", done.stdout)[1]
    assert float(shipped_found) > 90


@needs_speech
@pytest.mark.parametrize(
    ("option", "words"),
    [("--sounds", "holds no sounds"), ("--measured", "holds no cases"), ("--out", "--ship")],
)
def test_a_mistake_is_a_one_line_error(tmp_path, option, words):
    done = train(tmp_path, 10, option, WEIGHTS if option == "--out" else tmp_path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert words in line

"""`rtloc.Node` and `rtloc.locate_audio`, as a Python user calls them."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile

import rtloc as library
from tests.rooms import SPOTS, of_type


def places(messages):
    return np.array([[m.t, m.x, m.y] for m in messages if isinstance(m, library.Position)])


def test_audio_gives_the_typed_messages_of_a_replay(rtloc, office):
    samples, rate = soundfile.read(office.wav, dtype="int16")
    messages = library.locate_audio(samples, rate, office.config)
    replayed = rtloc("replay", office.wav, "-c", office.config).messages
    assert [m.type for m in messages] == [m["type"] for m in replayed]
    wanted = [[m["t"], m["x"], m["y"]] for m in of_type(replayed, "position")]
    assert places(messages) == pytest.approx(np.array(wanted), abs=1e-5)
    assert isinstance(messages[-1], library.Status)
    assert all(0.5 < m.confidence <= 1 for m in messages if isinstance(m, library.Position))


def test_a_node_takes_pieces_of_any_length_and_tables_with_arrays(office):
    node = library.Node(office.tables(array={"mics": office.xyz}), office.rate)
    cuts = np.sort(np.random.default_rng(0).integers(len(office.audio), size=90))
    pieces = np.split(office.audio.astype(float), [0, 1, *cuts])
    messages = [message for piece in pieces for message in node.push(piece)] + node.finish()
    whole = library.locate_audio(office.audio, office.rate, str(office.config))
    assert places(messages) == pytest.approx(places(whole), abs=1e-5)
    assert places(messages)[0, 1:] == pytest.approx(SPOTS[0], abs=0.02)
    assert node.finish() == []
    with pytest.raises(library.RtlocError, match="finished"):
        node.push(office.audio)


@pytest.mark.parametrize(
    ("samples", "rate", "config", "words"),
    [
        (np.zeros((3, 8000)), 8000, "paper", r"\(samples, channels\)"),
        (np.zeros(8000), 8000, "paper", r"\(samples, channels\)"),
        (np.zeros((8000, 4)), 16000, "respeaker-usb-v2", "5 channels"),
        (np.full((8000, 3), np.nan), 8000, "paper", "NaN"),
        (np.zeros((8000, 3)), 16, "paper", "sample rate"),
        (np.zeros((8000, 3)), 8000, "papre", "paper"),
        (np.zeros((8000, 3)), 8000, {"array": {}}, "array.mics"),
        (np.zeros((8000, 3)), 8000, [[0, 0], [1, 0], [0, 1]], "dict"),
    ],
)
def test_a_mistake_is_explained(samples, rate, config, words):
    with pytest.raises(library.RtlocError, match=words):
        library.locate_audio(samples, rate, config)


def test_importing_the_package_imports_nothing_heavy():
    script = "import sys, rtloc; print({'numpy', 'pydantic', 'zmq'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"

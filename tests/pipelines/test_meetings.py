"""From a recording of real voices to a camera's angles and a table of turns."""

import csv
import json
import logging
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from pipelines.sinks.events import EVENTS, TURNS, EventFile
from rtloc.config.files import config_of
from rtloc.speech import silero
from tests.conftest import write_config
from tests.rooms import HEIGHT, SPOTS, TRIANGLE, Scene, call, clap, in_the_open, listen, of_type
from tests.rtloc.solvers.test_locate import BOARD
from training.sounds import SPEECH_RATE, recorded_speech

SEATS = {"=anna": SPOTS[1], 'Bé, "Ben"': SPOTS[2]}
CAMERA = {"at": [0.2, 2.5, 1.9], "heading": 10}
OPEN = {"array": {"mics": TRIANGLE}, "medium": {"speed": 343}}


def spoken(number, seconds=2.5):
    sentences = [wave for wave in recorded_speech() if len(wave) > seconds * SPEECH_RATE]
    wave = sentences[number][: int(seconds * SPEECH_RATE)]
    return wave / wave.std()


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def meeting(tmp_path_factory):
    """Two people talk, something rattles for a second, and the first talks again."""
    scene, (anna, ben) = Scene(), SEATS.values()
    scene.play(spoken(0), anna, 0.5).play(spoken(1), ben, 3.5).play(spoken(2), anna, 8.5)
    for start in np.arange(6.5, 7.5, 0.1):
        scene.play(clap(scene.rng, scene.rate), SPOTS[3], start)
    zones = {
        name: [np.subtract(at, 0.4).tolist(), np.add(at, 0.4).tolist()]
        for name, at in SEATS.items()
    }
    folder = tmp_path_factory.mktemp("meeting")
    scene.config = write_config(folder / "c.toml", scene.tables(zones=zones, views={"cam": CAMERA}))
    scene.wav = folder / "meeting.wav"
    soundfile.write(scene.wav, scene.audio, scene.rate)
    return scene


def test_a_meeting_gives_its_turns_and_the_cameras_angles(rtloc, meeting):
    told = rtloc("replay", meeting.wav, "-c", meeting.config, "--turns", "t.csv").messages
    anna, ben = SEATS
    turns = of_type(told, "turn")
    assert [turn["zone"] for turn in turns] == [anna, ben, anna]
    assert [turn["start"] for turn in turns] == pytest.approx([0.5, 3.5, 8.5], abs=0.3)
    assert [turn["duration"] for turn in turns] == pytest.approx([2.5] * 3, abs=0.5)
    assert turns[0]["source"] == turns[2]["source"] != turns[1]["source"]
    assert [row["zone"] for row in table("t.csv")] == [f"'{anna}", ben, f"'{anna}"]

    for leader in (m for m in of_type(told, "source") if m["leading"]):
        east, north = np.subtract(SEATS[leader["zone"]], CAMERA["at"][:2])
        pan = np.degrees(np.arctan2(north, east)) - CAMERA["heading"]
        tilt = np.degrees(np.arctan2(HEIGHT - CAMERA["at"][2], np.hypot(east, north)))
        aim = leader["views"]["cam"]
        assert (aim["pan"], aim["tilt"]) == pytest.approx((pan, tilt), abs=2.5)
    for event in of_type(told, "event"):
        assert (event["speech"] > 0.5) == (event["zone"] is not None)


def test_a_folder_gives_one_table_of_turns_also_when_it_is_resumed(rtloc, meeting):
    Path("card").mkdir()
    command = ("replay", "card", "-c", meeting.config, "--turns", "t.csv", "--jobs", 1)
    for count, name in enumerate(("monday.wav", "tuesday.wav"), start=1):
        soundfile.write(f"card/{name}", meeting.audio[: 3 * meeting.rate], meeting.rate)
        assert rtloc(*command).status == 0
        assert [row["recording"] for row in table("t.csv")] == ["monday", "tuesday"][:count]


def test_turns_never_overwrite_another_file_of_the_run(rtloc, meeting):
    replay = ("replay", meeting.wav, "-c", meeting.config)
    assert rtloc(*replay, "--turns", meeting.wav).is_error(meeting.wav.name)
    assert rtloc(*replay, "--turns", "a.csv", "--events", "a.csv").is_error("a.csv")


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.geojson"])
def test_a_live_file_of_turns_is_added_to_and_one_of_events_is_moved_aside(tmp_path, name):
    def add(listing, start):
        file = EventFile(tmp_path / name, append=True, listing=listing)
        file.send([{"type": listing.type, "node": "n", "start": start, "lat": 50.0, "lon": 8.0}])
        file.close()

    add(EVENTS, 101.5)
    add(TURNS, 202.5)
    add(TURNS, 303.5)
    texts = {path.name == name: path.read_text() for path in tmp_path.iterdir()}
    assert [start in texts[True] for start in ("101.5", "202.5", "303.5")] == [False, True, True]
    assert "101.5" in texts[False]
    if name.endswith("geojson"):
        assert len(json.loads(texts[True])["features"]) == 2


def test_a_table_of_events_without_sources_is_continued_with_its_own_columns(tmp_path):
    columns = [*EVENTS.first_columns, "steady", "label", "clip", "mark_start", "mark_end"]
    (tmp_path / "e.csv").write_text(",".join(columns) + "\n")
    file = EventFile(tmp_path / "e.csv", append=True)
    file.send([{"type": "event", "node": "n", "source": 3}])
    file.close()
    assert [list(row) for row in table(tmp_path / "e.csv")] == [columns]


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 96000])
def test_speech_is_told_from_noise_at_any_rate_however_quiet(rate):
    talk = 0.02 * resample_poly(spoken(3, 1.5), rate, SPEECH_RATE)
    noise = call(np.random.default_rng(0), rate, (300, 3500), seconds=1)
    audio = in_the_open(TRIANGLE, [(talk, SPOTS[0], 0.3), (noise, SPOTS[1], 2)], 3.3, rate)
    told = listen(0.02 * audio, rate, OPEN)
    talker, noisy = {m["id"]: m["speech"] for m in of_type(told, "source")}.values()
    assert talker > 0.7
    assert noisy < 0.3
    assert len(of_type(told, "turn")) == 1


def test_the_speech_model_rests_while_nothing_is_heard(monkeypatch):
    judged = silero.Silero.__call__
    calls = []
    monkeypatch.setattr(silero.Silero, "__call__", lambda *args: calls.append(1) or judged(*args))
    listen(in_the_open(TRIANGLE, [(0.02 * spoken(3, 1), SPOTS[0], 8)], 16), 16000, OPEN)
    assert 20 < len(calls) < 1.6 * silero.RATE / silero.FRAME


def test_without_the_model_speech_is_nil_and_the_node_says_once_how_to_get_it(
    monkeypatch, caplog, meeting
):
    monkeypatch.setattr(silero, "PACKAGE", "not-installed")
    with caplog.at_level(logging.INFO, "rtloc"):
        told = meeting.messages()
    assert {m["speech"] for m in of_type(told, "source", "turn", "event")} == {None}
    assert len(of_type(told, "turn")) >= 3
    assert caplog.text.count("pip install --no-deps silero-vad") == 1


def test_a_model_is_found_beside_its_configuration_and_a_bad_one_is_named(rtloc, meeting):
    Path("site").mkdir()
    config = write_config(Path("site/c.toml"), meeting.tables(speech={"model": "vad.onnx"}))
    replay = ("replay", meeting.wav, "-c", config)
    assert rtloc(*replay).is_error("vad.onnx", "speech.model")
    Path("site/vad.onnx").write_text("<html>")
    assert rtloc(*replay).is_error("vad.onnx", "Silero")
    Path("site/vad.onnx").write_bytes(silero.model_path(config_of(OPEN)).read_bytes())
    assert len(of_type(rtloc(*replay).messages, "turn")) == 3


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"zones": {"table": [[-1, -1], [1, 1]]}}, "inside the zone 'table'"),
        ({"source": {"ignore": [[[-1, -1], [1, 1]]]}}, "source.ignore"),
    ],
)
def test_a_board_inside_a_shape_says_so_and_still_hears(caplog, tables, words):
    audio = in_the_open(BOARD, [(0.05 * spoken(0, 1), (2, 1), 0.3)], 1.6)
    told = listen(audio, 16000, {"array": {"mics": np.array(BOARD).tolist()}} | tables)
    assert caplog.text.count(words) == 1
    assert {(m["zone"], m["x"], m["views"]) for m in of_type(told, "source")} == {(None,) * 3}

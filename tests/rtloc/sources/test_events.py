"""One event for each sound."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from pipelines.sinks.events import EventFile
from rtloc.sources.events import LONGEST
from tests.conftest import write_config
from tests.rooms import SPOTS, TRIANGLE, Scene, clap, free_field, listen, mahalanobis, of_type


def bangs(mics, places, starts, rate, seconds):
    rng, audio = np.random.default_rng(0), 0
    for place, start in zip(places, starts, strict=True):
        sound, bang = np.zeros(round(seconds * rate)), clap(rng, rate)
        sound[round(start * rate) :][: len(bang)] = bang
        audio += free_field(sound, mics, place, rate)
    return 0.03 * (audio + rng.normal(0, 0.01, audio.shape))


@pytest.mark.parametrize("width", [0.7, 5, 60, 500])
def test_each_bang_has_its_place_and_the_moment_that_it_went_off(width):
    mics = width * np.array([[0, 0], [1, 0], [1.1, 1], [0, 0.9]])
    places = width * np.array([[0.3, 0.2], [0.7, 0.6], [0.7, 0.6], [0.2, 0.7]])
    starts = 0.5 + np.array([0, 0.3, 0.6, 0.9]) + width / 80 * np.array([0, 1, 1, 2])
    audio = bangs(mics, places, starts, 8000, starts[-1] + 1 + width / 100)
    tables = {"array": {"mics": mics.tolist()}, "medium": {"speed": 343}}
    messages = listen(audio, 8000, tables)
    events = sorted(of_type(messages, "event"), key=lambda event: event["start"])
    assert [event["start"] for event in events] == pytest.approx(starts, abs=0.01)
    assert np.array([[e["x"], e["y"]] for e in events]) == pytest.approx(places, abs=0.03)
    assert all(event["duration"] < 0.05 < event["t"] - event["start"] for event in events)
    assert (np.diff([message["t"] for message in messages]) >= 0).all()


def test_claps_in_a_room_are_apart_from_two_places_and_from_one():
    scene, spots = Scene(rt60=0.4, snr=25), [*SPOTS, SPOTS[-1]]
    for turn, spot in enumerate(spots):
        scene.play(clap(scene.rng, scene.rate), spot, 0.5 + 0.3 * turn)
    events = sorted(of_type(scene.messages(), "event"), key=lambda event: event["start"])
    assert [e["start"] for e in events] == pytest.approx([s[0] for s in scene.sounds], abs=0.01)
    assert np.array([[e["x"], e["y"]] for e in events]) == pytest.approx(np.array(spots), abs=0.01)


def test_many_fixes_do_not_average_the_survey_away(office):
    rough = np.c_[np.add(TRIANGLE, [[0.02, -0.02], [-0.02, 0], [0.01, 0.02]]), office.xyz[:, 2]]
    messages = office.messages(array={"mics": rough.tolist(), "position_std": 0.02})
    events, fixes = of_type(messages, "event"), of_type(messages, "position")
    assert sum(event["fixes"] for event in events) == len(fixes)
    assert min(np.trace(e["cov"]) for e in events) >= min(np.trace(f["cov"]) for f in fixes)
    errors = office.errors([event | {"t": event["start"]} for event in events])
    assert mahalanobis(errors, events).max() < 6


def test_an_endless_sound_is_cut_and_has_its_level():
    noise = np.random.default_rng(0).normal(0, 0.1, 8000 * 25)
    audio = free_field(noise, TRIANGLE, SPOTS[0], 8000)
    events = of_type(listen(audio, 8000, Scene().tables()), "event")
    assert [event["duration"] for event in events] == pytest.approx([LONGEST, LONGEST, 5], abs=0.5)
    assert [event["level"] for event in events] == pytest.approx([-16] * 3, abs=3)


def test_a_board_gives_events_with_a_bearing():
    board = [[0.032, 0], [0, 0.032], [-0.032, 0], [0, -0.032]]
    audio = bangs(board, [[3.43, 0]], [0.5], 16000, 1)
    (event,) = of_type(listen(audio, 16000, {"array": {"mics": board}}), "event")
    assert (event["x"], event["start"]) == (None, pytest.approx(0.51, abs=0.005))
    assert abs((event["bearing"] + 180) % 360 - 180) < 1


def test_events_are_written_as_a_table_and_as_a_map(rtloc, tmp_path):
    mics = np.array([[0, 0], [40, 0], [40, 40], [0, 40]])
    soundfile.write("a.wav", bangs(mics, [[10, 25]] * 2, [0.5, 2], 8000, 3), 8000)
    degrees = np.array([-33.9, 151.2]) + mics[:, ::-1] / [110920.6, 92493.0]
    array = {"lat_lon": degrees.tolist(), "position_std": 0.1}
    config = write_config(tmp_path / "c.toml", {"name": "=site", "array": array})
    for name in ("e.csv", "e.geojson"):
        assert rtloc("replay", "a.wav", "-c", config, "--events", name).err == ""
    rows = list(csv.DictReader(Path("e.csv").read_text().splitlines()))
    assert [(row["node"], round(float(row["start"]), 1)) for row in rows] == [
        ("'=site", 0.5),
        ("'=site", 2),
    ]
    features = json.loads(Path("e.geojson").read_text())["features"]
    place = [151.2 + 10 / 92493.0, -33.9 + 25 / 110920.6]
    assert [f["geometry"]["coordinates"] for f in features] == [pytest.approx(place, abs=1e-6)] * 2

    again = EventFile(Path("e.geojson"), append=True)
    again.send([features[0]["properties"] | {"type": "event"}])
    assert len(json.loads(Path("e.geojson").read_text())["features"]) == 3
    again.close()

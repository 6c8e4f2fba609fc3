"""What 42ecf3c, df056fc and 6006fc3 offered still works, and their files keep their meaning."""

import csv
import inspect
import json
import os
import pkgutil
import shutil
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import soundfile
import typer.main

from pipelines.cli.main import app
from pipelines.sinks.events import EventFile
from rtloc.config.files import load_config
from rtloc.messages.wire import typed
from tests.conftest import read_log
from tests.rooms import of_type

RELEASED = Path(__file__).with_name("released")
SECOND = RELEASED / "df056fc"
THIRD = RELEASED / "6006fc3"
INTERFACES = [json.loads((at / "interface.json").read_text()) for at in (RELEASED, SECOND, THIRD)]
FIELD = (
    "replay",
    SECOND / "20260512_053000.flac",
    "-c",
    SECOND / "field.toml",
    "--timezone",
    "UTC",
)
TAKE = ("replay", RELEASED / "take.wav", "-c", RELEASED / "calibrated.toml")
SOLVE = ("solve", RELEASED / "delays.csv", "-c", "paper", "--sigma", 0.005)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_holds(new, old):
    """`new` has all that `old` has, and may have more keys."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-6, abs=1e-12) if type(old) is float else old)


def of_all(part):
    return [item for interface in INTERFACES for item in interface[part].items()]


@pytest.mark.parametrize(("name", "released"), of_all("names"))
def test_an_exported_name_takes_the_arguments_that_it_took(name, released):
    package, _, own = name.partition(".")
    assert own in pkgutil.resolve_name(package).__all__
    exported = pkgutil.resolve_name(name)
    if not released:
        assert issubclass(exported, Exception)
        return
    now = {
        p.name: [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(exported).parameters.values()
    }
    assert [now[argument[0]] for argument in released] == released
    by_place = [argument for argument in released if argument[1] != "KEYWORD_ONLY"]
    assert list(now.values())[: len(by_place)] == by_place
    assert all(default for *_, default in (a for a in now.values() if a not in released))


def test_the_commands_keep_their_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in of_all("commands"):
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts}


@pytest.mark.parametrize("preset", sorted({name for one in INTERFACES for name in one["presets"]}))
def test_a_preset_loads_and_has_every_key(preset):
    tables = load_config(preset).model_dump()
    for table, _, key in (key.partition(".") for one in INTERFACES for key in one["keys"]):
        assert key in tables[table] if key else table in tables


def test_a_recording_with_gaps_and_a_calibrated_configuration_give_the_same_run(rtloc):
    new, old = rtloc(*TAKE).messages, read_log(RELEASED / "log.jsonl")
    for was in old:
        assert all(set(was) <= set(message) for message in of_type(new, was["type"]))
    fixes = of_type(new, "position")
    assert {fix["t"] > 3.5 for fix in fixes} == {False, True}
    for fix in fixes:
        assert (fix["x"], fix["y"], fix["z"]) == pytest.approx((1.3, 0.6, 1.2), abs=0.005)
        assert fix["timestamp"] - fix["t"] == pytest.approx(1.75e9, abs=1e-3)
    for key in ("node", "state", "t", "mics", "region", "dropped_samples"):
        assert new[-1][key] == old[-1][key]


@pytest.mark.parametrize(
    "name",
    [
        "log.jsonl",
        "board.jsonl",
        "df056fc/log.jsonl",
        "df056fc/fused.jsonl",
        "6006fc3/logs/20260512_053000.jsonl",
    ],
)
def test_a_log_is_read_whole_and_plotted(rtloc, name):
    for message in read_log(RELEASED / name):
        assert_holds(asdict(typed(message)), message)
    result = rtloc("plot", RELEASED / name, "--out", "log.png")
    assert result.status == 0
    assert "warning" not in result.err


def test_the_fuser_passes_on_the_positions_of_a_log(rtloc):
    fixes = of_type(rtloc("fuse", RELEASED / "log.jsonl").messages, "position")
    assert {(round(fix["x"], 1), round(fix["y"], 1)) for fix in fixes} == {(1.3, 0.6)}


def test_solve_gives_what_it_gave(rtloc):
    assert_holds(rtloc(*SOLVE).messages, read_log(RELEASED / "solved.jsonl"))


@pytest.mark.parametrize(("command", "name"), [(TAKE, "log.csv"), (SOLVE, "solved.csv")])
def test_a_table_begins_with_the_columns_that_it_had(rtloc, command, name):
    rtloc(*command, "--out", name)
    old, new = (list(rows_of(path)[0]) for path in (RELEASED / name, Path(name)))
    assert new[: len(old)] == old


def test_a_live_table_is_continued(with_card, tmp_path):
    shutil.copy(RELEASED / "log.csv", tmp_path)
    options = ("--out", "log.csv", "--duration", 0.2, "--publish", "tcp://127.0.0.1:*")
    assert with_card({}, "live", "-c", RELEASED / "calibrated.toml", *options).wait() == 0
    assert (tmp_path / "log.csv").read_bytes().startswith((RELEASED / "log.csv").read_bytes())


def test_events_keep_their_columns_and_their_meaning(rtloc):
    for name in ("events.csv", "events.geojson"):
        assert rtloc(*FIELD, "--events", name).status == 0
    old, new = rows_of(SECOND / "events.csv"), rows_of(Path("events.csv"))
    assert list(new[0])[: len(old[0])] == list(old[0])
    for was, row in zip(old, new, strict=True):
        for key in ("start_timestamp", "x", "y"):
            assert float(row[key]) == pytest.approx(float(was[key]), abs=0.02)
    maps = [json.loads((at / "events.geojson").read_text())["features"] for at in (SECOND, Path())]
    for was, feature in zip(*maps, strict=True):
        assert set(was["properties"]) <= set(feature["properties"])
        place = was["geometry"]["coordinates"]
        assert feature["geometry"]["coordinates"] == pytest.approx(place, abs=1e-6)


@pytest.mark.parametrize("name", ["events.csv", "events.geojson"])
def test_a_live_file_of_events_is_continued(tmp_path, name):
    path, old = Path(shutil.copy(SECOND / name, tmp_path)), (SECOND / name).read_bytes()
    with closing(EventFile(path, append=True)) as file:
        file.send(read_log(SECOND / "log.jsonl"))
    assert path.read_bytes().startswith(old.removesuffix(b"\n]}\n"))
    if name.endswith(".csv"):
        assert rows_of(path) == 2 * rows_of(SECOND / name)
    else:
        assert len(json.loads(path.read_text())["features"]) == 2 * len(json.loads(old)["features"])


def test_a_fused_log_can_be_fused_again(rtloc):
    fixes = of_type(rtloc("fuse", SECOND / "fused.jsonl", "--name", "again").messages, "position")
    assert {(round(fix["x"], 1), round(fix["y"], 1)) for fix in fixes} == {(3, 2)}


@pytest.fixture
def third(rtloc):
    """Copy what 6006fc3 left, and give the replay that wrote it. Git keeps no file's date."""
    shutil.copytree(THIRD, ".", dirs_exist_ok=True)
    written = int(Path("card.mtime_ns").read_text())
    os.utime("card/20260512_053000.flac", ns=(written, written))
    options = (
        "--timezone",
        "UTC",
        "--detections",
        "labels.csv",
        "--out",
        "logs",
        "--clips",
        "clips",
    )
    return lambda: rtloc("replay", "card", "-c", "surveyed.toml", *options, "--events", "new.csv")


def assert_events_as_they_were():
    old, new = rows_of(THIRD / "events.csv"), rows_of(Path("new.csv"))
    assert list(new[0])[: len(old[0])] == list(old[0])
    for was, row in zip(old, new, strict=True):
        for key in ("node", "recording", "label", "mark_start", "mark_end"):
            assert row[key] == was[key]
        for key in ("start_timestamp", "x", "y"):
            assert float(row[key]) == pytest.approx(float(was[key]), abs=0.02)
        clip, rate = soundfile.read(row["clip"])
        assert len(clip) / rate == pytest.approx(
            soundfile.info(THIRD / was["clip"]).duration, abs=0.02
        )


def test_a_folders_log_still_counts_as_done_and_gives_its_events_and_clips(third):
    assert "0 replayed, 1 done before" in third().err
    assert_events_as_they_were()


def test_a_surveyed_configuration_and_a_table_of_labels_give_the_same_events_anew(third):
    shutil.rmtree("logs")
    shutil.rmtree("clips")
    assert "1 replayed" in third().err
    assert_events_as_they_were()


def test_a_table_of_snaps_gives_the_survey_that_it_gave(rtloc):
    assert (
        rtloc("survey", THIRD / "snaps.csv", "-c", THIRD / "guess.toml", "--out", "s.toml").status
        == 0
    )
    old, new = (load_config(str(path)) for path in (THIRD / "surveyed.toml", "s.toml"))
    assert np.array(new.mics) == pytest.approx(np.array(old.mics), abs=0.005)

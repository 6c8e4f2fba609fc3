"""A card gives no stale, partial or misread result."""

import csv
import json
import os
import signal
import struct
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile

from pipelines.sinks.events import EventFile
from pipelines.sources.folders.cards import takes_below
from pipelines.sources.folders.files import File, pause_between
from pipelines.sources.start_times import start_of
from rtloc.config.files import config_of
from tests.conftest import read_log, until, write_config
from tests.rooms import call, in_the_open, listen, of_type

RATE = 8000
MICS = [[0, 0], [4, 0], [0, 3]]
TABLES = {"array": {"mics": MICS}, "medium": {"speed": 343}}


def heard(place=(1, 1), seconds=1):
    sound = call(np.random.default_rng(2), RATE, (300, 3500))
    return in_the_open(MICS, [(sound, place, 0.2)], seconds, RATE)


def write(name, audio):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(os.fsencode(name), audio, RATE, format=Path(name).suffix[1:])


@pytest.fixture
def replay(rtloc):
    write_config(Path("c.toml"), TABLES)

    def run(*more):
        result = rtloc("replay", "card", "-c", "c.toml", "--events", "e.csv", "--jobs", 1, *more)
        rows = csv.DictReader(Path("e.csv").read_text().splitlines())
        result.places = {r["recording"]: (round(float(r["x"])), round(float(r["y"]))) for r in rows}
        return result

    return run


def understood(folder, files):
    """`files` gives each name its channels, with 0 for a file that is damaged."""
    for name, channels in files.items():
        write(folder / name, np.zeros((RATE, channels or 1)))
        if not channels:
            (folder / name).write_bytes(b"RIFF")
    found = [takes for _, takes in takes_below(folder, config_of(TABLES), None)]
    names = [
        [path.relative_to(folder).as_posix() for path in take.paths]
        for takes in found
        for take in takes.takes
    ]
    return names, " ".join(refusal for takes in found for refusal in takes.refusals)


def test_only_the_same_work_is_done_before_and_no_other_log_is_lost(replay):
    name = "20260301_221500"
    write(f"card/{name}.wav", heard((1, 1)))
    replay("--timezone", "UTC")
    assert "1 done before" in replay("--timezone", "UTC").err
    again = replay("--timezone", "UTC-5")
    assert "1 replayed" in again.err
    assert "warning" not in again.err

    write(f"card/{name}.wav", heard((2, 1)))
    other = replay("--timezone", "UTC-5")
    assert (other.places) == {name: (2, 1)}
    assert "other audio" in other.err
    assert round(of_type(read_log(Path(f"card/{name}.jsonl.bak")), "event")[0]["x"]) == 1


def test_a_log_without_a_record_is_made_again_and_kept(replay, rtloc):
    write("card/a.wav", heard())
    rtloc("replay", "card/a.wav", "-c", "c.toml", "--out", "card/a.jsonl")
    old = Path("card/a.jsonl").read_bytes()
    assert "kept as" in replay().err
    assert Path("card/a.jsonl.bak").read_bytes() == old


def test_every_recording_is_replayed_or_named(replay):
    write(os.fsdecode(b"card/h\xf6he.flac"), heard())
    write("card/X_7.wav", heard((2, 1)))
    write("card/X_7_part1.wav", heard())
    write("card/X_7_part2.wav", heard(seconds=0.8))
    Path("card/film.xyz").write_bytes(b"\0\0\0\x18ftypmp42" + bytes(99))
    Path("card/notes.txt").write_text("RIFF is a word here")
    wav = Path("card/X_7.wav").read_bytes()
    Path("card/zero.wav").write_bytes(wav[:24] + struct.pack("<I", 0) + wav[28:])
    result = replay("--timezone", "UTC")
    assert result.places == {"höhe": (1, 1), "X_7": (2, 1), "X_7_part1": (1, 1)}
    for words in ("film.xyz is M4A", "zero.wav has a damaged header", "--timezone does nothing"):
        assert words in result.err
    assert (result.status) == 2
    assert "notes" not in result.err


@pytest.mark.parametrize(
    ("files", "takes", "words"),
    [
        ({"a_Tr1.wav": 1, "a_Tr34.wav": 2}, [["a_Tr1.wav", "a_Tr34.wav"]], ""),
        ({"a_Tr5.wav": 1, "a_Tr34.wav": 2}, [["a_Tr34.wav", "a_Tr5.wav"]], ""),
        ({"a_Tr1_2.wav": 2, "a_Tr3.wav": 1}, [["a_Tr1_2.wav", "a_Tr3.wav"]], ""),
        ({"a-1.wav": 0, "a-2.wav": 1, "a-3.wav": 1, "a-4.wav": 1}, [], "a-1.wav cannot be read"),
        ({"a_ch1.wav": 1, "a_ch1.flac": 1, "a_ch2.wav": 1}, [], "twice"),
        ({"a_ch1.wav": 1, "a_ch3.wav": 2, "b_ch2.wav": 1}, [], "lack track 2"),
        ({f"L/20260301_22{n}000.wav": 1 for n in range(3)}, [], "one after another"),
    ],
)
def test_no_track_moves_into_another_place(tmp_path, files, takes, words):
    found, refusals = understood(tmp_path, files)
    assert (found) == takes
    assert words in refusals


def test_loggers_are_matched_by_their_starts_in_the_order_of_their_folders(tmp_path):
    def card(logger, *hours):
        return [f"site/L{logger}/Data/S{20 - logger}_20260301_{hour}0000.wav" for hour in hours]

    files = card(10, 21, 22) + card(2, 21, 22) + card(9, 22)
    takes, refusals = understood(tmp_path, dict.fromkeys(files, 1))
    assert takes == [card(2, 22) + card(9, 22) + card(10, 22)]
    assert "L9 has no readable recording" in refusals


@pytest.mark.parametrize(
    ("name", "moment"),
    [
        ("5146.190704213005", "2019-07-04T21:30:05"),
        ("AMAR613.1.20190704T213005Z", "2019-07-04T21:30:05+00:00"),
        ("S1_20190704T213005.250000-0430_rec", "2019-07-04T21:30:05.250-04:30"),
        ("SWIFT_20190704_213005_-0400", "2019-07-04T21:30:05-04:00"),
        ("20190704_213005_+13-090", "2019-07-04T21:30:05"),
        ("SM3_20190704$213005", "2019-07-04T21:30:05"),
        ("channelA_2019-07-04_21-30-05", "2019-07-04T21:30:05"),
        ("OWL_2019-07-04_T21-30-05", "2019-07-04T21:30:05"),
        ("UA_213005_20190704", "2019-07-04T21:30:05"),
        ("AU1_190704_213005", "2019-07-04T21:30:05"),
        ("5D1E6FDD", "2019-07-04T21:30:05+00:00"),
        ("ZOOM0001", None),
        ("55555555", None),
    ],
)
def test_a_start_is_read_from_a_name(name, moment):
    start = start_of({}, name, RATE)
    assert (start and start.moment) == (moment and datetime.fromisoformat(moment))


def test_a_zone_with_one_digit_is_read_and_a_timecode_hides_no_pause():
    guano = start_of({b"guan": b"Timestamp: 2025-01-02 03:04:05+9:30\n"}, "a", RATE)
    assert guano.moment == datetime.fromisoformat("2025-01-02T03:04:05+09:30")

    def file(clock, seconds):
        bext = bytes(320) + b"2025-01-02" + clock + struct.pack("<Q", seconds * RATE)
        return (File(Path("a"), RATE, 3, 10 * RATE, start_of({b"bext": bext}, "a", RATE)),)

    assert pause_between(file(b"14:00:00", 0), file(b"14:00:10", 10)) == 0
    assert pause_between(file(b"14:00:00", 0), file(b"14:05:10", 10)) == 300


def test_each_call_in_a_wide_array_is_one_event():
    rng, mics = np.random.default_rng(8), [[0, 0], [36, 0], [36, 28], [0, 28]]
    starts = 0.5 + 0.937 * np.arange(20)
    fading = np.exp(-np.arange(1600) / 200)
    sounds = [(call(rng, RATE, (800, 3500), 0.2) * fading, (11, 9), start) for start in starts]
    tables = TABLES | {"array": {"mics": mics}}
    events = of_type(listen(in_the_open(mics, sounds, 20, RATE), RATE, tables), "event")
    assert [event["start"] for event in events] == pytest.approx(starts, abs=0.02)


@pytest.mark.parametrize("suffix", ["csv", "json", "jsonl"])
def test_two_live_commands_share_a_file_of_events_in_the_format_of_its_name(tmp_path, suffix):
    path = tmp_path / f"e.{suffix}"
    files = [EventFile(path, append=True), EventFile(path, append=True)]
    for number in range(4):
        files[number % 2].send([{"type": "event", "node": str(number)}])
    for file in files:
        file.close()
    read = {
        "csv": lambda text: csv.DictReader(text.splitlines()),
        "json": lambda text: [feature["properties"] for feature in json.loads(text)["features"]],
        "jsonl": lambda text: map(json.loads, text.splitlines()),
    }
    assert [row["node"] for row in read[suffix](path.read_text())] == list("0123")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--events", "nowhere/e.csv"), "no folder"),
        (("--events", "e.xlsx"), "e.csv"),
        (("--out", "o.geojson"), "--events"),
    ],
)
def test_a_bad_output_is_found_before_any_work(rtloc, options, words):
    write("card/a.wav", heard())
    assert rtloc("replay", "card", "-c", "paper", *options).is_error(words)
    assert not Path("card/a.jsonl").exists()


def test_events_are_whole_though_the_reader_of_the_messages_leaves(spawn, office, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    node = spawn("replay", office.wav, "-c", office.config, "--events", "e.csv", stdout=writer)
    os.close(writer)
    assert (node.wait(), node.stderr.read()) == (0, "")
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert float(rows[-1]["start"]) > 2.5


def workers_of(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    children = [pid for task in tasks for pid in (task / "children").read_text().split()]
    return [int(p) for p in children if b"spawn_main" in Path(f"/proc/{p}/cmdline").read_bytes()]


def is_running(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


def test_a_killed_worker_costs_one_take_and_no_worker_outlives_the_command(spawn, tmp_path):
    for name in "abc":
        write(tmp_path / f"card/{name}.wav", np.tile(heard(), (40, 1)))
    command = spawn("replay", "card", "-c", write_config(tmp_path / "c.toml", TABLES), "--jobs", 1)
    until(lambda: list(tmp_path.glob("card/.a.*.partial")))
    os.kill(*workers_of(command), signal.SIGKILL)
    until((tmp_path / "card/b.jsonl").exists)
    (worker,) = workers_of(command)
    command.kill()
    until(lambda: not is_running(worker))
    assert "a.wav: its worker was killed" in command.stderr.read()


def test_a_cluster_without_workers_is_named_and_so_is_its_loss(spawn, tmp_path):
    from distributed import LocalCluster

    write(tmp_path / "card/a.wav", heard())
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=0, **local) as cluster:
        command = spawn("replay", "card", "-c", "paper", "--scheduler", cluster.scheduler_address)
        assert "has no workers" in command.stderr.readline()
    said = command.stderr.read()
    assert (command.wait()) == 1
    assert "is gone" in said
    assert "Traceback" not in said

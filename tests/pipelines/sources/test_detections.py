"""Other programs' tables, and the events that they give."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pipelines.sources.marks.reading import read_detections
from rtloc.errors import InputError
from rtloc.fixes.marks import Mark, one_for_each_sound
from tests.conftest import write_config
from tests.rooms import call, in_the_open

RATE = 16000
MICS = [[0, 0], [22, 0], [22, 26], [0, 26]]
BIRDS = {"=tit": ((4500, 7000), (6, 17)), "dove": ((1200, 2800), (16, 8))}
RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"
BIRDNET = "Start (s),End (s),Scientific name,Common name,Confidence,File\n"
TABLES = {
    f"{RAVEN}\tPeak Freq (Hz)\tWho\n1\tWaveform 1\t2\t1.5\t2\t0\t900\t\ttotal\n"
    "1\tSpectrogram 1\t2\t1.5\t2\t0\t900\t500\ttotal\n": Mark(1.5, 2, None, 900, "total", 1),
    f"{RAVEN}\tCommon Name\n1\tSpectrogram 1\t1\t0\t3\t150\t12000\tnocall\n": None,
    '1,5\t2,0\t"owl, far\r\n\\\t-1.000000\t900.5\r\n': Mark(1.5, 2, None, 900.5, '"owl, far'),
    '"1"\t"2"\t"saved ""again"""\n': Mark(1, 2, label='saved "again"'),
    "4.25\t4.25\t\n": Mark(4.25, 4.25),
    "0.0\t3.0\tStrix aluco, Tawny Owl\t0.91\n": Mark(0, 3, label="Strix aluco, Tawny Owl"),
    f"{BIRDNET}3.0,6.0,Strix aluco,Tawny Owl,0.9,C:\\a.wav\n": Mark(3, 6, label="Tawny Owl"),
    "IN FILE,CHANNEL,OFFSET,DURATION,MANUAL ID\na.wav,0,2,0.5,bat\n": Mark(
        2, 2.5, label="bat", channel=0
    ),
    "": None,
    f'{RAVEN}\tEnd Clock Time\tKind\n1\tWaveform 1\t1\t1\t2\t0\t0\t5:30:02\t"far\n': (
        Mark(1, 2, label='"far', channel=0)
    ),
    f'{RAVEN}\tKind\n1\tWaveform 1\t1\t1\t2\t0\t0\t"a, ""b"""\n': Mark(
        1, 2, None, None, 'a, "b"', 0
    ),
    "INDIR,FOLDER,IN FILE,OFFSET,DURATION,Fmin,AUTO ID*,MANUAL ID\nD:,x,a.wav,2,1,44,PIPPIP,\n": (
        Mark(2, 3, label="PIPPIP")
    ),
    "audio_file,annotation,start_time,end_time,low_f,high_f\na.wav,wren,1,2,700,900\n": (
        Mark(1, 2, 700, 900, "wren")
    ),
    "file,start_time,end_time,Wren,Owl\na.wav,0,2,False,True\na.wav,2,4,0,0\n": Mark(
        0, 2, label="Owl"
    ),
    "file,start_time,end_time,a,b,note\na.wav,0,2,0,1,far\n": Mark(0, 2, label="b"),
    "file,start_time,end_time,bird,seen\na.wav,0,2,wren,1\n": Mark(0, 2, label="wren"),
    "Begin Time (s),end,label,low,high\n1,2,a,300,900\n": Mark(1, 2, 300, 900, "a"),
    "Start (s),Duration,Common name,Low (Hz)\n1,1,a,300\n": Mark(1, 2, 300, None, "a"),
    "start,end,note,Auto ID\n1,2,far,a\n": Mark(1, 2, label="a"),
    "start,end,call\n1,2,7\n": Mark(1, 2, label="7"),
    "id,start,end,bird\n7,1,2,wren\n": Mark(1, 2, label="wren"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", TABLES, ids=range(len(TABLES)))
def test_a_table_is_read_as_its_program_writes_it(tmp_path, text, encoding):
    (tmp_path / "t.txt").write_bytes(text.encode(encoding))
    marks = [detection.mark for detection in read_detections(tmp_path / "t.txt")]
    assert marks == ([TABLES[text]] if TABLES[text] else [])


@pytest.mark.parametrize("text", ["1\t2\ta\n5\t3\tb\n", "start,end\n1,soon\n", "1\t2\ta\nb\n"])
def test_a_bad_row_is_named(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(InputError, match="line 2"):
        read_detections(tmp_path / "t.txt")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file,start_time,end_time,owl\na.wav,0,2,-3.1\n", "0 and 1"),
        ("file,start_time,end_time,owl,note\na.wav,0,2,1,far\n", "note holds the labels, or owl"),
        ("time,what\n1,a\n", "Raven"),
    ],
)
def test_scores_and_unknown_tables_are_refused(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_detections(tmp_path / "t.csv")


def test_times_that_run_through_several_files_are_not_taken_for_each_files_own(rtloc):
    record(Path("1.wav"), [])
    rows = "".join(f"{n}\tWaveform 1\t1\t{60 * n}\t{60 * n + 1}\t0\t0\t{n}.wav\n" for n in (1, 2))
    Path("t.txt").write_text(f"{RAVEN}\tBegin File\n{rows}")
    write_config(Path("c.toml"), {"array": {"mics": MICS}})
    assert rtloc("replay", "1.wav", "-c", "c.toml", "--detections", "t.txt").is_error("File Offset")


@given(st.text('0123456789.,-\t\n\\"e', max_size=40), st.sampled_from(["", RAVEN + "\n"]))
def test_any_text_gives_sound_marks_or_an_input_error(tmp_path_factory, text, header):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(header + text)
    try:
        marks = [detection.mark for detection in read_detections(path)]
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert all(0 <= mark.start <= mark.end for mark in marks)


def test_a_call_on_several_channels_is_one_and_two_on_one_channel_are_two():
    first = Mark(1, 1.4, 2000, 3000, "a", 0)
    again = Mark(1.05, 1.45, 2100, 3100, "a", 2)
    others = [Mark(1.1, 1.5, 2000, 3000, "a", 0), Mark(1.2, 1.4, 5000, 6000, "a", 1)]
    assert one_for_each_sound([again, *others, first], crossing=0.1) == [first, *others]


def record(path, names):
    rng = np.random.default_rng(5)
    sounds = [(call(rng, RATE, BIRDS[name][0]), BIRDS[name][1], 1) for name in names]
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, in_the_open(MICS, sounds, 3), RATE)


def placed(rtloc, source, table, key="label", *more):
    write_config(Path("c.toml"), {"array": {"mics": MICS}, "medium": {"speed": 343}})
    result = rtloc(
        "replay", source, "-c", "c.toml", "--detections", table, "--events", "e.csv", *more
    )
    rows = list(csv.DictReader(Path("e.csv").read_text().splitlines()))
    places = [row["x"] and (round(float(row["x"])), round(float(row["y"]))) for row in rows]
    return result, dict(zip((row[key] for row in rows), places, strict=True))


def test_two_birds_at_once_get_a_place_each_and_silence_keeps_its_row(rtloc):
    record(Path("a.wav"), BIRDS)
    labels = [f"0.9\t1.6\t{name}\n\\\t{low}\t{high}\n" for name, ((low, high), _) in BIRDS.items()]
    Path("t.txt").write_text("".join(labels) + "2.2\t2.8\tnothing\n70\t71\tbeyond\n")
    result, places = placed(rtloc, "a.wav", "t.txt", "label", "--clips", "clips")
    assert places == {"'=tit": (6, 17), "dove": (16, 8), "nothing": "", "beyond": ""}
    assert result.messages[-1]["state"] == "stopped"
    rtloc("replay", "a.wav", "-c", "c.toml", "--detections", "t.txt", "--events", "e.geojson")
    assert json.loads(Path("e.geojson").read_text())["features"][0]["properties"]["label"] == "=tit"


def test_a_folder_takes_one_table_with_files_or_a_table_for_each(rtloc):
    record(Path("card/may/a.wav"), ["=tit"])
    record(Path("card/june/a.wav"), ["dove"])
    expected = {"may/a": (6, 17), "june/a": (16, 8)}
    rows = [f"0,3,Avis,bird,0.9,D:\\card\\{month}\\a.wav\n" for month in ("may", "june")]
    Path("all.csv").write_text(BIRDNET + "".join(rows))
    assert placed(rtloc, "card", "all.csv", "recording", "--jobs", 1)[1] == expected

    Path("tables/may").mkdir(parents=True)
    Path("tables/may/a.BirdNET.results.txt").write_text("0.5\t2\tbird\n")
    result, places = placed(rtloc, "card", "tables", "recording")
    assert places == {"may/a": (6, 17)}
    assert (result.status) == 2
    assert "june/a.wav: tables has no table" in result.err


def test_every_row_that_marks_nothing_new_is_counted(rtloc):
    record(Path("east/a.wav"), ["dove"])
    rows = [("0,3", "dove", "east"), ("0,3", "dove", "east"), ("6,9", "late", "east")]
    rows += [("0,3", "tit", "west"), ("3,6", "tit", "west")]
    lines = [f"{span},Avis,{name},0.9,E:\\2026\\{site}\\a.wav\n" for span, name, site in rows]
    Path("all.csv").write_text(BIRDNET + "".join(lines))
    result, places = placed(rtloc, "east", "all.csv", "label", "--out", "logs")
    assert places == {"dove": (16, 8), "late": ""}
    for words in (
        "2 of the detections are of other",
        "1 of the detections repeat",
        "1 of the detections begin",
    ):
        assert words in result.err

    Path("east").rename("moved")
    result = rtloc("replay", "moved", "-c", "c.toml", "--detections", "all.csv")
    assert result.is_error("both fit")


@pytest.mark.parametrize("band", [[0, 4000], [0, RATE / 2], [500, RATE / 2]])
def test_a_band_that_a_plain_replay_takes_works_with_detections(rtloc, band):
    record(Path("a.wav"), ["dove"])
    tables = {"array": {"mics": MICS}, "medium": {"speed": 343}, "detection": {"band": band}}
    write_config(Path("c.toml"), tables)
    Path("d.csv").write_text("start,end,label\n1,1.5,dove\n")
    told = rtloc("replay", "a.wav", "-c", "c.toml", "--detections", "d.csv").messages
    (event,) = [message for message in told if message["type"] == "event"]
    assert (event["x"], event["y"]) == pytest.approx(BIRDS["dove"][1][:2], abs=0.2)

"""`explain`, `score` and `plot`, a part of a recording, `--set`, and logs in Python."""

import csv
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import rtloc as library
from pipelines.sources.excerpt import Excerpt
from pipelines.sources.recording import Recording
from rtloc.config.files import config_of, load_config
from tests.conftest import read_log, write_config
from tests.rooms import SPOTS, TRIANGLE, call, in_the_open, of_type

NEVER = "detection.confidence=0.99999999"


@pytest.fixture
def run(rtloc, office):
    def call(command, *more):
        return rtloc(command, office.wav, "-c", office.config, *more)

    return call


def write_truth(office, shift=0.0):
    rows = [f"{start},{end},{x + shift},{y}\n" for start, end, (x, y) in office.sounds]
    Path("truth.csv").write_text("start,end,x,y\n" + "".join(rows))


def test_explain_gives_the_logs_own_fixes_and_a_picture(run):
    fixes = [
        fix for fix in of_type(run("replay").messages, "position") if abs(fix["t"] - 3.5) < 0.5
    ]
    told = run("explain", "--at", 3.5, "--json", "--out", "why.png").messages
    published = [line for line in told if line["outcome"] == "position"]
    for key in ("t", "x", "y", "confidence"):
        assert [line[key] for line in published] == pytest.approx([fix[key] for fix in fixes])
    assert len(fixes) > 5
    assert Path("why.png").read_bytes().startswith(b"\x89PNG")


def test_late_in_a_recording_explain_still_agrees_with_the_log(rtloc):
    sound = call(np.random.default_rng(0), 8000, (300, 3500))
    soundfile.write("a.wav", in_the_open(TRIANGLE, [(sound, SPOTS[0], 57.3)], 59, 8000), 8000)
    options = ("a.wav", "-c", write_config(Path("c.toml"), {"array": {"mics": TRIANGLE}}))
    first, *_ = of_type(rtloc("replay", *options).messages, "position")
    line, *_ = rtloc("explain", *options, "--at", 57.3, "--json").messages
    assert (line["t"], line["confidence"]) == pytest.approx(
        (first["t"], first["confidence"]), abs=0.02
    )


def test_what_explain_advises_lets_a_withheld_hypothesis_through(run):
    advice = run("explain", "--at", 1.2, "--set", NEVER).out.splitlines()[1]
    assert "Withheld" in advice
    limit = advice.rpartition("= ")[2].rstrip(".")
    again = run("explain", "--at", 1.2, "--set", f"detection.confidence={limit}").out
    assert "Published as a position" in again.splitlines()[1]


def test_explain_names_an_ignored_place_and_silence(run, rtloc, office):
    ignored = run("explain", "--at", 1.2, "--set", "source.ignore=[[[3, 1.6], [3.8, 2.4]]]")
    assert "source.ignore" in ignored.out
    soundfile.write("hiss.wav", np.random.default_rng(0).normal(0, 0.01, (80000, 3)), 16000)
    assert "share no sound" in rtloc("explain", "hiss.wav", "-c", office.config, "--at", 3).out


def test_a_rejection_carries_its_best_hypothesis_but_no_ignored_place(run):
    rejected = of_type(run("replay", "--set", NEVER).messages, "rejected")
    first = next(message for message in rejected if message["confidence"])
    assert (first["x"], first["y"]) == pytest.approx(SPOTS[0], abs=0.02)
    assert first["confidence"] > 0.5
    ignoring = run("replay", "--set", NEVER, "--set", "source.ignore=[[[3, 1.6], [3.8, 2.4]]]")
    places = [(m["x"], m["y"]) for m in of_type(ignoring.messages, "rejected") if m["x"]]
    assert places
    assert not any(3 < x < 3.8 and 1.6 < y < 2.4 for x, y in places)


@pytest.mark.parametrize("log", ["o.jsonl", "o.csv"])
def test_score_measures_a_log_and_a_table_alike(run, rtloc, office, log):
    fixes = of_type(run("replay").messages, "position")
    run("replay", "--out", log)
    write_truth(office)
    (right,) = rtloc("score", log, "--truth", "truth.csv", "--json").messages
    assert right["fixes"] == len(fixes)
    errors = np.linalg.norm(office.errors(fixes), axis=1)
    assert right["median"] == pytest.approx(np.quantile(errors, 0.5, method="nearest"), rel=0.01)
    assert right["covered"] == pytest.approx(office.score(fixes)["covered"], abs=0.01)
    assert right["found"] > 0.9

    write_truth(office, shift=0.4)
    (off,) = rtloc("score", log, "--truth", "truth.csv", "--json").messages
    assert (off["median"], off["covered"], off["found"]) == pytest.approx((0.4, 0, 0), abs=0.01)

    Path("truth.csv").write_text("start,end,x,y\n0.5,2,3.4,2\n")
    assert "--start and --end" in rtloc("score", log, "--truth", "truth.csv").out
    assert "Wrong     0.0%" in rtloc("score", log, "--truth", "truth.csv", "--end", 2.2).out


def test_a_spreadsheets_row_of_totals_is_no_fix(run, rtloc, office):
    run("replay", "--out", "o.csv")
    write_truth(office)
    score = ("score", "o.csv", "--truth", "truth.csv", "--json")
    before = rtloc(*score).out
    with Path("o.csv").open("a") as table:
        table.write("Total,9,9,9,9,1,0,1,9,9,0\n")
    after = rtloc(*score)
    assert after.out == before
    assert "no fix" in after.err


def test_score_refuses_to_guess_among_runs_or_nodes(run, rtloc, office):
    write_truth(office)
    log = run("replay").out
    Path("runs.jsonl").write_text(2 * log)
    assert rtloc("score", "runs.jsonl", "--truth", "truth.csv").is_error("several runs")
    Path("nodes.jsonl").write_text(log + log.replace('"node":"rtloc"', '"node":"other"'))
    score = ("score", "nodes.jsonl", "--truth", "truth.csv")
    assert rtloc(*score).is_error("other", "--node")
    assert rtloc(*score, "--node", "other").status == 0


@pytest.mark.parametrize("panel", ["both", "floor", "time"])
def test_plot_takes_a_table_the_truth_and_a_span(run, rtloc, office, panel):
    run("replay", "--out", "o.csv")
    write_truth(office)
    plot = ("plot", "o.csv", "--panel", panel, "--out", "p.svg", "--start", 2.5)
    assert rtloc(*plot, "--truth", "truth.csv", "-c", office.config).status == 0
    picture = Path("p.svg").read_text()
    assert "<!-- truth -->" in picture
    assert ("<!-- x (m) -->" in picture) == (panel != "time")
    assert ("<!-- position (m) -->" in picture) == (panel != "floor")


def test_a_part_keeps_its_times_loses_nothing_and_gives_only_its_own_beam(run, office):
    told = run("replay", "--start", 2.5, "--end", 3.75, "--beam", "b.wav").messages
    fixes = of_type(told, "position")
    assert 2.7 <= fixes[0]["t"] < fixes[-1]["t"] <= 3.75
    assert abs(office.errors(fixes)).max() < 0.05
    assert (told[-1]["t"], told[-1]["dropped_samples"]) == (3.75, 0)
    assert soundfile.info("b.wav").frames == 1.25 * office.rate
    assert run("replay", "--start", 60).is_error("no audio at 60 s")
    assert run("replay", "--start", 2, "--end", 1).is_error("--end")


@pytest.fixture(scope="module")
def takes(tmp_path_factory):
    """The same ramp as a WAV, a FLAC, mono files, and a WAV that lost 500 frames at its 3000th."""
    folder, ramp = tmp_path_factory.mktemp("takes"), np.arange(8000) / 2**15
    names = [["a.wav"], ["a.flac"], ["x.wav", "y.wav", "z.wav"], ["lossy.wav"]]
    for take in names:
        for name in take:
            soundfile.write(folder / name, np.tile(ramp[:, None], 3 // len(take)), 8000)
    (folder / "lossy.wav.gaps.csv").write_text("frame,lost,timestamp\n3000,500,0.4375\n")
    config = config_of({"array": {"mics": TRIANGLE}})
    return [Recording([folder / name for name in take], config) for take in names]


def samples_of(blocks):
    return [
        (block.start + n, value) for block in blocks for n, value in enumerate(block.samples[:, 2])
    ]


@given(st.integers(0, 9000), st.integers(1, 2000))
def test_a_part_has_the_samples_that_the_whole_has_there(takes, first, length):
    for recording in takes:
        part = Excerpt(first / 8000, (first + length) / 8000).blocks(recording, 0.1)
        whole = samples_of(recording.blocks())
        assert samples_of(part) == [one for one in whole if first <= one[0] < first + length]


def test_a_loop_repeats_the_sound_while_its_time_goes_on(takes):
    blocks = list(islice(Excerpt(0.25, 0.5, loops=True).blocks(takes[0]), 3))
    assert [(block.start, block.timestamp) for block in blocks] == [
        (2000, 0.25),
        (4000, 0.5),
        (6000, 0.75),
    ]
    assert (blocks[0].samples == blocks[2].samples).all()


def test_set_takes_toml_or_bare_text_and_names_a_mistake(run, office):
    config = load_config(str(office.config), ["name=Büro 2", "views.cam.at = [0, 1, 2]"])
    assert (config.name, config.views["cam"].at) == ("Büro 2", (0, 1, 2))
    assert config.mics == load_config(str(office.config)).mics
    assert run("replay", "--set", "detection.confidance=1").is_error("--set", "confidence?")
    assert run("replay", "--set", "0.5").is_error("KEY=VALUE")
    assert run("replay", "--set", "source.height=[1, 2").is_error("KEY=VALUE")


def test_a_folder_gives_one_table_of_positions(rtloc, office):
    Path("card").mkdir()
    for name in ("monday", "tuesday"):
        soundfile.write(f"card/{name}.wav", office.audio[: 2 * office.rate], office.rate)
    assert rtloc("replay", "card", "-c", office.config, "--out", "all.csv", "--jobs", 1).status == 0
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    fixes = of_type(read_log(Path("card/tuesday.jsonl")), "position")
    assert [float(r["x"]) for r in rows if r["recording"] == "tuesday"] == [f["x"] for f in fixes]
    assert len(rows) == 2 * len(fixes)


def test_a_log_is_read_as_types_and_as_flat_frames(run):
    run("replay", "--out", "o.jsonl", "--set", "views.cam.at=[0, 0, 2]")
    plain = read_log(Path("o.jsonl"))
    assert [message.type for message in library.read("o.jsonl")] == [m["type"] for m in plain]
    frame = library.to_frame("o.jsonl", "position")
    assert frame.cov_xy.tolist() == [fix["cov"][0][1] for fix in of_type(plain, "position")]
    assert frame.equals(library.to_frame(library.read(Path("o.jsonl")), "position"))
    for kind in ("source", "status", "event", "bearing"):
        frame = library.to_frame("o.jsonl", kind)
        assert len(frame.t) == len(of_type(plain, kind))
        assert not any(isinstance(cell, list | dict) for cell in frame.to_numpy().flat)
    assert library.to_frame("o.jsonl", "source").views_cam_pan.notna().all()
    with pytest.raises(library.RtlocError, match="choose one of position"):
        library.to_frame("o.jsonl", "positions")

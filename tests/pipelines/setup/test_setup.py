"""Presets, planning, calibration and simulation, through the command line."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from pipelines.survey.spot_table import read_spots
from rtloc.config.files import as_toml, changed, load_config
from rtloc.config.models import solver_of
from rtloc.config.presets import presets
from tests.conftest import write_config
from tests.rooms import HEIGHT, SIZE, SPOTS, TRIANGLE, Scene, mahalanobis, of_type

PNG = b"\x89PNG"


@pytest.mark.parametrize("name", presets())
def test_a_preset_says_what_it_is_and_locates_a_simulated_source(rtloc, name):
    text, solver = rtloc("presets", name).out, solver_of(load_config(name))
    assert all(word in text for word in ("Source:", "Firmware:", "Untested", "rtloc check"))
    assert ("Gives range" in text) == solver.gives_range
    assert name in rtloc("presets").out

    spot = solver.geometry.origin + (0.2 + 0.3j if solver.gives_range else 0.4 + 1.5j)
    rtloc("simulate", "-c", name, "--at", f"{spot.real},{spot.imag}", "--out", "s.wav")
    fixes = of_type(rtloc("replay", "s.wav", "-c", name).messages, "position", "bearing")
    assert len(fixes) > 10
    if solver.gives_range:
        errors = np.array([[fix["x"] - spot.real, fix["y"] - spot.imag] for fix in fixes])
        assert np.median(mahalanobis(errors, fixes)) < 4
        assert np.median(abs(errors)) < (0.1 if solver.geometry.half_range else 0.01)
    else:
        assert np.median([fix["bearing"] for fix in fixes]) == pytest.approx(75, abs=6)


def test_simulated_taps_pass_the_check_and_nothing_is_overwritten(rtloc):
    rtloc("simulate", "-c", "umc404hd", "--taps", "--out", "taps.wav")
    assert "right order" in rtloc("check", "taps.wav", "-c", "umc404hd").out
    assert rtloc("simulate", "-c", "paper", "--out", "taps.wav").is_error("taps.wav")


def test_a_plan_tells_of_twins_and_of_boards(rtloc):
    assert "two answers" in rtloc("plan", "-c", "paper", "--out", "plan.png").out
    assert Path("plan.png").read_bytes().startswith(PNG)
    assert "100% gets only a bearing" in rtloc("plan", "-c", "minidsp-uma8", "--out", "b.png").out


def test_an_optimised_layout_beats_the_papers_triangle_in_a_simulated_room(rtloc, tmp_path):
    config = write_config(tmp_path / "room.toml", Scene([[2, 1.5], [4, 1.5], [4, 3.5]]).tables())
    options = ("--optimise", "--bounds", "0.5,0.5,5.7,4.6", "--save", "best.toml")
    assert rtloc("plan", "-c", config, *options).status == 0
    best = np.array(load_config("best.toml").array.mics)
    assert ((best >= 0.5) & (best <= [5.7, 4.6, HEIGHT])).all()

    spots = np.random.default_rng(0).uniform(0.5, np.subtract(SIZE[:2], 0.5), (14, 2))
    errors = []
    for mics in (load_config(str(config)).array.mics, best.tolist()):
        scene = Scene(mics, rt60=0.25).talk(spots, 0.8)
        fixes = of_type(scene.messages(), "position")
        distance = np.linalg.norm(scene.errors(fixes), axis=1)
        errors.append(
            np.where([fix["ambiguous"] for fix in fixes], 0.25, distance.clip(0, 0.25)).mean()
        )
    assert errors[1] < 0.5 * errors[0]


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(5)
    spots = (
        np.array([3.2, 2.3])
        + rng.uniform(0.7, 1.7, (10, 1)) * np.c_[np.cos(np.arange(10)), np.sin(np.arange(10))]
    )
    return Scene().talk(spots, 1)


def calibrate(rtloc, scene, audio, mislabel=0):
    soundfile.write("spots.wav", audio, scene.rate)
    with Path("spots.csv").open("w") as file:
        rows = [[start, end, *at] for start, end, at in scene.sounds]
        rows[3][2] += mislabel
        csv.writer(file).writerows([["start", "end", "x", "y"], *rows])
    rough = np.c_[np.add(TRIANGLE, [[0.05, -0.03], [-0.04, -0.05], [0.0, 0.05]]), [HEIGHT] * 3]
    write_config(Path("rough.toml"), scene.tables(array={"mics": rough.tolist()}))
    return rtloc(
        "calibrate", "spots.wav", "-c", "rough.toml", "--spots", "spots.csv", "--out", "new.toml"
    )


@pytest.mark.parametrize("mislabel", [0, 0.5])
def test_ten_spots_repair_a_rough_survey_despite_a_wrong_label(rtloc, survey, mislabel):
    report = calibrate(rtloc, survey, survey.audio, mislabel).out
    assert [line.split()[0] for line in report.splitlines() if "left out" in line] == ["5"] * bool(
        mislabel
    )
    assert "cannot determine the height" in report

    others = Scene(seed=1).talk(SPOTS)
    soundfile.write("others.wav", others.audio, others.rate)
    before, after = (
        others.score(of_type(rtloc("replay", "others.wav", "-c", config).messages, "position"))
        for config in ("rough.toml", "new.toml")
    )
    assert after["median"] < 0.01 < before["median"]
    assert after["covered"] > 0.9


def test_a_late_channel_is_measured_and_the_input_is_kept(rtloc, survey):
    audio = survey.audio
    audio[:, 2] = np.roll(audio[:, 2], 4)
    calibrate(rtloc, survey, audio)
    delays = load_config("new.toml").delays
    assert delays[2] - delays[0] == pytest.approx(4 / survey.rate, abs=4e-5)
    again = ("calibrate", "spots.wav", "-c", "rough.toml", "--spots", "spots.csv", "--out")
    assert rtloc(*again, "rough.toml").is_error("overwrite")


def median_error(report):
    return float(re.findall(r"Positions err by ([\d.]+) cm", report)[-1])


def test_a_plan_shows_what_an_unknown_height_costs_and_varied_heights_win_it_back(rtloc, tmp_path):
    mics = [[1, 1, 2.4], [5, 1, 2.4], [5, 4, 2.4], [1, 4, 2.4]]
    config = write_config(tmp_path / "c.toml", Scene(mics).tables(source={"height": [1.1, 1.75]}))
    level = rtloc("plan", "-c", config).out
    known = float(re.search(r"known to be at z = 1.4\d m.* ([\d.]+) cm", level)[1])
    assert median_error(level) > 3 * known
    varied = rtloc("plan", "-c", config, "--optimise", "--mic-heights", "0.5,2.4").out
    assert median_error(varied) < median_error(level) / 3
    assert np.ptp(np.array(load_config("optimised.toml").array.mics)[:, 2]) > 1
    assert "make source.height a range" in rtloc("plan", "-c", "paper").out


@pytest.mark.parametrize("with_z", [True, False])
def test_simulated_people_calibrate_an_array_with_or_without_their_heights(rtloc, with_z):
    true = load_config("umc404hd")
    rtloc("simulate", "-c", "umc404hd", "--count", 14, "--rt60", 0.15, "--out", "spots.wav")
    rows = list(csv.reader(Path("spots.csv").read_text().splitlines()))
    assert 0.3 < np.ptp([float(row[4]) for row in rows[1:]]) < 0.65
    Path("spots.csv").write_text("\n".join(",".join(row[: 4 + with_z]) for row in rows))
    shifts = np.array([[4, -3, 0], [-3, 3, 0], [0, -4, 0], [3, 2, 0]]) / 100
    rough = changed(true, array={"mics": (true.array.mics + shifts).tolist(), "position_std": 0.04})
    Path("rough.toml").write_text(as_toml(rough, ""))
    rtloc("calibrate", "spots.wav", "-c", "rough.toml", "--spots", "spots.csv", "--out", "new.toml")
    new = load_config("new.toml")
    assert new.source.height == true.source.height
    left = np.subtract(new.array.mics, true.array.mics)[:, :2]
    assert np.linalg.norm(left) < (0.4 if with_z else 0.7) * np.linalg.norm(shifts)


def test_a_spot_column_may_name_its_unit(tmp_path):
    (tmp_path / "spots.csv").write_text("start (s),end (s),x (m),y (m),z (m)\n1,2,0.5,1.5,1.65\n")
    assert [spot.z for spot in read_spots(tmp_path / "spots.csv")] == [1.65]


def test_an_inverted_channel_is_named_and_gets_no_false_delay(rtloc, survey):
    result = calibrate(rtloc, survey, survey.audio * [1, 1, -1])
    assert "channel 2 has inverted polarity" in result.err
    assert "left out" not in result.out
    assert np.ptp(load_config("new.toml").delays) < 2e-5

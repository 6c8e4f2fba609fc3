"""`rtloc survey`, from snaps to a configuration that locates a talker."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import soundfile

from pipelines.survey.listening import Guide
from rtloc.arrays import as_xy
from rtloc.config.files import config_of, load_config
from rtloc.intake.block import Block
from rtloc.survey.anchors import repeated_places
from rtloc.survey.array import Request
from rtloc.survey.axes import Axes
from rtloc.survey.fitting import aligned
from rtloc.survey.sounds import NOWHERE, sounds_at
from tests import virtual_mic
from tests.conftest import read_log, write_config
from tests.rooms import CHI2_95, SPEED, SPOTS, Scene, clap, mahalanobis, of_type
from tests.snaps import (
    HIGH,
    LOW,
    anchor_flags,
    error_of,
    guessed,
    into_axes_of,
    random_mics,
    snapped,
)

FOUR = np.array([[1.2, 1.0, 2.1], [5.0, 1.1, 0.9], [4.9, 4.1, 2.2], [1.3, 4.0, 1.0]])
TABLE = np.array([[2.6, 2.0, 0.8], [3.6, 2.1, 0.8], [3.1, 2.9, 0.8]])
ANCHORS = np.array([[1.3, 1.4, 0.7], [4.8, 1.1, 1.0], [3.4, 4.3, 0.9]])
RING = 0.04 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
SURVEY = ("survey", "snaps.wav", "-c", "guess.toml", "--out", "found.toml")


def prepare(scene, **changes):
    soundfile.write("snaps.wav", scene.audio, scene.rate, "PCM_24")
    write_config(Path("guess.toml"), guessed(scene) | changes)


def covered(fixes, places):
    """The share of fixes whose ellipse holds one of the places."""
    xy = np.array([[fix["x"], fix["y"]] for fix in fixes])
    return np.mean(np.min([mahalanobis(xy - at, fixes) for at in places], axis=0) < CHI2_95)


def test_a_surveyed_array_keeps_its_settings_and_locates_a_talker_within_its_ellipses(rtloc):
    prepare(snapped(FOUR, seed=1), name="hall")
    result = rtloc(*SURVEY, "--own-axes")
    found = load_config("found.toml")
    assert (found.name, found.source.height) == ("hall", load_config("guess.toml").source.height)
    assert error_of(found, FOUR) < min(2.5 * found.array.position_std, 0.04)
    assert found.array.rotation_std == found.array.origin_std == 0
    assert "moved by" in result.out
    assert Path("found.png").exists()

    soundfile.write("talk.wav", Scene(FOUR.tolist()).talk(SPOTS[:3]).audio, 16000)
    fixes = of_type(rtloc("replay", "talk.wav", "-c", "found.toml").messages, "position")
    assert len(fixes) > 25
    assert covered(fixes, into_axes_of(found.mics, FOUR)(SPOTS[:3])) > 0.9


def fixes_of_talkers(rtloc, mics):
    soundfile.write("talk.wav", Scene(mics.tolist()).talk(SPOTS[:3]).audio, 16000)
    return of_type(rtloc("replay", "talk.wav", "-c", "found.toml").messages, "position")


def test_without_anchors_the_ellipses_admit_that_the_axes_are_the_guesses(rtloc):
    # One room in twenty is missed by design, so this one's guess is not left to chance.
    errors = [[0.25, -0.1, 0], [0.1, 0.3, 0], [-0.2, 0.15, 0], [0.2, -0.05, 0]]
    prepare(snapped(FOUR, seed=5), array={"mics": (FOUR + errors).tolist()})
    report = rtloc(*SURVEY).out
    for words in ("Only the guess ties it to the room", "--anchor", "gets only bearings"):
        assert words in report
    fixes = fixes_of_talkers(rtloc, FOUR)
    assert np.linalg.norm(load_config("found.toml").mics - FOUR, axis=1).mean() > 0.05
    assert covered(fixes, SPOTS[:3]) > 0.9


@pytest.mark.parametrize("mics", [3, 4, 8])
def test_the_doubt_about_the_axes_holds_a_talker_as_often_as_it_says(mics):
    rng, held = np.random.default_rng(mics), []
    for _ in range(1000):
        true, talker = rng.uniform(0, 4, (mics, 3)), complex(*rng.uniform(0, 4, 2))
        guess = true + rng.normal(0, rng.uniform(0.01, 0.1), true.shape)
        found = aligned(true, guess)[0]
        axes = Axes.from_guess(found, guess)
        place = into_axes_of(found, true)([talker.real, talker.imag])
        swing = axes.rotation_std * as_xy(np.array(1j * (talker - axes.pivot)))
        cov = np.outer(swing, swing) + axes.origin_std**2 * np.eye(2)
        error = place - [talker.real, talker.imag]
        held.append(error @ np.linalg.solve(cov, error) < CHI2_95)
    assert np.mean(held) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("mics", [TABLE, FOUR], ids=["three", "four"])
def test_anchors_in_any_order_tie_it_to_the_room(rtloc, mics):
    prepare(snapped(mics, seed=6, claps=2, anchors=ANCHORS))
    assert "The anchors tie it to the room" in rtloc(*SURVEY, *anchor_flags(ANCHORS)).out
    found = load_config("found.toml")
    assert np.linalg.norm(found.mics - mics, axis=1).max() < 0.06
    assert found.array.rotation_std < 1.5
    assert covered(fixes_of_talkers(rtloc, mics), SPOTS[:3]) > 0.9


def test_a_snap_is_not_taken_for_an_anchor_that_lies_in_line_behind_its_microphone():
    config = config_of({"array": {"mics": TABLE.tolist()}})
    arrivals = np.tile([0, 0.85, 0.88], (3, 1)) / SPEED
    sounds = sounds_at(arrivals, np.array([0, NOWHERE, NOWHERE]), config)
    assert [group.tolist() for group in repeated_places(sounds)] == [[1, 2]]


def test_a_guide_asks_for_each_anchor_in_turn(caplog):
    scene = snapped(TABLE, seed=6, anchors=ANCHORS)
    guide = Guide(Request(config_of(guessed(scene)), ANCHORS), scene.rate)
    with caplog.at_level("INFO", "pipelines"):
        guide.listen([Block(scene.audio, scene.rate, 0, 0.0)])
    asked = re.findall(r"Snap twice at (\S+),", caplog.text)
    assert [*dict.fromkeys(asked)] == ["1.3,1.4,0.7", "4.8,1.1,1", "3.4,4.3,0.9"]


def test_anchors_that_cannot_be_right_write_nothing(rtloc):
    prepare(snapped(FOUR, seed=7, anchors=ANCHORS))
    mistyped = [*ANCHORS[:2], [4.3, 3.4, 0.9]]
    assert rtloc(*SURVEY, *anchor_flags(mistyped)).is_error("no snaps fit the anchor 4.3,3.4,0.9")
    assert rtloc(*SURVEY, *anchor_flags([*ANCHORS, [1, 4, 1]])).is_error("snap twice")
    assert rtloc(*SURVEY, *anchor_flags(ANCHORS[:1])).is_error("one anchor")
    assert rtloc(*SURVEY, "--anchor", "1,2").is_error("X,Y,Z")
    assert not Path("found.toml").exists()


@pytest.mark.parametrize("decibels", [-40, -55])
def test_crosstalk_is_not_taken_for_the_first_arrival(rtloc, decibels):
    prepare(scene := snapped(FOUR, seed=8, stand_off=0.025))
    leaks = 10 ** (decibels / 20) * scene.audio.sum(axis=1, keepdims=True)
    soundfile.write("snaps.wav", scene.audio + leaks, scene.rate, "PCM_24")
    assert rtloc(*SURVEY).status == 0
    assert error_of(load_config("found.toml"), FOUR) < 0.03


@pytest.mark.parametrize("mics", [TABLE, FOUR], ids=["three", "four"])
def test_a_late_channel_is_measured_and_named(rtloc, mics):
    prepare(scene := snapped(mics, seed=9))
    audio = scene.audio
    audio[:, 1] = np.roll(audio[:, 1], 16)
    soundfile.write("snaps.wav", audio, scene.rate, "PCM_24")
    assert "warning: channel 1 is" in rtloc(*SURVEY).err
    found = load_config("found.toml")
    assert error_of(found, mics) < 0.03
    assert found.delays[1] - found.delays[0] == pytest.approx(0.001, abs=1e-4)


def test_a_flat_triangle_needs_a_guess_or_anchors_that_settle_its_side(rtloc):
    flat = np.array([[1.2, 2.0, 1.2], [3.0, 2.5, 1.2], [5.0, 2.0, 1.2]])
    prepare(snapped(flat, seed=10, anchors=ANCHORS))
    in_line = ("--set", "array.mics=[[1.2, 2.0, 1.2], [3.0, 1.98, 1.2], [5.0, 2.0, 1.2]]")
    assert rtloc(*SURVEY, *in_line).is_error("mirror image", "--anchor")
    for settling in ([*in_line, *anchor_flags(ANCHORS)], ["--set", f"array.mics={flat.tolist()}"]):
        assert rtloc(*SURVEY, *settling).status == 0
        assert load_config("found.toml").mics[1][1] > 2.3


def snaps_table(mics, late_by=0.0):
    times = np.linalg.norm(mics[:, None] + [0, 0, 0.04] - mics, axis=2) / SPEED
    times[0, 1] += late_by / SPEED
    header = ",".join(f"toa{mic}" for mic in range(len(mics))) + ",beside"
    np.savetxt("t.csv", np.c_[times, range(len(mics))], "%.6f", ",", header=header, comments="")
    write_config(Path("guess.toml"), guessed(Scene(mics.tolist())))
    return "survey", "t.csv", *SURVEY[2:]


@pytest.mark.parametrize("late_by", [0.1, 0.4, 1.0, 3.0])
def test_two_snaps_that_disagree_on_a_distance_give_no_sure_answer(rtloc, late_by):
    result = rtloc(*snaps_table(FOUR[:3], late_by))
    if result.status:
        assert result.is_error("contradict")
    else:
        found = load_config("found.toml")
        assert error_of(found, FOUR[:3]) < 2.5 * found.array.position_std


def test_too_many_microphones_are_refused_with_the_limit(rtloc):
    assert rtloc(*snaps_table(np.random.default_rng(0).uniform(0, 9, (129, 3)))).is_error("128")


def test_snaps_from_afar_write_nothing(rtloc):
    prepare(snapped(FOUR, seed=2, stand_off=0.35))
    assert rtloc(*SURVEY).is_error("snap beside", "closer")
    assert not Path("found.toml").exists()


def test_channels_in_the_wrong_order_are_noticed(rtloc):
    scene = snapped(FOUR, seed=3, claps=3)
    prepare(scene)
    soundfile.write("snaps.wav", scene.audio[:, [0, 2, 1, 3]], scene.rate)
    assert rtloc(*SURVEY).is_error("channels = [0, 2, 1, 3]")


@pytest.mark.parametrize("seed", range(3))
def test_eight_microphones_need_only_a_table_of_claps_with_outliers(rtloc, seed):
    rng = np.random.default_rng(seed)
    mics, claps = random_mics(rng, 8), rng.uniform(LOW, HIGH, (40, 1, 3))
    times = np.linalg.norm(claps - mics, axis=2) / SPEED + rng.normal(0, 2e-5, (40, 8))
    times[::9, 3] += 0.004
    header = ",".join(f"toa{mic}" for mic in range(8))
    np.savetxt("t.csv", times + np.arange(40)[:, None], delimiter=",", header=header, comments="")
    write_config(Path("guess.toml"), guessed(Scene(mics.tolist(), seed=seed)))
    assert rtloc("survey", "t.csv", *SURVEY[2:]).status == 0
    found = load_config("found.toml")
    assert error_of(found, mics) < min(2.5 * found.array.position_std, 0.03)


def test_a_simulated_survey_is_one_to_rehearse_on(rtloc):
    write_config(Path("lab.toml"), Scene(FOUR.tolist()).tables(capture={"sample_rate": 16000}))
    assert rtloc("simulate", "-c", "lab.toml", "--survey", "--out", "snaps.wav").status == 0
    assert error_of(load_config("snaps-guess.toml"), FOUR) > 0.08
    assert rtloc("survey", "snaps.wav", "-c", "snaps-guess.toml", "--out", "f.toml").status == 0
    assert error_of(load_config("f.toml"), FOUR) < 0.04


def test_surveyed_boards_locate_a_talker_through_the_fuser(rtloc):
    origins = np.array([[1.2, 1.1, 0.8], [4.9, 1.3, 0.8], [3.0, 4.1, 0.8]])
    turned = (RING[:, 0] + 1j * RING[:, 1]) * np.exp(1j * np.radians([[40], [-130], [200]]))
    mics = (origins[:, None] + np.dstack([turned.real, turned.imag, 0 * turned.real])).reshape(
        -1, 3
    )
    scene = Scene(mics.tolist(), rt60=0.2, snr=50)
    for turn, start in enumerate(0.5 + np.cumsum(scene.rng.uniform(0.6, 1.1, 9))):
        scene.play(clap(scene.rng, 16000), origins[turn % 3] + [0, 0, 0.1], start)
    talk = Scene(mics.tolist(), rt60=0.2).talk(SPOTS[:2]).audio
    for n, origin in enumerate(origins + scene.rng.normal(0, [0.2, 0.2, 0.01], (3, 3))):
        soundfile.write(f"{n}.wav", scene.audio[5000 * n :, 4 * n : 4 * n + 4], 16000, "PCM_24")
        soundfile.write(f"talk{n}.wav", talk[:, 4 * n : 4 * n + 4], 16000)
        array = {"mics": RING.tolist(), "origin": origin.tolist(), "position_std": 0.0005}
        tables = scene.tables(array=array, source={"height": [1.1, 1.75]})
        write_config(Path(f"{n}.toml"), tables | {"name": f"b{n}"})
    guesses = [word for n in range(3) for word in ("-c", f"{n}.toml")]
    assert rtloc("survey", "0.wav", "1.wav", "2.wav", *guesses, "--out", "room").status == 0

    for n in range(3):
        rtloc("replay", f"talk{n}.wav", "-c", f"room/b{n}.toml", "--out", f"{n}.jsonl")
    rtloc("fuse", "0.jsonl", "1.jsonl", "2.jsonl", "--out", "fused.jsonl")
    fixes = of_type(read_log(Path("fused.jsonl")), "position")
    found = [load_config(f"room/b{n}.toml").array.origin for n in range(3)]
    assert len(fixes) > 15
    assert covered(fixes, into_axes_of(found, origins)(SPOTS[:2])) > 0.85


@pytest.mark.skipif(not virtual_mic.is_possible(), reason=f"needs {virtual_mic.PACKAGES}")
def test_a_live_survey_guides_stops_by_itself_and_keeps_its_recording(spawn, tmp_path):
    scene = snapped(FOUR, seed=4, anchors=ANCHORS[:2])
    write_config(tmp_path / "g.toml", guessed(scene) | {"capture": {"sample_rate": scene.rate}})
    options = ("--device", virtual_mic.NAME, "--record", "kept.wav", "--out", "found.toml")
    options += tuple(anchor_flags(ANCHORS[:2]))
    with closing(virtual_mic.VirtualMic(scene.audio, scene.rate)) as mic:
        mic.plug()
        survey = spawn("survey", "-c", "g.toml", *options, env=mic.env)
        said = survey.communicate(timeout=60)[1]
    for words in ("Snap your fingers", "Done so far", "That is enough"):
        assert words in said
    assert error_of(load_config(str(tmp_path / "found.toml")), FOUR) < 0.04
    assert soundfile.info(tmp_path / "kept.wav").duration > 2

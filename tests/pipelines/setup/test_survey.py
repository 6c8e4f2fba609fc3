"""`rtloc survey`, from snaps to a configuration that locates a talker."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtloc.config.files import load_config
from tests import virtual_mic
from tests.conftest import read_log, write_config
from tests.rooms import CHI2_95, SPEED, SPOTS, Scene, clap, mahalanobis, of_type
from tests.snaps import HIGH, LOW, error_of, guessed, into_axes_of, random_mics, snapped

FOUR = np.array([[1.2, 1.0, 2.1], [5.0, 1.1, 0.9], [4.9, 4.1, 2.2], [1.3, 4.0, 1.0]])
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
    result = rtloc(*SURVEY)
    found = load_config("found.toml")
    assert (found.name, found.source.height) == ("hall", load_config("guess.toml").source.height)
    assert error_of(found, FOUR) < min(2.5 * found.array.position_std, 0.04)
    assert "moved by" in result.out
    assert Path("found.png").exists()

    soundfile.write("talk.wav", Scene(FOUR.tolist()).talk(SPOTS[:3]).audio, 16000)
    fixes = of_type(rtloc("replay", "talk.wav", "-c", "found.toml").messages, "position")
    assert len(fixes) > 25
    assert covered(fixes, into_axes_of(found.mics, FOUR)(SPOTS[:3])) > 0.9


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
    scene = snapped(FOUR, seed=4)
    write_config(tmp_path / "g.toml", guessed(scene) | {"capture": {"sample_rate": scene.rate}})
    options = ("--device", virtual_mic.NAME, "--record", "kept.wav", "--out", "found.toml")
    with closing(virtual_mic.VirtualMic(scene.audio, scene.rate)) as mic:
        mic.plug()
        survey = spawn("survey", "-c", "g.toml", *options, env=mic.env)
        said = survey.communicate(timeout=60)[1]
    for words in ("Snap your fingers", "Done so far", "That is enough"):
        assert words in said
    assert error_of(load_config(str(tmp_path / "found.toml")), FOUR) < 0.04
    assert soundfile.info(tmp_path / "kept.wav").duration > 2

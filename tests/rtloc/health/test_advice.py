"""What a node says of a configuration that does not fit its audio."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfilt

from tests.conftest import write_config
from tests.rooms import HEIGHT, SIX, SPOTS, Scene, clap, free_field, of_type, voice

SQUARE = [SIX[n] for n in (0, 1, 4, 3)]


@pytest.fixture
def run(rtloc):
    def run(audio, rate, tables, command="replay"):
        soundfile.write("a.wav", 0.5 * audio / abs(audio).max(), rate)
        return rtloc(command, "a.wav", "-c", write_config(Path("c.toml"), tables))

    return run


def test_a_wrong_height_is_named_once_with_the_range_that_fits(run):
    scene = Scene(SQUARE, rt60=0.2).talk([(1.6, 1.4, HEIGHT + 0.9)], 5)
    (warning,) = run(scene.audio, scene.rate, scene.tables()).err.splitlines()
    assert "source.height" in warning
    advised = [float(end) for end in re.search(r"height = \[(.*), (.*)\]", warning).groups()]
    mended = run(scene.audio, scene.rate, scene.tables(source={"height": advised}))
    assert mended.err == ""
    z = np.median([fix["z"] for fix in of_type(mended.messages, "position")])
    assert z == pytest.approx(HEIGHT + 0.9, abs=0.05)


@pytest.mark.parametrize(("sound", "band"), [((25000, 40000), None), ((500, 3000), [20000, 40000])])
def test_sound_outside_the_band_gets_the_band_that_finds_it(run, sound, band):
    rng, rate = np.random.default_rng(0), 96000
    noise = rng.normal(size=2 * rate)
    noise *= np.sin(np.arange(2 * rate) * 20 / rate) > 0.7
    calls = sosfilt(butter(10, sound, "bandpass", fs=rate, output="sos"), noise)
    audio = free_field(calls, SQUARE, SPOTS[0], rate) + rng.normal(0, 0.01, (2 * rate, 4))
    tables = {"array": {"mics": SQUARE}, "detection": {"band": band} if band else {}}
    said = run(audio, rate, tables).err
    advised = [float(end) for end in re.search(r"band = \[(.*), (.*)\]", said).groups()]
    fixes = of_type(
        run(audio, rate, tables | {"detection": {"band": advised}}).messages, "position"
    )
    assert [fixes[0]["x"], fixes[0]["y"]] == pytest.approx(SPOTS[0], abs=0.02)


def test_a_correct_wide_array_gets_no_advice(run):
    rng, mics, sound = np.random.default_rng(0), 60 * np.array(SQUARE), np.zeros(8000 * 12)
    for second in (1, 4, 7):
        sound[8000 * second :][:240] = clap(rng, 8000)
    audio = free_field(sound, mics, [150, 110], 8000) + rng.normal(0, 0.01, (len(sound), 4))
    result = run(audio, 8000, {"array": {"mics": mics.tolist()}})
    assert (result.err) == ""
    assert len(of_type(result.messages, "position")) >= 3


def test_surplus_channels_are_pointed_out_until_the_right_ones_are_named(run, office):
    audio = np.c_[office.audio @ [[0.5, 0.2], [0.3, 0.3], [0.2, 0.5]], office.audio]
    assert "array.channels, like [2, 3, 4]" in run(audio, office.rate, office.tables()).err
    assert run(audio, office.rate, office.tables(array={"channels": [2, 3, 4]})).err == ""


def test_a_run_that_places_nothing_says_the_likeliest_cause(run, office):
    elsewhere = office.tables(source={"region": [[0, 0], [1, 1]]})
    assert "outside source.region" in run(office.audio, office.rate, elsewhere).err
    check = run(office.audio, office.rate, elsewhere, "check")
    assert (check.status) == 1
    assert "source.region" in check.out
    words = Scene()
    for turn, spot in enumerate(SPOTS):
        words.play(voice(words.rng, 0.4, words.rate), spot, 0.5 + 3 * turn)
    apart = np.stack([np.roll(wave, 9000 * n) for n, wave in enumerate(words.audio.T)], 1)
    assert "start together" in run(apart, office.rate, office.tables()).err


def test_noise_alone_gets_no_advice_and_does_not_pass_the_check(run, office):
    noise = np.random.default_rng(0).normal(size=(48000 * 3, 3))
    assert run(noise, 48000, office.tables()).err == ""
    check = run(noise, 48000, office.tables(), "check")
    assert (check.status) == 1
    assert "no sound was placed" in check.out


def low_sound(rng, rate, seconds):
    band = butter(8, (50, 160), "bandpass", fs=rate, output="sos")
    return sosfilt(band, rng.normal(size=seconds * rate))


@pytest.mark.parametrize("rate", [16000, 48000])
def test_a_steady_sound_below_the_band_gets_the_band_that_finds_it(run, rate):
    rng = np.random.default_rng(0)
    audio = free_field(low_sound(rng, rate, 4), SQUARE, SPOTS[1], rate)
    audio += rng.normal(0, 0.03 * audio.std(), audio.shape)
    said = run(audio, rate, {"array": {"mics": SQUARE}}).err
    advised = [float(end) for end in re.search(r"band = \[(.*), (.*)\]", said).groups()]
    mended = run(audio, rate, {"array": {"mics": SQUARE}, "detection": {"band": advised}})
    places = [(fix["x"], fix["y"]) for fix in of_type(mended.messages, "position")]
    assert np.median(places, axis=0) == pytest.approx(SPOTS[1], abs=0.15)


@pytest.mark.parametrize("kind", ["flickering bit", "wandering", "switched on", "rumble"])
def test_a_quiet_recording_ends_without_a_word(run, kind):
    rng, rate = np.random.default_rng(0), 16000
    noise, time = rng.normal(size=(12 * rate, 4)), np.arange(12 * rate)[:, None] / rate
    places = 40 * rng.normal(size=(30, 2))
    quiet = {
        "flickering bit": lambda: np.round(0.15 * noise),
        "wandering": lambda: noise * (1.5 + np.sin(1.3 * time)),
        "switched on": lambda: noise * 10 ** (time // 3),
        "rumble": lambda: (
            0.01 * noise
            + sum(free_field(low_sound(rng, rate, 12), SQUARE, at, rate) for at in places)
        ),
    }
    assert run(quiet[kind](), rate, {"array": {"mics": SQUARE}}).err == ""


def test_the_height_that_is_advised_under_a_ceiling_lies_below_it(run):
    scene = Scene([[*mic, 2.7] for mic in SQUARE], rt60=0.2).talk([(1.6, 1.4, 1.2)], 5)
    said = run(scene.audio, scene.rate, scene.tables(source={"height": 2.3})).err
    low, high = map(float, re.search(r"height = \[(.*), (.*)\]", said).groups())
    assert low < 1.2 < high < 2.3
    assert "wrong coordinates or channels look the same" in said


def test_a_few_sounds_from_elsewhere_do_not_put_the_height_in_doubt(run):
    scene = Scene(SQUARE, rt60=0.2).talk([*SPOTS[:3], (1.6, 1.4, HEIGHT + 0.9)], 2)
    assert run(scene.audio, scene.rate, scene.tables()).err == ""


def test_a_fan_that_runs_from_the_start_brings_no_advice_on_the_height(run):
    scene = Scene([[*mic, 2.5] for mic in SQUARE], rt60=0.45)
    scene.play(voice(scene.rng, 2, scene.rate), SPOTS[0], 10).fan(-5)
    assert run(scene.audio, scene.rate, scene.tables(source={"height": [1.1, 1.75]})).err == ""


@pytest.mark.parametrize(
    ("mics", "order"),
    [
        ([[3.0, 2.4], [3.09, 2.4], [3.11, 2.48], [2.98, 2.5]], [0, 2, 1, 3]),
        ([[2.6, 2.2], [3.5, 2.1], [3.7, 2.8], [3.1, 3.2], [2.5, 2.9]], [1, 0, 2, 3, 4]),
    ],
)
def test_channels_in_another_order_are_named_with_the_order_that_fits(caplog, mics, order):
    scene = Scene(mics, rt60=0.2).talk([(1.5, 1.2), (4.8, 1.5), (4.5, 4.0), (1.6, 3.8)], seconds=3)
    array = {"position_std": 0.002}
    scene.messages(array=array)
    assert caplog.text == ""
    scene.messages(scene.audio[:, order], array=array)
    assert f"channels = {order}" in caplog.text

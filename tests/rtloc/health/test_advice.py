"""What a node says of a configuration that does not fit its audio."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfilt

from tests.conftest import write_config
from tests.rooms import HEIGHT, SIX, SPOTS, Scene, clap, free_field, of_type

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
    assert (result.err, len(of_type(result.messages, "position")) >= 3) == ("", True)


def test_surplus_channels_are_pointed_out_until_the_right_ones_are_named(run, office):
    audio = np.c_[office.audio @ [[0.5, 0.2], [0.3, 0.3], [0.2, 0.5]], office.audio]
    assert "array.channels, like [2, 3, 4]" in run(audio, office.rate, office.tables()).err
    assert run(audio, office.rate, office.tables(array={"channels": [2, 3, 4]})).err == ""


def test_a_run_that_places_nothing_says_the_likeliest_cause(run, office):
    elsewhere = office.tables(source={"region": [[0, 0], [1, 1]]})
    assert "outside source.region" in run(office.audio, office.rate, elsewhere).err
    check = run(office.audio, office.rate, elsewhere, "check")
    assert (check.status, "source.region" in check.out) == (1, True)
    apart = np.stack([np.roll(wave, 9000 * n) for n, wave in enumerate(office.audio.T)], 1)
    assert "start together" in run(apart, office.rate, office.tables()).err


def test_noise_alone_gets_no_advice_and_does_not_pass_the_check(run, office):
    noise = np.random.default_rng(0).normal(size=(48000 * 3, 3))
    assert run(noise, 48000, office.tables()).err == ""
    check = run(noise, 48000, office.tables(), "check")
    assert (check.status, "no sound was placed" in check.out) == (1, True)

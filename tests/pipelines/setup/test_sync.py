"""Recorders with clocks of their own: `rtloc sync`, and what the other commands say of them."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import gcc_phat
from pipelines.sources.audio_file import AudioFile
from pipelines.sources.retiming import Retimed
from rtloc.config.files import load_config
from rtloc.survey.matching import match_moments
from rtloc.survey.sync import IN_STEP
from tests.conftest import write_config
from tests.rooms import SPOTS, Scene, call, clap, in_the_open, of_type, voice
from tests.snaps import error_of

MICS = [[1.4, 1.1, 1.2], [4.7, 1.3, 1.0], [3.1, 4.0, 1.4]]
TABLE = [[2.6, 2.0, 0.8], [3.6, 2.1, 0.8], [3.1, 2.9, 0.8]]
CLAPPER = [3.3, 2.2, 1.3]
NAMES = ["a_20260512_053000.wav", "b.wav", "c.flac"]
SYNC = ("sync", *NAMES, "-c", "c.toml", "--out", "take.wav")


def on_own_clock(audio, rate, start, ppm, own_rate):
    """Give what a recorder has that starts at that second, and whose crystal is that fast."""
    fine = resample_poly(audio, 8, 1)
    ticks = np.arange(start, len(audio) / rate, 1 / (own_rate * (1 + 1e-6 * ppm)))
    return np.interp(ticks, np.arange(len(fine)) / (8 * rate), fine)


def record(scene, starts=(0, 1.37, 0.52), ppms=(0, 38, -27), rates=(16000, 44100, 22050)):
    audio = scene.audio
    for mic, name in enumerate(NAMES):
        own = on_own_clock(audio[:, mic], scene.rate, starts[mic], ppms[mic], rates[mic])
        soundfile.write(name, own, rates[mic], "PCM_24")
    write_config(Path("c.toml"), scene.tables(array={"position_std": 0.005}))


def take(rounds=(2, 40), snapped=(0, 1, 2), claps=()):
    scene = Scene(MICS, rt60=0.25, snr=50, seed=5)
    for start in rounds:
        for mic in snapped:
            way = scene.rng.normal(size=3)
            place = MICS[mic] + 0.04 * way / np.linalg.norm(way)
            scene.play(0.3 * clap(scene.rng, 16000), place, start + mic + scene.rng.uniform(0, 0.5))
    for start, place in claps:
        scene.play(4 * clap(scene.rng, 16000), place, start)
    for start in (8, 36):
        scene.play(voice(scene.rng, 2, 16000), SPOTS[0], start)
    return scene


def worst_lag(scene):
    """Give the seconds by which a channel of the result is furthest off, early or late."""
    synced, true = soundfile.read("take.wav")[0], scene.audio
    spans = [slice(16000 * start, 16000 * (start + 2)) for start in (8, 36)]
    pairs = [(synced[span, mic], true[span, mic]) for span in spans for mic in range(3)]
    return max(abs(gcc_phat.delay(*pair, 16000).seconds) for pair in pairs)


def test_snaps_at_both_ends_align_files_of_other_rates_from_a_guess(rtloc):
    record(scene := take())
    guess = (np.array(MICS) + scene.rng.normal(0, [0.3, 0.3, 0.02], (3, 3))).tolist()
    result = rtloc(*SYNC, "--set", f"array.mics={guess}", "--timezone", "UTC")
    assert "warning" not in result.err
    assert worst_lag(scene) < IN_STEP
    name, starts, _, drift, *_ = result.out.splitlines()[2].split()
    assert name == "b.wav"
    assert float(starts) == pytest.approx(1.37, abs=2e-4)
    assert float(drift) == pytest.approx(38, abs=6)

    assert rtloc("survey", "take.wav", "-c", "c.toml", "--out", "found.toml").status == 0
    assert error_of(load_config("found.toml"), MICS) < 0.03
    fixes = of_type(rtloc("replay", "take.wav", "-c", "c.toml", "--start", 7).messages, "position")
    talk = [fix for fix in fixes if fix["t"] < 38]
    assert np.median(np.linalg.norm(scene.errors(talk), axis=1)) < 0.05
    start = datetime(2026, 5, 12, 5, 30, tzinfo=UTC).timestamp()
    assert talk[0]["timestamp"] - talk[0]["t"] == pytest.approx(start, abs=1e-3)


def test_a_stereo_recorder_keeps_both_its_channels(rtloc):
    record(scene := take(), starts=(0, 0, 0.8), ppms=(0, 0, 31), rates=(16000, 16000, 48000))
    soundfile.write("ab.wav", scene.audio[:, :2], 16000, "PCM_24")
    assert rtloc("sync", "ab.wav", *SYNC[3:]).status == 0
    assert worst_lag(scene) < IN_STEP


def test_claps_at_a_known_place_do_too(rtloc):
    record(scene := take(rounds=(), claps=[(3, CLAPPER), (41, CLAPPER)]))
    assert rtloc(*SYNC, "--at", "3.3,2.2,1.3").status == 0
    assert worst_lag(scene) < IN_STEP


def test_a_much_softer_clap_at_the_end_still_gives_the_drift(rtloc):
    scene = take(rounds=(), claps=[(3, CLAPPER)])
    record(scene.play(0.9 * clap(scene.rng, 16000), CLAPPER, 41))
    assert "warning" not in rtloc(*SYNC, "--at", "3.3,2.2,1.3").err
    assert worst_lag(scene) < IN_STEP


def test_a_loud_sound_from_elsewhere_is_not_taken_for_the_clap(rtloc):
    record(take(rounds=(), claps=[(3, CLAPPER), (5.2, [1.5, 3.5, 1.0]), (41, CLAPPER)]))
    assert rtloc(*SYNC, "--at", "3.3,2.2,1.3").is_error("fit no steady clocks", "5.2")
    assert not Path("take.wav").exists()


def test_one_round_says_how_long_it_holds(rtloc):
    record(take(rounds=(2,)))
    result = rtloc(*SYNC)
    assert result.status == 0
    assert "can be trusted only from" in result.err


def test_a_recorder_without_a_snap_is_named_and_nothing_is_written(rtloc):
    record(take(snapped=(0, 2)))
    assert rtloc(*SYNC).is_error("no snap beside b.wav")
    assert not Path("take.wav").exists()


def test_hours_of_drift_do_not_keep_moments_from_being_matched():
    rng = np.random.default_rng(0)
    snaps = np.concatenate([rng.uniform(200, 210, 4), rng.uniform(10790, 10800, 4)])
    first = np.concatenate([snaps, rng.uniform(0, 10800, 60)])
    other = np.concatenate([snaps * (1 + 7e-5) - 190, rng.uniform(0, 10600, 60)])
    match = match_moments(first, other, tolerance=0.04)
    assert match.is_clear
    assert match.partners[:8].tolist() == list(range(8))


@pytest.mark.parametrize(("first", "step"), [(-700.3, 1.00004), (4321.6, 2.75625), (0.5, 0.5)])
def test_a_retimed_file_is_its_sine_at_the_new_moments_however_it_is_read(tmp_path, first, step):
    soundfile.write(path := tmp_path / "a.wav", np.sin(0.3 * np.arange(200_000)), 8000, "FLOAT")
    whole = Retimed(AudioFile(path), first, step).read(10**6)[:, 0]
    moments = first + step * np.arange(len(whole))
    assert moments[-1] < 200_000 <= moments[-1] + step
    inner = (moments > 600) & (moments < 199_000)
    assert abs(whole - np.sin(0.3 * moments))[inner].max() < 1e-3
    assert not whole[moments < 0].any()

    skipping = Retimed(AudioFile(path), first, step)
    assert skipping.skip(66_000) == 66_000
    assert (skipping.read(999)[:, 0] == whole[66_000:66_999]).all()


@pytest.fixture(scope="module")
def talk():
    return Scene(TABLE).talk([SPOTS[2], SPOTS[1], SPOTS[2]], seconds=5)


@pytest.mark.parametrize(
    ("starts", "ppms", "sign"),
    [
        ((0, 2.6, 0), (0, 0, 0), "2.60 s earlier"),
        ((0, 0.004, 0.009), (0, 0, 0), "too much for array.mics"),
        ((0, 0, 0), (0, 15, -20), "b.wav drifts by about"),
    ],
)
def test_files_that_share_no_clock_are_recognised_and_not_trusted(rtloc, talk, starts, ppms, sign):
    record(talk, starts, ppms, rates=(16000,) * 3)
    replay = rtloc("replay", *NAMES, "-c", "c.toml")
    assert sign in replay.err
    assert "rtloc sync" in replay.err
    assert "echoes" not in replay.err
    assert [fix for fix in of_type(replay.messages, "position") if fix["trusted"]] == []

    check = rtloc("check", *NAMES, "-c", "c.toml")
    assert check.status == 1
    assert "rtloc sync" in check.out
    assert "Tap test" not in check.out
    assert "rtloc sync" in rtloc("survey", *NAMES, "-c", "c.toml", "--out", "f.toml").err


def test_the_tracks_of_one_recorder_stay_trusted_and_talk_is_no_tap(rtloc, talk):
    record(talk, (0, 0, 0), (0, 0, 0), rates=(16000,) * 3)
    replay = rtloc("replay", *NAMES, "-c", "c.toml")
    assert "warning" not in replay.err
    assert np.mean([fix["trusted"] for fix in of_type(replay.messages, "position")]) > 0.9

    claps = Scene(TABLE, snr=40)
    for turn, place in enumerate([(1.0, 1.0), (5.2, 1.2), (3.1, 4.5)]):
        claps.play(clap(claps.rng, 16000), place, 0.5 + turn)
    soundfile.write("claps.wav", claps.audio, 16000)
    assert "no round of taps was heard" in rtloc("check", "claps.wav", "-c", "c.toml").out


def test_a_band_beyond_the_files_rate_is_one_line(rtloc, talk):
    record(talk, (0, 0, 0), (0, 0, 0), rates=(16000,) * 3)
    result = rtloc("replay", *NAMES, "-c", "c.toml", "--set", "detection.band=[9000, 12000]")
    assert result.status == 2
    assert "Nyquist" in result.err


def test_names_with_a_start_and_an_end_take_the_drift_out(rtloc):
    mics, rate = [[0, 0], [12, 0], [12, 9], [0, 9]], 8000
    sounds = [(call(np.random.default_rng(0), rate, (400, 3000)), (4, 3), at) for at in (1, 38)]
    audio, names = in_the_open(mics, sounds, 40, rate), []
    for mic, (late, ppm) in enumerate([(0, 60), (0.01031, -55), (0.2, 40), (0.00007, -70)]):
        own = on_own_clock(audio[:, mic], rate, late, ppm, rate)
        start = datetime(2026, 5, 12, 5, 30) + timedelta(seconds=late)
        end = start + timedelta(seconds=len(own) / rate / (1 + 1e-6 * ppm))
        names.append(f"S{start:%Y%m%dT%H%M%S.%f}+0200_E{end:%Y%m%dT%H%M%S.%f}+0200_{mic}.wav")
        soundfile.write(names[-1], own, rate, "PCM_24")
    write_config(Path("c.toml"), {"array": {"mics": mics}, "medium": {"speed": 343.0}})
    events = of_type(rtloc("replay", *names, "-c", "c.toml").messages, "event")
    assert [[event["x"], event["y"]] for event in events] == [pytest.approx([4, 3], abs=0.02)] * 2


def test_a_second_device_is_refused_with_the_reason(rtloc):
    for command in (["live"], ["check"], ["survey", "--out", "f.toml"]):
        result = rtloc(*command, "-c", "triangle-1m", "--device", "one", "--device", "other")
        assert result.is_error("clock", "rtloc sync")

"""Faulty channels, as a running node and `rtloc check` tell of them."""

from itertools import permutations

import numpy as np
import pytest
import soundfile
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve, resample

from tests.conftest import write_config
from tests.rooms import SIX, SPOTS, Scene, clap, listen, of_type, voice


@pytest.fixture(scope="module")
def talk():
    return Scene().talk(SPOTS[:1], 9)


def drifted(wave):
    return resample(wave, len(wave) + 10)[: len(wave)]


FAULTS = {
    "dead": lambda audio: 0,
    "duplicate": lambda audio: audio[:, 2],
    "inverted": lambda audio: -audio[:, 1],
    "noisy": lambda audio: np.random.default_rng(0).normal(0, audio.std(), len(audio)),
    "clipping": lambda audio: (4 * audio[:, 1]).clip(-1, 1),
    "drifting": lambda audio: drifted(audio[:, 1]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_once_by_the_node_and_by_check(rtloc, talk, tmp_path, fault):
    audio = talk.audio
    audio[:, 1] = FAULTS[fault](audio)
    soundfile.write("faulty.wav", audio, talk.rate)
    config = write_config(tmp_path / "c.toml", talk.tables())
    replay, check = (
        rtloc("replay", "faulty.wav", "-c", config),
        rtloc("check", "faulty.wav", "-c", config),
    )

    health = [channel["health"] for channel in of_type(replay.messages, "status")[8]["channels"]]
    assert health == ["ok", fault, fault if fault == "duplicate" else "ok"]
    assert replay.err.count("channel 1 ") == 1
    assert check.status == 1
    assert replay.err.splitlines()[0].removeprefix("warning: ") in check.out
    fixes = of_type(replay.messages, "position", "bearing")
    assert bool(fixes) == (fault not in ("dead", "duplicate", "noisy"))
    if fault == "drifting":
        assert [fixes[0]["trusted"], fixes[-1]["trusted"]] == [True, False]
    if fault == "inverted":
        assert np.median(abs(talk.errors(fixes))) < 0.005


def test_a_channel_that_turns_to_noise_stops_the_estimates_until_it_recovers():
    scene = Scene().talk(SPOTS[:1], 16)
    audio = scene.audio
    audio[3 * scene.rate : 12 * scene.rate, 0] = scene.rng.normal(0, audio.std(), 9 * scene.rate)
    messages = scene.messages(audio)
    seconds = {int(fix["t"]) for fix in of_type(messages, "position")}
    assert {1, 2, 14, 15} <= seconds
    assert not seconds & {8, 9, 10, 11}
    # Until it is named, the good pair keeps up what the memories hold, which is still true.
    assert abs(scene.errors(of_type(messages, "position"))).max() < 0.1
    states = [status["state"] for status in of_type(messages, "status")]
    assert [states[n] for n in (1, 10, 15)] == ["running", "degraded", "running"]


def test_a_microphone_that_hears_only_reverberation_is_not_noisy(talk):
    audio, rng = talk.audio, np.random.default_rng(0)
    tail = rng.normal(size=4000) * np.exp(-np.arange(4000) / 1000)
    heard = fftconvolve(audio[:, 1], tail)[: len(audio)]
    audio[:, 1] = (heard / heard.std() + rng.normal(0, 0.1, len(heard))) * audio.std() / 2
    statuses = of_type(talk.messages(audio), "status")
    assert {status["channels"][1]["health"] for status in statuses} == {"ok"}


@pytest.mark.parametrize("hertz", [400, 900, 2500])
def test_ringing_taps_say_nothing_of_polarity(hertz):
    scene, time = Scene(rt60=0.4, snr=30), np.arange(3200) / 16000
    for turn in range(12):
        ring = sum(np.sin(2 * np.pi * hertz * mode * time) / mode for mode in (1, 1.59, 2.14))
        scene.play(ring * np.exp(-time / 0.03), SPOTS[turn // 4], 0.5 + 0.7 * turn)
    statuses = of_type(scene.messages(), "status")
    assert {channel["health"] for status in statuses for channel in status["channels"]} == {"ok"}


def test_a_sound_array_passes_and_a_silent_one_does_not(rtloc, office):
    assert rtloc("check", office.wav, "-c", office.config).status == 0
    soundfile.write("silent.wav", 0 * office.audio, office.rate)
    assert "Unmute" in rtloc("check", "silent.wav", "-c", office.config).out


@pytest.mark.parametrize(
    ("unit", "metres", "count"),
    [("centimetres", 0.01, 3), ("inches", 0.0254, 3), ("feet", 0.3048, 3), ("feet", 0.3048, 4)],
)
def test_another_unit_is_named_from_the_delays(rtloc, tmp_path, unit, metres, count):
    spots = [(1.4, 1.3), (4.6, 1.2), (3.1, 3.7), (1.6, 3.1), (4.4, 3.2), (3, 1.1)]
    scene = Scene(SIX[:count], rt60=0.2).talk(spots, 2)
    soundfile.write("talk.wav", scene.audio, scene.rate)
    config = write_config(tmp_path / "c.toml", {"array": {"mics": (scene.xyz / metres).tolist()}})
    check = rtloc("check", "talk.wav", "-c", config)
    assert (check.status) == 1
    assert unit in check.out


def test_centimetres_are_named_from_the_delays_where_the_size_is_plausible(rtloc, tmp_path):
    board = np.array([[0, 0], [0.08, 0], [0.04, 0.07]])
    soundfile.write("board.wav", Scene((board + 2).tolist()).talk(SPOTS[:1], 7).audio, 16000)
    config = write_config(tmp_path / "c.toml", {"array": {"mics": (100 * board).tolist()}})
    assert "in centimetres" in rtloc("check", "board.wav", "-c", config).out


@pytest.mark.parametrize(
    "mics",
    [SIX[:3], [SIX[n] for n in (0, 1, 4, 3)], [[2.968, 2.4], [3, 2.368], [3.032, 2.4], [3, 2.432]]],
    ids=["three", "four", "board"],
)
def test_the_tap_test_recovers_every_order(rtloc, tmp_path, mics):
    scene = Scene(mics, snr=30)
    for turn, mic in enumerate(np.array(mics)):
        outward = mic - np.mean(mics, 0)
        scene.play(
            clap(scene.rng, scene.rate), mic + 0.04 * outward / np.hypot(*outward), 0.5 + turn
        )
    config = write_config(tmp_path / "c.toml", scene.tables())
    for wiring in permutations(range(len(mics))):
        soundfile.write("taps.wav", scene.audio[:, np.argsort(wiring)], scene.rate)
        said = rtloc("check", "taps.wav", "-c", config).out
        assert (
            "right order" if wiring == tuple(sorted(wiring)) else f"channels = {list(wiring)}"
        ) in said


def test_channels_that_share_one_flicker_of_the_last_bit_are_no_copies():
    audio = np.zeros((16000, 3))
    audio[0] = 2**-15
    for channel in range(3):
        audio[1 + channel :: 29 * 40, channel] = 2**-15
    status, *_ = of_type(listen(audio, 16000, Scene().tables()), "status")
    assert {channel["health"] for channel in status["channels"]} == {"ok"}


def test_channels_behind_noise_gates_are_not_called_dead(caplog):
    """The gate of a far microphone opens only for the loudest words."""
    scene = Scene(snr=30).talk(SPOTS[:1], 2)
    scene.play(0.1 * voice(scene.rng, 3, scene.rate), SPOTS[0], 3.5)
    audio = scene.audio
    level = uniform_filter1d(abs(audio), scene.rate // 50, axis=0)
    audio *= level > np.array([0.05, 0.3, 0.05]) * level.max(axis=0)
    assert not audio[4 * scene.rate :, 1].any()
    assert audio[4 * scene.rate :, 0].any()
    statuses = of_type(scene.messages(audio), "status")
    assert {status["channels"][1]["health"] for status in statuses} <= {"ok", "silent"}
    assert "dead" not in caplog.text

"""The whole node in simulated rooms."""

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from tests.rooms import (
    HEIGHT,
    SIX,
    SPOTS,
    TRIANGLE,
    Scene,
    clap,
    free_field,
    listen,
    of_type,
    voice,
)


def positions(scene, audio=None, **changes):
    return of_type(scene.messages(audio, **changes), "position")


@pytest.mark.parametrize(
    ("rt60", "snr", "found", "median"),
    [(0, 30, 0.97, 0.0015), (0.3, 20, 0.95, 0.005), (0.6, 15, 0.9, 0.01)],
)
def test_speech_is_found_rarely_wrong_and_within_its_ellipse(rt60, snr, found, median):
    scene = Scene(rt60=rt60, snr=snr).talk()
    score = scene.score(positions(scene))
    assert score["found"] >= found
    assert score["wrong"] < 0.015  # One fix.
    assert score["median"] < median
    assert score["covered"] > 0.87


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_every_rate_works_with_the_same_settings(office, rate):
    audio = resample_poly(office.audio, rate, office.rate, axis=0)
    score = office.score(of_type(listen(audio, rate, office.tables()), "position"))
    assert score["found"] > 0.9
    assert score["wrong"] < 0.02
    assert score["median"] < 0.01


@pytest.mark.parametrize("block", [97, 512, 7001])
def test_the_size_of_the_blocks_changes_nothing(office, block):
    whole, cut = office.messages(), listen(office.audio, office.rate, office.tables(), block)
    assert [(m["type"], m["seq"]) for m in cut] == [(m["type"], m["seq"]) for m in whole]
    for key in ("t", "x", "y"):
        assert [m.get(key, 0) for m in cut] == pytest.approx(
            [m.get(key, 0) for m in whole], abs=1e-5
        )
    assert (np.diff([m["t"] for m in cut]) >= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_claps_a_third_of_a_second_apart_keep_their_own_place_and_time(seed):
    scene = Scene(rate=48000, rt60=0.4, snr=25, seed=seed)
    for turn, spot in enumerate(SPOTS):
        scene.play(clap(scene.rng, scene.rate), spot, 0.5 + 0.3 * turn)
    fixes = positions(scene)
    for start, _, spot in scene.sounds:
        first = next(fix for fix in fixes if fix["t"] > start - 0.02)
        assert first["t"] < start + 0.03
        assert [first["x"], first["y"]] == pytest.approx(spot, abs=0.005)
    assert abs(scene.errors(fixes)).max() < 0.02


def test_a_clap_in_digital_silence_is_placed():
    sound = np.pad(clap(np.random.default_rng(0), 16000), 8000)
    audio = np.round(1000 * free_field(sound, TRIANGLE, SPOTS[0], 16000)) / 2**15
    first, *_ = of_type(listen(audio, 16000, Scene().tables()), "position")
    assert [first["x"], first["y"]] == pytest.approx(SPOTS[0], abs=0.01)


@pytest.mark.parametrize("spot", SPOTS)
def test_a_still_talker_is_not_searched_as_often_as_a_walker(spot):
    assert len(positions(Scene(rt60=0, snr=40).talk([spot], 4))) < 12 * 4


def test_noise_that_was_always_there_is_found():
    scene = Scene()
    scene.play(scene.rng.normal(size=5 * scene.rate), SPOTS[0], 0)
    score = scene.score(positions(scene))
    # A quarter of a second may pass while it goes over into the background.
    assert score["found"] >= 0.95
    assert (score["wrong"]) == 0


@pytest.mark.parametrize("kind", ["silence", "own noise", "hum", "shared hiss", "switched on"])
def test_what_is_no_sound_gives_only_status(kind):
    rng, time = np.random.default_rng(0), np.arange(16000 * 15)[:, None] / 16000
    own = rng.normal(size=(len(time), 3))
    hum = sum(np.sin(2 * np.pi * 60 * k * time) / k for k in range(1, 10))
    parts = {"silence": 0 * own, "own noise": own, "hum": own + 4 + 12 * hum}
    parts["switched on"] = own * (time % 0.7531 > 0.4)
    audio = 0.01 * parts.get(kind, own + rng.normal(size=time.shape))
    messages = listen(audio, 16000, Scene().tables())
    assert {message["type"] for message in messages} == {"status"}


@pytest.mark.parametrize("hertz", [440, 3000])
def test_a_tone_gives_no_wrong_place_and_blinds_to_no_voice(hertz):
    scene, time = Scene(snr=30), np.arange(16000 * 3) / 16000
    scene.play(np.sin(2 * np.pi * hertz * time) * np.hanning(len(time)) ** 0.5, SPOTS[1], 0.5)
    scene.play(voice(scene.rng, 1, scene.rate), SPOTS[0], 4.5)
    errors = np.linalg.norm(scene.errors(positions(scene)), axis=1)
    assert len(errors) >= 7  # A second of speech.
    assert errors.max() < 0.25


def test_hum_and_an_offset_under_upsampled_speech_change_little(office):
    audio = resample_poly(office.audio, 3, 1, axis=0)
    hum = np.sin(2 * np.pi * 50 * np.arange(len(audio)) / 48000)[:, None]
    fixes = of_type(listen(audio + audio.std() * (2 + hum), 48000, office.tables()), "position")
    score = office.score(fixes)
    assert score["found"] > 0.9
    assert score["median"] < 0.005


def test_a_narrow_band_call_is_placed():
    scene = Scene(rate=48000, rt60=0.2)
    band = butter(6, [7000, 9000], "bandpass", fs=48000, output="sos")
    scene.play(sosfilt(band, scene.rng.normal(size=9600)) * np.hanning(9600), SPOTS[0], 0.5)
    for changes in ({}, {"detection": {"band": [6500, 9500]}}):
        assert np.median(abs(scene.errors(positions(scene, **changes)))) < 0.03


def test_no_estimate_outlives_its_sound_and_the_track_ends():
    scene = Scene(rt60=0.5).talk(SPOTS[:1], 1)
    scene.add(0, np.zeros(1), 30)
    messages = scene.messages()
    assert max(fix["t"] for fix in of_type(messages, "position")) < 1.5 + 0.35
    last = of_type(messages, "track")[-1]
    assert (last["state"]) == "ended"
    assert last["t"] < 6


def test_uneven_heights_are_as_accurate():
    scene = Scene([[1, 0.8, 0.8], [5, 0.8, 2.3], [3, 4.2, 1.0]]).talk(SPOTS[:3])
    score = scene.score(positions(scene))
    assert score["found"] > 0.85
    assert score["median"] < 0.005


def test_both_answers_are_published_behind_a_microphone():
    scene = Scene([[2.5, 2], [3.5, 2], [3, 2.9]], rt60=0.2).talk([(3.05, 3.7)])
    fixes = positions(scene)
    assert len(fixes) > 10
    for fix in fixes:
        (twin,) = fix["alternatives"]
        assert fix["ambiguous"]
        assert (fix["model"], twin["model"]) == ("M", "M2")
    assert np.median([fix["alternatives"][0]["y"] for fix in fixes]) == pytest.approx(3.7, abs=0.03)


@pytest.mark.parametrize("rise", [0, 0.6])
def test_a_board_gives_bearings_and_never_a_range(rise):
    board = [[2.968, 2.4], [3, 2.368], [3.032, 2.4], [3, 2.432]]
    messages = Scene(board).talk([(2.2, 3.2, HEIGHT + rise)]).messages()
    assert not of_type(messages, "position", "track")
    for kind in ("bearing", "bearing_track"):
        assert np.median([abs(m["bearing"] - 135) for m in of_type(messages, kind)]) < 2.5


def test_a_board_withholds_the_noisy_bearings_of_a_talker_nearly_above_it():
    board = [[2.968, 2.4], [3, 2.368], [3.032, 2.4], [3, 2.432]]
    messages = Scene(board, rt60=0.7, snr=10).talk([(2.9, 2.5, HEIGHT + 1)]).messages()
    assert all(fix["bearing_std"] < 11 for fix in of_type(messages, "bearing"))
    assert of_type(messages, "status")[-1]["reasons"]["vague"] > 5


def test_a_baseline_of_100_m_grows_the_frame():
    mics, sound = [[0, 0], [100, 0], [40, 90]], np.zeros(16000 * 3)
    sound[16000:24000] = voice(np.random.default_rng(0), 0.5, 16000)
    audio = free_field(sound, mics, [20, 15], 16000)
    audio += np.random.default_rng(1).normal(0, 0.01, audio.shape)
    tables = {"array": {"mics": mics}, "medium": {"speed": 343}}
    fixes = of_type(listen(0.02 * audio, 16000, tables), "position")
    assert [fixes[0]["x"], fixes[0]["y"]] == pytest.approx([20, 15], abs=0.02)


def test_six_microphones_beat_three_and_mostly_drop_one_that_turns_to_noise():
    scene = Scene(SIX, rt60=0.5).talk()
    audio, half = scene.audio, len(scene.audio) // 2
    three = positions(scene, audio[:, :3], array={"mics": scene.xyz[:3].tolist()})
    audio[half:, 0] = scene.rng.normal(0, audio.std(), len(audio) - half)
    fixes = positions(scene, audio)
    score = scene.score(fixes)
    assert score["found"] >= scene.score(three)["found"]
    assert score["wrong"] < 0.01
    assert np.mean([0 in fix["used"] for fix in fixes if fix["t"] < half / scene.rate]) > 0.8
    # Until it is named, its noise has a peak in the right place now and then.
    assert np.mean([0 in fix["used"] for fix in fixes if fix["t"] > half / scene.rate + 2.5]) < 0.3


def test_the_survey_and_the_speed_of_sound_widen_the_ellipse(office):
    def area(**changes):
        return np.median([np.linalg.det(fix["cov"]) for fix in positions(office, **changes)])

    assert area(array={"position_std": 0.02}) > 100 * area()
    assert area(medium={"speed_std": 5}) > 3 * area()
    wrong = np.add(TRIANGLE, [[0.02, -0.02], [-0.02, 0], [0.01, 0.02]]).tolist()
    fixes = positions(office, array={"mics": [[*m, HEIGHT] for m in wrong], "position_std": 0.02})
    assert office.score(fixes)["covered"] > 0.9


def test_the_bias_is_subtracted_only_when_configured(office):
    rough = {"array": {"position_std": 0.02}}
    plain = positions(office, **rough)[0]
    corrected = positions(office, **rough, estimate={"correct_bias": True})[0]
    assert [plain["x"] - corrected["x"], plain["y"] - corrected["y"]] == pytest.approx(
        plain["bias"]
    )
    assert plain["bias"] != [0, 0]


def mean_score(scenes, fixes_of=positions):
    """Each scene counts alike. One without a fix has found nothing, and is not wrong."""
    silent = {"found": 0, "wrong": 0}
    scores = [scene.score(fixes) if (fixes := fixes_of(scene)) else silent for scene in scenes]
    return {key: np.mean([score[key] for score in scores]) for key in silent}


@pytest.mark.parametrize(("x", "found"), [(3.02, 0.9), (3, 0.6)])
def test_a_talker_equally_far_from_all_microphones_is_found(x, found):
    """There all delays are 0, as those of hiss are."""
    mics = [[2, 1.5], [4, 1.5], [4, 3.5]]
    score = mean_score(Scene(mics, seed=seed).talk([(x, 2.5)], 3) for seed in range(8))
    assert score["found"] > found
    assert score["wrong"] == 0


def test_speech_is_found_under_hiss_that_all_channels_share():
    def under_hiss(scene):
        hiss = scene.rng.normal(0, 0.3 * scene.audio.std(), (len(scene.audio), 1))
        return positions(scene, scene.audio + hiss)

    score = mean_score((Scene(seed=seed).talk() for seed in range(3)), under_hiss)
    assert score["found"] > 0.8
    assert score["wrong"] < 0.01


def test_pings_at_hydrophones_under_half_a_wavelength_apart_give_their_bearing():
    mics, rate = np.array([[0, 0], [0.02, 0], [0.005, 0.017]]), 192000
    rng = np.random.default_rng(0)
    sound = np.zeros(rate)
    sound[rate // 2 :][:960] = np.sin(2 * np.pi * 30000 * np.arange(960) / rate)
    audio = free_field(sound, mics * 343 / 1480, [-3, 3], rate) + rng.normal(0, 0.003, (rate, 3))
    tables = {
        "array": {"mics": mics.tolist(), "position_std": 0.0003},
        "medium": {"speed": 1480},
        "detection": {"band": [22000, 38000]},
    }
    bearings = [m["bearing"] for m in of_type(listen(0.3 * audio, rate, tables), "bearing")]
    assert bearings
    assert bearings == pytest.approx([135] * len(bearings), abs=3)


@pytest.mark.parametrize(("count", "width", "rate"), [(64, 4, 8000), (4, 900, 8000)])
def test_the_largest_arrays_place_a_bang_without_a_region(count, width, rate):
    rng, turns = np.random.default_rng(0), 2 * np.pi * np.arange(count) / count
    mics, place = width / 2 * np.c_[np.cos(turns), np.sin(turns)], [0.13 * width, -0.2 * width]
    sound = np.zeros(round(rate * (0.7 + width / 100)))
    sound[len(sound) // 3 :][: rate * 3 // 100] = clap(rng, rate)
    audio = free_field(sound, mics, place, rate) + rng.normal(0, 0.01, (len(sound), count))
    tables = {"array": {"mics": mics.tolist()}, "medium": {"speed": 343}}
    fixes = of_type(listen(0.05 * audio, rate, tables), "position")
    assert fixes
    assert max(np.hypot(fix["x"] - place[0], fix["y"] - place[1]) for fix in fixes) < 0.05


CEILING = [[1.5, 1.2, 2.5], [4.6, 1.3, 2.4], [4.5, 3.9, 2.5], [1.4, 3.8, 2.4]]
PEOPLE = [(*spot, z) for spot, z in zip(SPOTS, (1.15, 1.7, 1.3, 1.6, 1.2, 1.5), strict=True)]
UNKNOWN_HEIGHT = {"source": {"height": [1.1, 1.75]}, "array": {"position_std": 0.005}}


@pytest.mark.parametrize("mics", [TRIANGLE, CEILING, [*CEILING, *([*m, 0.8] for m in SIX[:4])]])
def test_people_of_any_height_facing_any_way_are_within_their_ellipses(mics):
    scene = Scene(mics, rt60=0.35, directional=True).talk(PEOPLE)
    messages = scene.messages(**UNKNOWN_HEIGHT)
    fixes = of_type(messages, "position")
    score = scene.score(fixes)
    assert score["found"] > 0.8
    assert score["wrong"] < 0.03
    assert score["covered"] > 0.88
    for told in (fixes, of_type(messages, "track")):
        errors = [
            (m["z"] - PEOPLE[int((m["t"] - 0.3) / 2.2)][2]) / m["z_std"]
            for m in told
            if m.get("state", "active") == "active"
        ]
        assert np.mean(np.abs(errors) < 2.5) > 0.85


def test_confidence_is_the_knob_between_finding_more_and_erring_less():
    scenes = [Scene(rt60=0.6, seed=seed, snr=12, directional=True).talk() for seed in range(3)]
    loose = {id(scene): positions(scene, detection={"confidence": 0.05}) for scene in scenes}
    strict = {id(scene): positions(scene, detection={"confidence": 0.9}) for scene in scenes}
    for key, fixes in strict.items():
        assert all(fix["confidence"] >= 0.9 for fix in fixes)
        # A few more may come, since doubtful fixes decide what counts as the background's repeat.
        sure = {f["t"] for f in loose[key] if f["confidence"] >= 0.9 and not f["background"]}
        assert sure <= {fix["t"] for fix in fixes}
    more = mean_score(scenes, lambda scene: loose[id(scene)])
    fewer = mean_score(scenes, lambda scene: strict[id(scene)])
    assert more["found"] > fewer["found"] > 0
    assert more["wrong"] > 3 * fewer["wrong"]

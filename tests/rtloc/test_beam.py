"""The beam, as a library."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import rtloc
from rtloc.beam.aiming import Steering
from rtloc.beam.beam import Beam
from rtloc.config.files import config_of
from rtloc.intake.block import Block
from rtloc.messages.outbox import Posted
from tests.rooms import SIX, SPOTS, TRIANGLE, Scene, clarity, free_field, voice

RATE = 16000
BOARD = [[2.968, 2.4], [3, 2.368], [3.032, 2.4], [3, 2.432]]


def talk_over_fan(mics):
    scene = Scene(mics, rt60=0.25, snr=35)
    dry = voice(scene.rng, 3, RATE)
    return scene.play(dry, SPOTS[0], 3).fan(-3), dry


def through(audio, tables, sizes, lost=range(0)):
    config = config_of(tables)
    node, beam, pieces, start = rtloc.Node(config, RATE), Beam(config, RATE), [], 0
    for size in sizes:
        if start not in lost and start < len(audio):
            block = Block(audio[start : start + size], RATE, start, start / RATE)
            beam.hear(block)
            beam.note(node.process(block))
            pieces += beam.sound(node.settled)
        start += size
    beam.note(node.stop())
    return np.concatenate([*pieces, *beam.sound(inf)])


@pytest.mark.parametrize("mics", [BOARD, SIX], ids=["board", "six"])
def test_a_talker_is_clearer_than_at_the_average_microphone(mics):
    scene, dry = talk_over_fan(mics)
    audio, tables = scene.audio, scene.tables(array={"position_std": 0.0005})
    plain = np.mean([clarity(channel[3 * RATE :], dry) for channel in audio.T])
    for at in (None, SPOTS[0]):
        assert clarity(rtloc.beamform(audio, RATE, tables, at=at)[3 * RATE :], dry) > plain + 2


def test_the_sound_is_the_same_however_the_audio_is_cut():
    scene = Scene().talk(SPOTS[:2], 1)
    whole = rtloc.beamform(scene.audio, RATE, scene.tables())
    sizes = np.random.default_rng(1).integers(1, 3000, 200)
    assert len(whole) == len(scene.audio)
    assert through(scene.audio, scene.tables(), sizes) == pytest.approx(whole, abs=1e-4)


def test_it_is_a_plain_mix_before_anyone_has_spoken_and_keeps_its_timeline_across_a_gap():
    audio = np.random.default_rng(0).normal(0, 0.05, (3 * RATE, 3)).astype(np.float32)
    sound = through(audio, Scene().tables(), [1600] * 30, lost=range(RATE, 2 * RATE))
    audio[RATE : 2 * RATE] = 0
    assert sound == pytest.approx(audio.mean(axis=1), abs=1e-5)


def test_a_change_of_talker_does_not_click():
    """A low tone goes on throughout, and a step in it would show above 6 kHz."""
    rng, time = np.random.default_rng(0), np.arange(3 * RATE) / RATE
    hum = free_field(0.3 * np.sin(2 * np.pi * 200 * time), TRIANGLE, SPOTS[2], RATE)
    config = config_of(Scene().tables())
    beam = Beam(config, RATE)
    beam.hear(Block(hum, RATE, 0, 0))
    for t, (x, y) in zip(np.arange(0.5, 2.5, 0.4), rng.uniform(1, 4, (5, 2)), strict=True):
        fix = replace(Steering(config).fix_at((x, y)), t=t)
        beam.note([Posted({}, fix)])
    sound = np.concatenate(list(beam.sound(inf)))[RATE // 4 : -RATE // 4]
    assert np.ptp(abs(sound).reshape(10, -1).max(axis=1)) > 0.05
    assert abs(np.diff(sound, 3)).max() < 0.003


def test_a_dead_channel_is_survived_and_nothing_clips():
    scene = Scene(SIX, rt60=0.2, snr=35)
    audio = scene.play(dry := voice(scene.rng, 3, RATE), SPOTS[0], 0).audio
    audio[:, 2] = 0
    assert clarity(rtloc.beamform(audio, RATE, scene.tables())[RATE:], dry[RATE:]) > 6
    assert abs(rtloc.beamform(20 * audio, RATE, scene.tables())).max() <= 1


@pytest.mark.parametrize("at", [(1,), "here", (1, np.nan)])
def test_a_place_that_is_none_is_refused(at):
    with pytest.raises(rtloc.RtlocError, match="in metres"):
        rtloc.beamform(np.zeros((100, 3)), RATE, "paper", at=at)

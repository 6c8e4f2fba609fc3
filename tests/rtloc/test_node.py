"""Whatever the array and the audio, the node's messages are well-formed."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtloc.intake.block import Block
from rtloc.messages.wire import decode, encode
from rtloc.node import Node
from tests.rooms import call, free_field, in_the_open, listen, of_type


def odd_audio(rng, mics, rate):
    length = int(rate * rng.uniform(0.01, 2.5))
    audio = np.zeros((length, len(mics)))
    for _ in range(rng.integers(4)):
        sound = rng.normal(size=length) * (
            np.sin(np.arange(length) / rate * rng.uniform(3, 40)) > 0
        )
        place = mics[rng.integers(len(mics))] + rng.normal(size=3) * 10 ** rng.uniform(-3, 2)
        audio += free_field(sound, mics, place, rate)
    audio += rng.choice([0, 1e-3, 0.3]) * rng.normal(size=audio.shape) + rng.choice([0, 5])
    audio *= rng.choice([1, 0, -1, 1e-4], len(mics), p=[0.85, 0.05, 0.05, 0.05])
    audio[rng.integers(length) :] *= rng.choice([1, 0])
    return audio * rng.choice([1e-9, 0.05, 0.05, 1e8])


@given(st.integers(0, 2**32 - 1))
def test_every_message_survives_the_wire_and_is_in_order(seed):
    rng = np.random.default_rng(seed)
    count, rate = rng.choice([3, 3, 4, 5, 9]), int(rng.choice([8000, 11025, 22050]))
    shape = [1, rng.choice([0, 1, 1]), rng.choice([0, 0.3])]
    mics = rng.normal(size=(count, 3)) * shape * rng.choice([0.03, 0.5, 2, 10])
    tables = {"array": {"mics": mics.tolist(), "position_std": float(rng.choice([0, 0.01]))}}
    tables |= {"source": {"region": [[-3, -3], [4, 4]]}} if seed % 2 else {}

    messages = listen(odd_audio(rng, mics, rate), rate, tables, 5000)
    assert [decode(encode(message)).fields for message in messages] == messages
    assert (np.diff([message["t"] for message in messages]) >= 0).all()
    for message in of_type(messages, "position", "track"):
        assert np.linalg.eigvalsh(message["cov"]).min() > 0
    for message in of_type(messages, "position", "bearing", "bearing_track"):
        assert 0 <= message["bearing"] < 360


def test_a_sound_just_before_a_stall_is_one_event():
    mics = [[0, 0], [3, 0], [3, 3], [0, 3]]
    sound = call(np.random.default_rng(0), 16000, (400, 5000), seconds=0.2)
    audio, node = (
        in_the_open(mics, [(sound, (1, 2), 0.7)], 3),
        Node({"array": {"mics": mics}}, 16000),
    )
    posted = node.process(Block(audio[:16000], 16000, 0, 0.0)) + node.stall()
    posted += node.process(Block(audio[16000:], 16000, 16000, 1.0)) + node.stop()
    assert [one.message["type"] for one in posted].count("event") == 1

"""When the capture process wakes the node."""

from types import SimpleNamespace

import numpy as np
import pytest

from gcc_phat.plan import Plan
from pipelines.sources.capture.portaudio_worker import PACKET, Gatherer

RATE, CHANNELS = 16000, 4
STEP = Plan.of(RATE, 0.001).step


def noise(steps):
    return np.random.default_rng(0).normal(0, 1e-3, (steps * STEP, CHANNELS)).astype(np.float32)


def gather(audio, latency=None):
    """Give the steps after which the node is woken, and all the samples that it got."""
    gatherer = Gatherer(RATE, CHANNELS, latency)
    frames, wakes, samples = gatherer.block_frames, [], b""
    for end in range(frames, len(audio) + 1, frames):
        block = audio[end - frames : end].tobytes()
        gatherer(block, frames, None, SimpleNamespace(input_overflow=False))
        if gatherer.queue.empty():
            continue
        wakes.append(end // STEP)
        packets = gatherer.queue.get()
        while packets:
            *_, size = PACKET.unpack_from(packets)
            samples += packets[PACKET.size :][:size]
            packets = packets[PACKET.size + size :]
    return wakes, samples


@pytest.mark.parametrize("step", range(100, 106))
def test_a_clap_wakes_the_node_at_once_however_long_it_has_slept(step):
    audio = noise(110) + 0.2  # An offset must not hide it.
    audio[step * STEP + 100, 2] += 0.05
    wakes, _ = gather(audio)
    assert {step + 1, step + 2} <= set(wakes)


def test_the_node_sleeps_longer_once_nothing_has_begun_for_two_seconds():
    gaps = np.diff(gather(noise(200))[0])
    assert set(gaps[2:15]) == {3}
    assert set(gaps[-15:]) == {6}


@pytest.mark.parametrize(("latency", "steps"), [(0, 1), (0.1, 3), (0.4, 12)])
def test_a_latency_that_is_set_holds_whatever_sounds(latency, steps):
    audio = noise(120)
    audio[50 * STEP] = 0.5
    assert set(np.diff(gather(audio, latency)[0])) == {steps}


@pytest.mark.parametrize("latency", [None, 0, 0.25])
def test_every_sample_arrives_in_order(latency):
    audio = noise(120)
    audio[:: 17 * STEP] = 0.5
    _, samples = gather(audio, latency)
    assert len(samples) >= audio[: -8 * STEP].nbytes
    assert audio.tobytes().startswith(samples)

"""Live audio on standard input."""

import subprocess
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.sources.capture.samples import FORMATS, SampleFormat
from tests.conftest import read_log, until, write_config
from tests.rooms import SPOTS, of_type


def encoded(value, name):
    order = "big" if name.endswith("be") else "little"
    size = SampleFormat.named(name).size
    if name[0] == "f":
        return np.array(value, f"{'>' if order == 'big' else '<'}f{size}").tobytes()
    count = round(value * 2 ** (8 * size - 1)) + 128 * (name == "u8")
    return count.to_bytes(size, order, signed=name != "u8")


@given(st.sampled_from(FORMATS), st.lists(st.integers(-128, 127), min_size=1, max_size=9))
def test_every_format_has_its_full_scale_at_one(name, counts):
    values = [count / 128 for count in counts]
    data = b"".join(encoded(value, name) for value in values)
    assert SampleFormat.named(name).decode(data).tolist() == values


def test_a_pipe_is_located_reported_while_it_stalls_and_ends_well(
    spawn, office, tmp_path, endpoint
):
    capture = {"sample_rate": office.rate, "device_channels": 4}
    write_config(tmp_path / "c.toml", office.tables(capture=capture))
    options = ("--device", "-", "--raw", "S16_LE", "--out", "o.jsonl", "--publish", endpoint)
    node = spawn("live", "-c", "c.toml", *options, stdin=subprocess.PIPE)
    data = (np.pad(office.audio, ((0, 0), (0, 1))) * 2**15).astype("<i2").tobytes()

    def states():
        return [status["state"] for status in of_type(read_log(tmp_path / "o.jsonl"), "status")]

    until(states)
    middle = len(data) // 2 + 3
    node.stdin.buffer.write(data[:middle])
    node.stdin.flush()
    until(lambda: "frozen" in states())
    node.stdin.buffer.write(data[middle:])
    node.stdin.close()
    assert (node.wait(), states()[-1]) == (0, "stopped")
    fixes = of_type(read_log(tmp_path / "o.jsonl"), "position")
    assert {(round(fix["x"], 1), round(fix["y"], 1)) for fix in fixes} >= set(SPOTS[:2])
    assert abs(fixes[-1]["timestamp"] - time.time()) < 60
    assert "sends no audio" in node.stderr.read()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--device", "-"), "go together"),
        (("--raw", "s16le"), "go together"),
        (("--device", "-", "--raw", "mp3"), "s16le"),
        (("--device", "-", "--raw", "S24_LE"), "S24_3LE"),
        (("--device", "-", "--raw", "s16le"), "capture.sample_rate"),
    ],
)
def test_a_mistake_is_explained(rtloc, office, endpoint, options, words):
    assert rtloc("live", "-c", office.config, "--publish", endpoint, *options).is_error(words)

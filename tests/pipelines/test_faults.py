"""A live node with a sound card, a disk or a reader that misbehaves."""

import fcntl
import json
import os
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
import soundfile

from rtloc.messages.client import Subscriber
from tests.conftest import read_log, until
from tests.rooms import of_type


@pytest.fixture
def live(with_card, endpoint):
    return lambda card, *arguments, **options: with_card(
        card, "live", "-c", "paper", "--publish", endpoint, *arguments, **options
    )


@pytest.mark.parametrize(("every", "usable"), [(6, True), (1, False)])
def test_frequent_overflows_are_reported_and_counted_and_stall_nothing(
    live, tmp_path, every, usable
):
    node = live({"overflow_every": every}, "--duration", 4, "--out", "log.jsonl")
    said = node.communicate(timeout=60)[1]
    assert (node.returncode, said.count("capture.sample_rate")) == (0, 1)
    log = read_log(tmp_path / "log.jsonl")
    assert len(of_type(log, "status")) >= 4
    assert log[-1]["dropped_samples"] >= 0.9 * 4 * 48000 / every
    assert (len(of_type(log, "position")) > 15) == usable


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize("trouble", ["full disk", "unread pipe", "closed pipe"])
def test_no_standard_stream_holds_up_or_ends_the_node(live, endpoint, tmp_path, stream, trouble):
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)))
    if trouble == "closed pipe":
        os.close(reader)
    with Path("/dev/full").open("wb") as full, closing(Subscriber([endpoint], ["status/"])) as ear:
        sink = full if trouble == "full disk" else writer
        node = live({}, "--duration", 3, "--record", "take.wav", **{stream: sink})
        until(lambda: any(status["state"] == "stopped" for status in ear.receive(0.1)))
    assert node.wait(20) == 0
    assert soundfile.info(tmp_path / "take.wav").duration > 2
    if stream == "stdout":
        assert "warning: standard output" in node.stderr.read()


def test_a_closed_pipe_ends_a_node_that_was_asked_for_nothing_else(with_card):
    node = with_card({}, "live", "-c", "paper", stdout=subprocess.PIPE)
    node.stdout.readline()
    node.stdout.close()
    assert node.wait(20) == 0


def test_portaudio_that_cannot_start_is_not_waited_for(live):
    node = live({"cannot_start": "PulseAudio_Initialize: Can't connect to server"}, "--wait")
    *_, line = node.communicate(timeout=30)[1].splitlines()
    assert (node.returncode, line[:6]) == (1, "error:")
    assert "Can't connect to server" in line
    assert "pulseaudio --start" in line


def test_check_advises_no_flag_that_it_lacks(with_card):
    said = with_card({}, "check", "-c", "paper", "--device", "other").communicate(timeout=30)[1]
    assert "--device" in said
    assert "--wait" not in said


def test_the_preset_finds_its_windows_name_under_wasapi(with_card, tmp_path, endpoint):
    name = "IN 1-4 (BEHRINGER UMC 404HD 192k)"
    (tmp_path / "devices.json").write_text(json.dumps([[name[:31], 0], [name, 1], [name, 2]]))
    options = ("-c", "umc404hd", "--publish", endpoint, "--duration", 0.2)
    assert with_card({"listed": True}, "live", *options).wait(30) == 0
    assert (tmp_path / "opened.txt").read_text().startswith(f"{name} 2 ")


def test_an_alsa_card_is_found_again_under_another_number(live, tmp_path):
    devices, opened = tmp_path / "devices.json", tmp_path / "opened.txt"
    devices.write_text(json.dumps([["Array: USB Audio (hw:1,0)", 3]]))
    live({"listed": True, "seconds": 0.5})
    until(opened.exists)
    devices.write_text(json.dumps([["Webcam (hw:1,0)", 3], ["Array: USB Audio (hw:2,0)", 3]]))
    until(lambda: "(hw:2,0)" in opened.read_text())
    assert "Webcam" not in opened.read_text()

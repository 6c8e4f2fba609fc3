"""OSC, MCAP, asyncio, and what `listen` says of silence."""

import asyncio
import json
import socket
import sys
from contextlib import closing, suppress
from math import isnan
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from mcap.exceptions import EndOfFile
from mcap.reader import make_reader
from mcap.records import Message
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory
from pythonosc.osc_message import OscMessage

import rtloc as library
from pipelines.sinks.publisher import Publisher
from tests.boards import Board
from tests.conftest import read_log, until
from tests.rooms import of_type

NAMED = ("--set", "name=2. Büro", "--set", "views.cam.at=[0, 2, 1.25]")


def test_osc_has_positions_and_the_cameras_angles(rtloc, office):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        url = f"osc://127.0.0.1:{receiver.getsockname()[1]}"
        replay = (
            "replay",
            office.wav,
            "-c",
            office.config,
            *NAMED,
            "--set",
            "speech.enabled=false",
        )
        result = rtloc(*replay, "--end", 2, "--forward", url)
        receiver.setblocking(False)
        heard = []
        with suppress(BlockingIOError):
            while True:
                heard.append(OscMessage(receiver.recv(65536)))

    def params(name):
        return [one.params for one in heard if one.address == f"/rtloc/2.%20B%C3%BCro/{name}"]

    fixes = [
        [m["x"], m["y"], m["z"], m["confidence"]] for m in of_type(result.messages, "position")
    ]
    assert np.array(params("position")) == pytest.approx(np.array(fixes), abs=1e-5)
    assert params("view/cam")[-1] == pytest.approx([0, 0, 3.4], abs=0.5)
    assert params("source")[-1][-3:] == [0, "silent", ""]
    assert params("status")[-1] == ["stopped"]
    assert not any(map(isnan, params("event")[0]))
    assert "--realtime" in result.err


def test_a_bag_decodes_with_another_library_by_its_own_schemas(rtloc, office):
    replay = ("replay", office.wav, "-c", office.config, *NAMED)
    sent = rtloc(*replay).messages
    assert rtloc(*replay, "--out", "take.mcap").err == ""
    with Path("take.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_header().profile == "ros2"
        values = {}
        for _, channel, _, value in reader.iter_decoded_messages():
            assert "offered_qos_profiles" in channel.metadata
            values.setdefault(channel.topic.rpartition("/")[2], []).append(value)

    assert [json.loads(text.data) for text in values["json"]] == sent
    fixes = of_type(sent, "position")
    for fix, pose, ellipses in zip(fixes, values["position"], values["ellipses"], strict=True):
        assert (pose.pose.pose.position.x, pose.pose.pose.position.y) == (fix["x"], fix["y"])
        assert np.reshape(pose.pose.covariance, (6, 6))[:2, :2].tolist() == fix["cov"]
        assert pose.header.stamp.sec + pose.header.stamp.nanosec / 1e9 == pytest.approx(fix["t"])
        gap = np.array(
            [ellipses.markers[0].points[5].x - fix["x"], ellipses.markers[0].points[5].y - fix["y"]]
        )
        assert gap @ np.linalg.solve(fix["cov"], gap) == pytest.approx(5.991)
    mics, region = values["room"][0].markers
    assert [[point.x, point.y, point.z] for point in mics.points] == office.xyz.tolist()
    assert len(region.points) == 5


def messages_in(path):
    """Read it from the front, as `mcap recover` does."""
    found = []
    with suppress(EndOfFile, FileNotFoundError), path.open("rb") as file:
        for record in StreamReader(file).records:
            found += [record] if isinstance(record, Message) else []
    return found


def test_a_killed_run_leaves_its_messages_and_the_next_keeps_that_file(spawn, endpoint, tmp_path):
    with closing(Publisher(endpoint, Event())) as publisher:
        listener = spawn("listen", endpoint, "--out", "a.mcap")
        publisher.wait_for(1)
        for message in Board("b", (1, 1)).run(5, (2, 2)):
            publisher.send([message])
        until(lambda: len(messages_in(tmp_path / "a.mcap")) > 40)
        listener.kill()
        listener.wait()
    count = len(messages_in(tmp_path / "a.mcap"))
    assert "a.mcap.bak" in spawn("listen", endpoint, "--out", "a.mcap").stderr.readline()
    assert len(messages_in(tmp_path / "a.mcap.bak")) == count > 40


def test_a_missing_extra_names_its_package_and_replaces_nothing(rtloc, office, monkeypatch):
    monkeypatch.setitem(sys.modules, "pipelines.forwards.bag", None)
    Path("a.mcap").write_text("mine")
    replay = ("replay", office.wav, "-c", office.config)
    assert rtloc(*replay, "--out", "a.mcap").is_error("pip install mcap", status=1)
    assert Path("a.mcap").read_text() == "mine"
    assert rtloc(*replay, "--events", "e.mcap").is_error("e.csv")


def test_subscribe_async_gets_everything_and_leaves_the_loop_free(
    spawn, office, endpoint, tmp_path
):
    async def listen():
        ticks = asyncio.create_task(asyncio.sleep(0.01))
        heard = []
        async for message in library.subscribe_async(endpoint, timeout=60):
            heard.append(message)
            if getattr(message, "state", None) == "stopped":
                break
        return heard, ticks.done()

    replay = ("replay", office.wav, "-c", office.config, "--out", "o.jsonl")
    node = spawn(*replay, "--publish", endpoint, "--wait-for", 1)
    heard, has_ticked = asyncio.run(listen())
    assert node.wait(30) == 0
    assert heard == list(library.read(tmp_path / "o.jsonl"))
    assert len(heard) == len(read_log(tmp_path / "o.jsonl"))
    assert has_ticked


def test_subscribe_async_ends_and_fails_as_subscribe_does(endpoint):
    async def listed(*endpoints, **options):
        return [message async for message in library.subscribe_async(*endpoints, **options)]

    assert asyncio.run(listed(endpoint, timeout=0.2)) == []
    with pytest.raises(library.RtlocError, match="no endpoint"):
        asyncio.run(listed("nonsense"))
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(listed(endpoint), 0.2))


def test_listen_says_when_no_node_answers_and_when_a_topic_cannot_match(spawn, endpoint):
    listener = spawn("listen", endpoint, "--topic", "position/hall/", "--topic", "event/lab/")
    assert f"no node answers at {endpoint}" in listener.stderr.readline()
    with closing(Publisher(endpoint, Event())) as publisher:
        publisher.wait_for(1)
        publisher.send([Board("lab", (1, 1)).status(0)])
        warning = listener.stderr.readline()
    assert "position/hall/ matches nothing" in warning
    assert "'lab'" in warning
    listener.terminate()
    assert listener.stderr.read() == ""

"""Real sockets on loopback."""

import shutil
import socket
import subprocess
import time
from contextlib import closing
from pathlib import Path
from threading import Event

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

import rtloc as library
from pipelines.sinks.publisher import Publisher
from rtloc.messages.client import Subscriber
from rtloc.messages.wire import decode, encode
from tests.conftest import free_port, read_log, until, write_config


def note(seq=0, **fields):
    header = {"v": 1, "type": "rejected", "node": "lab", "seq": seq, "t": 0.0, "timestamp": 0.0}
    return header | {"reason": "gate"} | fields


def test_a_replay_waits_for_its_subscribers_and_loses_nothing(spawn, office, endpoint, tmp_path):
    node = spawn(
        "replay",
        office.wav,
        "-c",
        office.config,
        "--publish",
        endpoint,
        "--wait-for",
        2,
        "--out",
        "sent.jsonl",
    )
    with closing(Subscriber([endpoint], ["status/", "position/"])) as first:
        assert "publishing" in node.stderr.readline()
        assert first.receive(1) == []
        listener = spawn("listen", endpoint, "--out", "heard.jsonl")
        assert node.wait(30) == 0
        sent = read_log(tmp_path / "sent.jsonl")
        until(lambda: read_log(tmp_path / "heard.jsonl") == sent)
        assert first.receive(5) == [m for m in sent if m["type"] in ("status", "position")]
    listener.terminate()
    assert listener.wait(10) == 0


def test_a_slow_subscriber_of_a_waiting_replay_gets_everything(endpoint, spawn):
    listener = spawn("listen", endpoint, "--count", 20_000, stdout=subprocess.PIPE)
    counter = subprocess.Popen(
        "sleep 2; wc -l", shell=True, stdin=listener.stdout, stdout=subprocess.PIPE
    )
    with closing(Publisher(endpoint, Event())) as publisher:
        publisher.wait_for(1)
        publisher.send([note(seq, padding="x" * 900) for seq in range(20_000)])
    assert int(counter.communicate(timeout=60)[0]) == 20_000


def test_a_live_node_outruns_a_stalled_subscriber_and_serves_the_next(endpoint):
    with closing(Publisher(endpoint, Event())) as publisher:
        for _ in range(2):
            with closing(Subscriber([endpoint])) as subscriber:
                until(lambda p=publisher, s=subscriber: p.send([note()]) or s.receive(0.05))
                publisher.send([note(seq, padding="x" * 2000) for seq in range(20_000)])
                count = 0
                while messages := subscriber.receive(0.3):
                    count += len(messages)
                assert 0 < count < 20_000


def test_the_client_yields_typed_messages_of_several_nodes(spawn, office, tmp_path):
    endpoints = {name: f"tcp://127.0.0.1:{free_port()}" for name in ("node1", "node10")}
    for name, endpoint in endpoints.items():
        config = write_config(tmp_path / f"{name}.toml", office.tables() | {"name": name})
        spawn("replay", office.wav, "-c", config, "--publish", endpoint, "--wait-for", 1)
    kinds, stopped = set(), set()
    for message in library.subscribe(*endpoints.values(), timeout=30):
        kinds.add(type(message))
        if isinstance(message, library.Status) and message.state == "stopped":
            assert message.channels[0].health == "ok"
            stopped.add(message.node)
        if len(stopped) == 2:
            break
    assert stopped == set(endpoints)
    assert kinds >= {library.Position, library.Track, library.Status}


def test_a_subscriber_skips_junk_and_survives_an_oversized_message(endpoint):
    topic = b"rejected/lab/"
    junk = [
        [topic],
        [topic, b"\xc1"],
        [topic, msgpack.packb([1])],
        encode(note(t="soon")),
        encode(note(t=float("nan"))),
    ]
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as node,
        closing(Subscriber([endpoint])) as subscriber,
    ):
        node.linger, node.rcvtimeo = 0, 20_000
        node.bind(endpoint)
        node.recv()
        for frames in [*junk, encode(note(1, later="field"))]:
            node.send_multipart(frames)
        assert until(lambda: subscriber.receive(0.1)) == [note(1, later="field")]
        assert subscriber.malformed == len(junk)
        node.send_multipart(encode(note(2, padding="x" * 2_000_000)))
        after = until(lambda: node.send_multipart(encode(note(3))) or subscriber.receive(0.1))
        assert after[0]["seq"] == 3


@given(st.integers(0, 60), st.binary(max_size=4))
def test_damaged_bytes_decode_to_a_message_or_a_value_error(index, damage):
    topic, payload = encode(note())
    try:
        message = decode([topic, payload[:index] + damage + payload[index + len(damage) :]]).fields
    except ValueError:
        return
    assert isinstance(message["reason"], str)


def test_only_listed_clients_hear_a_node_with_keys(rtloc, spawn, endpoint):
    for name in ("node", "friend", "stranger"):
        rtloc("keys", name)
    Path("allowed").mkdir()
    shutil.copy("friend.key", "allowed")
    assert Path("node.key_secret").stat().st_mode & 0o077 == 0
    assert rtloc("keys", "node").is_error("already")

    listener = spawn(
        "listen", endpoint, "--key", "friend.key_secret", "--server-key", "node.key", "--count", 20
    )
    with (
        closing(
            Publisher(endpoint, Event(), Path("node.key_secret"), [Path("allowed")])
        ) as publisher,
        closing(Subscriber([endpoint], [], "stranger.key_secret", ["node.key"])) as stranger,
        closing(Subscriber([endpoint])) as keyless,
    ):
        overheard = []
        deadline = time.monotonic() + 30
        while listener.poll() is None and time.monotonic() < deadline:
            publisher.send([note()])
            overheard += stranger.receive(0.03) + keyless.receive(0.03)
    assert (listener.returncode, overheard) == (0, [])


@pytest.mark.parametrize(
    ("key", "allow", "word"),
    [
        ("absent", "node.key", "absent"),
        ("node.key", "node.key", "secret"),
        ("node.key_secret", "junk.key", "junk.key"),
        ("node.key_secret", "empty", "no client"),
    ],
)
def test_unreadable_keys_stop_the_node(rtloc, endpoint, key, allow, word):
    rtloc("keys", "node")
    Path("junk.key").write_text('public-key = "short"')
    Path("empty").mkdir()
    assert rtloc(
        "live", "-c", "paper", "--publish", endpoint, "--key", key, "--allow", allow
    ).is_error(word)


def test_a_busy_port_and_a_bad_endpoint_are_explained(rtloc, endpoint):
    with closing(Publisher(endpoint, Event())):
        assert rtloc("live", "-c", "paper", "--publish", endpoint).is_error("in use", status=1)
    assert rtloc("live", "-c", "paper", "--publish", "9872").is_error("tcp://")
    assert rtloc("listen", "9872").is_error("tcp://")


def test_binding_beyond_loopback_without_keys_warns(rtloc, office):
    replay = ("replay", office.wav, "-c", office.config, "--publish")
    assert "anyone on the network" in rtloc(*replay, "tcp://0.0.0.0:*").err
    assert "anyone" not in rtloc(*replay, "tcp://127.0.0.1:*").err


def test_the_client_gives_up_after_its_timeout(endpoint):
    began = time.monotonic()
    assert list(library.subscribe(endpoint, timeout=0.2)) == []
    assert time.monotonic() - began >= 0.2


@pytest.mark.parametrize(
    ("node", "client", "server", "node_says", "client_says"),
    [
        ("node", "stranger", "node", "not listed", "refuses our key"),
        ("node", "friend", "stranger", "wrong server key", "server key is not"),
        ("node", None, None, "has no key", "--server-key"),
        (None, "friend", "node", "If it uses keys", "without --key"),
    ],
)
def test_both_sides_say_when_keys_do_not_match(
    rtloc, capfd, endpoint, node, client, server, node_says, client_says
):
    for name in ("node", "friend", "stranger"):
        rtloc("keys", name)
    keys = (Path(f"{node}.key_secret"), [Path("friend.key")]) if node else ()
    own = (f"{client}.key_secret", [f"{server}.key"]) if client else ()
    said = []
    with (
        closing(Publisher(endpoint, Event(), *keys)) as publisher,
        closing(Subscriber([endpoint], [], *own)) as subscriber,
    ):

        def both_have_spoken():
            publisher.send([note()])
            assert subscriber.receive(0.05) == []
            said.extend(capfd.readouterr().err.splitlines())
            return all(any(words in line for line in said) for words in (node_says, client_says))

        until(both_have_spoken)
    assert len(said) == 2


def test_an_ipc_path_is_taken_only_if_it_is_free_or_stale(rtloc, office):
    replay = ("replay", office.wav, "-c", office.config, "--publish")
    Path("notes").write_text("mine")
    assert rtloc(*replay, "ipc://notes").is_error("no socket")
    assert Path("notes").read_text() == "mine"
    with closing(Publisher("ipc://busy", Event())):
        assert rtloc(*replay, "ipc://busy").is_error("in use", status=1)
    with socket.socket(socket.AF_UNIX) as crashed:
        crashed.bind("stale")
    assert rtloc(*replay, "ipc://stale").status == 0


def test_several_endpoints_need_no_fine_clock(monkeypatch, endpoint):
    monkeypatch.setattr(time, "time_ns", lambda: 15_600_000)
    with (
        closing(Publisher(endpoint, Event())) as publisher,
        closing(Subscriber([f"tcp://127.0.0.1:{free_port()}", endpoint])) as subscriber,
    ):
        assert until(lambda: publisher.send([note()]) or subscriber.receive(0.05))

"""`--forward mqtt://`, through a real broker."""

import json
import re
import signal
from contextlib import closing
from pathlib import Path
from threading import Event

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.forwards.names import identifier, mqtt_level, osc_part
from pipelines.sinks.publisher import Publisher
from tests.boards import Board
from tests.broker import MOSQUITTO, Broker
from tests.conftest import read_log, until, write_config
from tests.rooms import of_type

PASSWORD = "s3cret#/ word"


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("needs mosquitto")
    with closing(Broker(tmp_path)) as broker:
        yield broker


def payloads(heard, topic):
    return [message.payload.decode() for _, message in list(heard) if message.topic == topic]


def is_now(heard, topic, payload):
    return payloads(heard, topic)[-1:] == [payload]


def test_a_replay_loses_nothing_and_leaves_its_state_for_home_assistant(rtloc, office, broker):
    zones = {"a/#1": [[3, 1.6], [3.8, 2.4]], "Büro": [[5, 4], [6, 5]]}
    config = write_config(Path("c.toml"), office.tables(zones=zones) | {"name": "lab+"})
    heard, node = broker.start().hear(), "home/lab%2B"
    forward = ("--forward", broker.url, "--home-assistant")
    assert rtloc("replay", office.wav, "-c", config, "--out", "o.jsonl", *forward).err == ""
    until(lambda: is_now(heard, f"{node}/online", "false"))
    for kind in ("position", "source", "event", "status"):
        sent = of_type(read_log(Path("o.jsonl")), kind)
        assert list(map(json.loads, payloads(heard, f"{node}/{kind}"))) == sent
    assert payloads(heard, f"{node}/zone/a%2F%231")[-2:] == ["ON", "OFF"]
    assert payloads(heard, f"{node}/zone/Büro") == ["OFF"]

    late = broker.hear()
    until(lambda: len(late) == 8)
    retained = {message.topic: message.payload for _, message in late}
    entities = {t: json.loads(p) for t, p in retained.items() if t.startswith("homeassistant/")}
    assert sorted(entity["name"] for entity in entities.values()) == ["Büro", "Leader", "a/#1"]
    assert len({entity["unique_id"] for entity in entities.values()}) == 3
    for topic, entity in entities.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert entity["state_topic"] in retained
        assert retained[entity["availability_topic"]].decode() == entity["payload_not_available"]


def test_tls_and_a_password_work_and_the_password_is_never_shown(
    rtloc, office, broker, monkeypatch
):
    heard = broker.guarded("anna", PASSWORD).start().hear()
    url = f"mqtts://anna@127.0.0.1:{broker.guarded_port}/home"
    results = []

    def replay(url):
        results.append(
            rtloc("replay", office.wav, "-c", office.config, "--end", 1, "--forward", url)
        )
        return results[-1]

    monkeypatch.setenv("RTLOC_MQTT_PASSWORD", PASSWORD + "wrong")
    assert replay(url).is_error("not trusted", "?ca=")
    assert replay(f"{url}?ca=ca.pem").is_error("refuses us", "RTLOC_MQTT_PASSWORD")
    assert replay(f"{url}?ca=none.pem").is_error("none.pem")
    assert replay(url.replace("mqtts", "mqtt")).is_error("mqtts://", status=1)
    for in_url in ("s3cret", PASSWORD):
        assert replay(url.replace("anna", f"anna:{in_url}")).is_error("--forward")
    assert not heard

    Path("password").write_bytes(PASSWORD.encode() + b"\r\n")
    assert replay(f"{url}?ca=ca.pem&password_file=password").status == 0
    monkeypatch.setenv("RTLOC_MQTT_PASSWORD", PASSWORD)
    assert replay(f"{url}?ca=ca.pem").status == 0
    until(lambda: payloads(heard, "home/rtloc/online") == ["true", "false"] * 2)
    assert not any("s3cret" in result.out + result.err for result in results)


def test_a_live_node_outlasts_its_broker_and_its_will_tells_of_its_death(
    spawn, broker, endpoint, tmp_path
):
    node = spawn(
        "demo",
        "--duration",
        100,
        "--publish",
        endpoint,
        "--out",
        "o.jsonl",
        "--forward",
        broker.url,
    )
    assert "cannot reach" in node.stderr.readline()
    for is_last in (False, True):
        count = len(read_log(tmp_path / "o.jsonl"))
        until(lambda count=count: len(read_log(tmp_path / "o.jsonl")) > count + 30)
        heard = broker.start().hear()
        until(lambda heard=heard: is_now(heard, "home/demo/online", "true"))
        until(lambda heard=heard: payloads(heard, "home/demo/position"))
        if not is_last:
            broker.close()
    node.kill()
    until(lambda: is_now(heard, "home/demo/online", "false"))


def test_a_replay_waits_for_a_broker_that_stalls(spawn, office, broker, tmp_path):
    heard = broker.start().hear()
    node = spawn(
        "replay",
        office.wav,
        "-c",
        office.config,
        "--realtime",
        "--out",
        "o.jsonl",
        "--forward",
        broker.url,
    )
    until(lambda: heard)
    broker.signal(signal.SIGSTOP)
    Event().wait(2)
    broker.signal(signal.SIGCONT)
    assert node.wait(60) == 0
    until(lambda: is_now(heard, "home/rtloc/online", "false"))
    sent = of_type(read_log(tmp_path / "o.jsonl"), "position")
    assert list(map(json.loads, payloads(heard, "home/rtloc/position"))) == sent


def test_a_bridge_tells_of_a_node_that_vanishes_and_of_what_a_stalled_broker_loses(
    spawn, broker, endpoint
):
    heard, board = broker.start().hear(), Board("far", (1, 1))
    with closing(Publisher(endpoint, Event())) as publisher:
        bridge = spawn("listen", endpoint, "--forward", broker.url)
        publisher.wait_for(1)
        publisher.send([board.status(0)])
        until(lambda: payloads(heard, "home/far/online") == ["true", "false"])

        broker.signal(signal.SIGSTOP)
        for t in range(1200):
            publisher.send([board.bearing(t, (2, 2))])
            Event().wait(0.003)
        assert "loses the oldest" in bridge.stderr.readline()
        broker.signal(signal.SIGCONT)
        until(lambda: '"seq":1199' in "".join(payloads(heard, "home/far/bearing")[-1:]))
    assert len(payloads(heard, "home/far/bearing")) < 1200


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--forward", "http://127.0.0.1"), "mqtt://host"),
        (("--forward", "mqtt://127.0.0.1:port"), "mqtt://host"),
        (("--forward", "mqtt://127.0.0.1/a/#"), "prefix"),
        (("--forward", "mqtt://127.0.0.1?ca=x"), "password_file"),
        (("--home-assistant",), "--forward"),
    ],
)
def test_a_mistake_is_explained(rtloc, office, options, words):
    assert rtloc("replay", office.wav, "-c", office.config, *options).is_error(words)


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_names_are_safe_and_stay_apart(one, other):
    for safe, pattern in (
        (mqtt_level, r"[^/+#$\0]+"),
        (osc_part, r"[\w%.~-]+"),
        (identifier, r"[A-Za-z](_?[A-Za-z0-9])*"),
    ):
        assert re.fullmatch(pattern, safe(one), re.ASCII)
        assert (safe(one) == safe(other)) == (one == other)

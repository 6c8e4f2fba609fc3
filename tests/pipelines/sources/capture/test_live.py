"""Live capture through real PortAudio. Bounds on time are loose: they only show that it acts."""

import os
import resource
import signal
import subprocess
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from rtloc.messages.client import Subscriber
from tests import virtual_mic
from tests.conftest import read_log, until, write_config
from tests.rooms import SPOTS, Scene, of_type

pytestmark = pytest.mark.skipif(
    not virtual_mic.is_possible(), reason=f"needs {virtual_mic.PACKAGES}"
)


@pytest.fixture(scope="module")
def scene():
    return Scene(rt60=0.2).talk(SPOTS[:1], 4)


@pytest.fixture
def mic(scene):
    with closing(virtual_mic.VirtualMic(scene.audio[8000:72000], scene.rate)) as mic:
        mic.plug()
        yield mic


@pytest.fixture
def config(scene, tmp_path):
    return write_config(
        tmp_path / "c.toml", scene.tables(capture={"sample_rate": scene.rate, "device": "VIRTUAL"})
    )


@pytest.fixture
def start(spawn, mic, config, endpoint):
    def start(*arguments, **options):
        return spawn(
            "live",
            "-c",
            config,
            "--publish",
            endpoint,
            "--out",
            "log.jsonl",
            *arguments,
            env=mic.env,
            **options,
        )

    return start


@pytest.fixture
def wait_for(tmp_path):
    """Waits for a new message of a type or a state, and gives the whole log."""

    def wait_for(word):
        before = len(read_log(tmp_path / "log.jsonl"))
        until(
            lambda: any(
                word in (m["type"], m.get("state"))
                for m in read_log(tmp_path / "log.jsonl")[before:]
            )
        )
        return read_log(tmp_path / "log.jsonl")

    return wait_for


def estimates(messages):
    return np.array([[m["t"], m["x"], m["y"]] for m in of_type(messages, "position")])


def test_a_subscriber_hears_the_right_place_and_the_recording_replays_to_it(
    start, endpoint, rtloc, config
):
    heard = []
    with closing(Subscriber([endpoint])) as subscriber:
        node = start("--duration", 4, "--record", "take.wav")
        until(lambda: heard.extend(subscriber.receive(0.1)) or node.poll() is not None)
    assert node.returncode == 0
    assert np.median(estimates(heard)[:, 1:], 0) == pytest.approx(SPOTS[0], abs=0.01)
    assert abs(heard[-1]["timestamp"] - time.time()) < 5

    live, again = read_log(Path("log.jsonl")), rtloc("replay", "take.wav", "-c", config).messages
    assert estimates(again) == pytest.approx(estimates(live), abs=1e-5)
    assert again[-1]["timestamp"] == pytest.approx(live[-1]["timestamp"], abs=0.5)
    assert rtloc("live", "-c", config, "--record", "take.wav").is_error("existing recording")


def test_it_waits_for_the_device_and_resumes_after_an_unplug_under_another_index(
    mic, start, wait_for, rtloc, config
):
    mic.unplug()
    node = start("--wait", "--record", "take.wav")
    wait_for("missing")
    mic.plug()
    wait_for("track")
    mic.unplug()
    wait_for("missing")
    alsa = Path(mic.env["ALSA_CONFIG_PATH"])
    alsa.write_text(
        alsa.read_text().splitlines()[0].replace("virtualmic", "earlier") + "\n" + alsa.read_text()
    )
    mic.plug()
    wait_for("track")
    log = wait_for("running")
    assert abs(log[-1]["timestamp"] - time.time()) < 2
    node.send_signal(signal.SIGINT)
    assert node.wait(10) == 0

    log = read_log(Path("log.jsonl"))
    assert (np.diff([m["timestamp"] for m in log]) >= 0).all()
    assert np.ptp([m["timestamp"] - m["t"] for m in of_type(log, "position")]) < 0.3
    assert log[-1]["dropped_samples"] > 0
    again = rtloc("replay", "take.wav", "-c", config).messages
    assert estimates(again) == pytest.approx(estimates(log), abs=1e-5)


def test_a_frozen_device_is_reported_resumed_and_no_bar_to_stopping(mic, start, wait_for, tmp_path):
    node = start()
    wait_for("position")
    mic.freeze()
    wait_for("frozen")
    mic.thaw()
    wait_for("position")
    mic.freeze()
    wait_for("frozen")
    node.terminate()
    assert node.wait(10) == 0
    assert read_log(tmp_path / "log.jsonl")[-1]["state"] == "stopped"


def test_an_overloaded_node_drops_old_audio(start, wait_for):
    node = start()
    wait_for("position")
    node.send_signal(signal.SIGSTOP)
    time.sleep(3)
    node.send_signal(signal.SIGCONT)
    wait_for("running")
    assert of_type(wait_for("running"), "status")[-1]["dropped_samples"] > 16000


def test_what_a_killed_node_leaves_replays(start, wait_for, rtloc, config):
    node = start("--record", "take.wav")
    wait_for("track")
    wait_for("running")
    node.kill()
    node.wait()
    live, again = estimates(read_log(Path("log.jsonl"))), rtloc("replay", "take.wav", "-c", config)
    assert again.err == ""
    assert estimates(again.messages)[: len(live)] == pytest.approx(live, abs=1e-5)


def test_a_full_disk_stops_the_writing_and_not_the_node(start, endpoint, tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    with closing(Subscriber([endpoint], ["position/"])) as subscriber:
        node = start("--record", "take.wav", preexec_fn=fill_disk)
        until(lambda: any(message["seq"] > 30 for message in subscriber.receive(0.1)))
    node.terminate()
    assert node.communicate(timeout=10)[1].count("the node goes on") == 2
    assert node.returncode == 0
    assert (tmp_path / "log.jsonl").read_text().endswith("}\n")


@pytest.mark.parametrize(
    ("capture", "words"),
    [
        ({"device": "nonesuch"}, ["nonesuch", "'virtualmic'", "--wait"]),
        ({"device_channels": 40}, ["32", "40", "firmware"]),
        ({"sample_rate": 700_000}, ["700000", "48000"]),
    ],
)
def test_a_device_that_does_not_fit_is_explained(start, scene, config, capture, words):
    write_config(config, scene.tables(capture={"device": "virtual"} | capture))
    node = start()
    (line,) = node.communicate(timeout=30)[1].splitlines()
    assert (node.returncode, [word for word in words if word not in line]) == (2, [])


def test_devices_are_listed_and_check_listens(spawn, mic, config):
    piped = {"env": mic.env, "stdout": subprocess.PIPE}
    assert "virtualmic: 32 channels" in spawn("devices", **piped).communicate(timeout=30)[0]
    report = spawn("check", "-c", config, "--duration", 2, **piped).communicate(timeout=30)[0]
    assert report.count(" ok\n") == 3


def test_without_portaudio_only_live_capture_fails(spawn, office, tmp_path, endpoint):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    node = spawn("live", "-c", "paper", "--publish", endpoint, env=env)
    assert "apt install libportaudio2" in node.communicate(timeout=30)[1]
    assert spawn("replay", office.wav, "-c", office.config, env=env).wait(30) == 0


def test_a_node_that_is_late_by_design_says_so_and_is_not_frozen(
    spawn, mic, scene, tmp_path, endpoint
):
    capture = {"sample_rate": scene.rate, "device": "VIRTUAL", "latency": 0.9}
    config = write_config(tmp_path / "late.toml", scene.tables(capture=capture))
    options = ("--duration", 4, "--out", "o.jsonl", "--publish", endpoint)
    assert spawn("live", "-c", config, *options, env=mic.env).wait() == 0
    messages = read_log(tmp_path / "o.jsonl")
    statuses = of_type(messages, "status")
    assert {(status["state"], status["capture_latency"]) for status in statuses[:-1]} == {
        ("running", 0.9)
    }
    assert statuses[-1]["dropped_samples"] < scene.rate
    assert scene.score(of_type(messages, "position"))["median"] < 0.01

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
import soundfile
from hypothesis import settings

from pipelines.cli.main import run
from rtloc.config.files import as_toml, config_of
from tests.rooms import SPOTS, Scene

os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

RTLOC = [sys.executable, "-m", "pipelines"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def messages(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def is_error(self, *words, status=2):
        """Assert that it failed with one line, which has all the words."""
        (line,) = [line for line in self.err.splitlines() if not line.startswith("warning")]
        assert line.startswith("error: ")
        assert [word for word in words if word not in line] == []
        assert self.status == status
        return True


@pytest.fixture
def rtloc(capfd, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return Result(status, *capfd.readouterr())

    return call


@pytest.fixture
def spawn(tmp_path):
    """Starts a command as a process of its own."""
    processes = []

    def start(*arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
        command = [*RTLOC, *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, text=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture
def with_card(spawn, tmp_path):
    shutil.copy(Path(__file__).with_name("stand_in_card.py"), tmp_path / "sounddevice.py")

    def start(card, *arguments, **options):
        env = os.environ | {"PYTHONPATH": str(tmp_path), "CARD": json.dumps(card)}
        return spawn(*arguments, env=env, **options)

    return start


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return result


def read_log(path):
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def write_config(path, tables):
    path.write_text(as_toml(config_of(tables), ""), "utf-8")
    return path


@pytest.fixture(scope="session")
def office(tmp_path_factory):
    """Two talkers in turn, as a scene with a file `wav` and a file `config`."""
    scene, folder = Scene().talk(SPOTS[:2]), tmp_path_factory.mktemp("office")
    scene.wav, scene.config = folder / "office.wav", folder / "office.toml"
    soundfile.write(scene.wav, scene.audio, scene.rate, "PCM_16")
    write_config(scene.config, scene.tables())
    return scene

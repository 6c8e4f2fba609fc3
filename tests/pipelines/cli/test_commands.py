"""The command line as a whole, the package, and the examples in the docs."""

import os
import pty
import re
import select
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
import typer.main

from pipelines.cli.main import app
from rtloc.config.files import load_config
from rtloc.config.presets import presets
from tests.conftest import Result
from tests.rooms import of_type

ROOT = Path(__file__).parents[3]


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)[
        1
    ]


def test_help_imports_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "pipelines", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "replay" in done.stdout
    assert not re.search(r"\b(numpy|scipy)\b", done.stderr)


def test_help_lists_every_command_under_its_job_and_cuts_nothing_off(rtloc):
    _, listing = rtloc("--help").out.split("Try it without hardware:")
    assert "..." not in listing
    assert re.findall(r"^  (\w+)", listing, re.M) == [*typer.main.get_command(app).commands]
    assert listing.index("Track live:") < listing.index("  live ") < listing.index("Replay a")


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("rtloc s", {"simulate", "sync", "survey", "score", "solve"}),
        ("rtloc survey --an", {"--anchor"}),
        ("rtloc live --config u", {"umc404hd", "upstairs.toml"}),
    ],
)
def test_bash_completes_commands_flags_and_configurations(tmp_path, line, offered):
    (tmp_path / "upstairs.toml").touch()
    script = f"""rtloc --show-completion > own.sh; source own.sh; COMP_WORDS=({line})
        COMP_CWORD={len(line.split()) - 1}; _rtloc_completion rtloc; echo "${{COMPREPLY[@]}}" """
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, env=env, capture_output=True)
    assert set(done.stdout.decode().split()) == offered


def test_a_mistake_in_the_call_is_one_line(rtloc):
    assert rtloc("replay", "a.wav").is_error("--config", "--help")
    assert rtloc("plan", "-c", "paper", "--sigma", "nan").is_error("--sigma")


def test_a_terminal_gets_words_and_a_progress_bar(spawn, office):
    ours, theirs = pty.openpty()
    node = spawn(
        "replay",
        office.wav,
        "-c",
        office.config,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert node.wait() == 0
    assert re.search(r"position +x +3\.4", shown.decode())
    assert "office.wav" in shown.decode()


def test_a_closed_pipe_ends_a_command_quietly(spawn, endpoint):
    node = spawn("demo", "--publish", endpoint, stdout=subprocess.PIPE)
    node.stdout.readline()
    node.stdout.close()
    assert (node.wait(20), node.stderr.read()) == (0, "")


def test_a_log_is_drawn_even_with_a_broken_line(rtloc, office):
    rtloc("replay", office.wav, "-c", office.config, "--out", "run.jsonl")
    with Path("run.jsonl").open("a") as log:
        log.write('{"v": 1, "ty')
    assert "skipped 1" in rtloc("plot", "run.jsonl").err
    assert Path("run.png").stat().st_size > 20_000
    assert rtloc("plot", office.config, "--out", "x.png").is_error("no messages")


def test_the_wheel_runs_the_demo_and_holds_the_presets_and_the_page(tmp_path, endpoint):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    assert {path.stem for path in (tmp_path / "rtloc/hw_configs").iterdir()} == set(presets())
    assert (tmp_path / "pipelines/dashboard/static/index.html").exists()
    demo = [sys.executable, "-m", "pipelines", "demo", "--duration", "1", "--publish", endpoint]
    done = subprocess.run(demo, cwd=tmp_path, check=True, capture_output=True, text=True)
    assert of_type(Result(0, done.stdout, "").messages, "track")


def test_the_documented_subscriber_prints_positions(spawn, office, endpoint):
    script = example("messages.md", "python").replace("tcp://127.0.0.1:9872", endpoint)
    assert len(script.splitlines()) <= 10
    assert "rtloc" not in script
    spawn("replay", office.wav, "-c", office.config, "--publish", endpoint, "--wait-for", 1)
    with subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE) as subscriber:
        answered = select.select([subscriber.stdout], [], [], 60)[0]
        line = subscriber.stdout.readline() if answered else b""
        subscriber.kill()
    assert [float(word) for word in line.split()[2:4]] == pytest.approx([3.4, 2.0], abs=0.05)


def test_the_documented_configuration_loads(tmp_path):
    (path := tmp_path / "c.toml").write_text(example("configuration.md", "toml"), "utf-8")
    assert load_config(str(path)).name == "lab"

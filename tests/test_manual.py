"""The manual's commands and examples run, and its links lead somewhere."""

import csv
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
import typer.main

from pipelines.cli.main import app
from pipelines.sinks.logs import json_lines
from rtloc.config.files import load_config
from tests.boards import Board
from tests.conftest import read_log, write_config
from tests.rooms import of_type

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
NEEDS_MORE = re.compile(
    r"rtloc (live|devices|check --|survey --|survey door|survey take|sync|listen|dashboard)|--dashboard|--loop|tcp://"
)
"""Sound cards, another process or Ctrl-C. Of these commands, only the flags are checked."""
OUTPUTS = re.compile(r"(?:--out|--events|--turns|--beam|--clips|>) ([\w./]+)")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [line for line in lines if re.match(r"((cat|arecord) .* \| )?rtloc ", line)]


def provide(command, office, rtloc):
    """The files that a command takes the reader to have."""
    if not Path("take.wav").exists():
        Path("recordings").mkdir()
        for name in ("take.wav", "recordings/monday.wav"):
            soundfile.write(name, office.audio, office.rate)
        for name, channel in zip(("left", "right", "back"), office.audio.T, strict=True):
            soundfile.write(f"{name}.wav", channel, office.rate)
        Path("labels.txt").write_text("0.6\t1.8\tHello\n")
        Path("truth.csv").write_text("start,end,x,y\n0.5,2,3.4,2.0\n2.7,4.2,2.4,3.0\n")
        Path("delays.csv").write_text("tau10,tau20\n0.25,-0.5\n")
    if not Path("lab.toml").exists():
        write_config(Path("lab.toml"), office.tables())
    if not Path("take.jsonl").exists() and "--out take.jsonl" not in command:
        rtloc("replay", "take.wav", "-c", "lab.toml", "--out", "take.jsonl")
    if "spots.wav" in command:
        rtloc("simulate", "-c", "lab.toml", "--out", "spots.wav")
    if "card/" in command:
        Path("card").mkdir()
        rtloc("simulate", "-c", "field.toml", "--out", "card/20260512_053000.wav", "--count", 1)
    for name, origin in {"door": (0.8, 0.8), "window": (5.2, 0.9), "sofa": (3, 4.2)}.items():
        board = Board(name, origin)
        Path(f"{name}.jsonl").write_bytes(json_lines([board.status(0), board.bearing(0.5, (3, 2))]))


def check_results(command, printed):
    """Each file that it names is there, and is what the command is for."""
    outputs = [Path(name) for name in OUTPUTS.findall(command)]
    if not outputs and not re.match("rtloc (plot|keys)", command):
        assert printed.strip(), command
    if printed.startswith('{"v"'):
        assert '"type":"position"' in printed, command
    for output in outputs:
        files = sorted(output.iterdir()) if output.is_dir() else [output]
        assert files, command
        for file in files:
            assert IS_RESULT[file.suffix](file), (command, file)


IS_RESULT = {
    ".jsonl": lambda path: of_type(read_log(path), "position"),
    ".csv": lambda path: float(next(csv.DictReader(path.read_text().splitlines()))["x"]) != 0,
    ".geojson": lambda path: json.loads(path.read_text())["features"][0]["geometry"],
    ".toml": lambda path: load_config(str(path)).mics,
    ".png": lambda path: path.read_bytes().startswith(b"\x89PNG"),
    ".mcap": lambda path: b"PoseWithCovarianceStamped" in path.read_bytes(),
    ".pdf": lambda path: path.read_bytes().startswith(b"%PDF"),
    ".wav": lambda path: soundfile.read(path)[0].any(),
}


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.stem)
def test_the_commands_run(page, office, rtloc):
    for table in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)", table):
            Path(named[1]).write_text(table)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in commands(page):
        if NEEDS_MORE.search(command):
            own = next(part for part in command.split(" | ") if part.startswith("rtloc "))
            _, name, *words = shlex.split(own, comments=True)
            typer.main.get_command(app).commands[name].make_context(name, words)
        else:
            provide(command, office, rtloc)
            env = os.environ | {"PATH": path}
            done = subprocess.run(command, shell=True, env=env, capture_output=True, text=True)
            assert done.returncode == 0, (command, done.stderr)
            check_results(command, done.stdout)


def test_the_python_examples_run(office, rtloc, capfd):
    provide("", office, rtloc)
    examples = [code for code in blocks(ROOT / "docs/python.md", "python") if "tcp://" not in code]
    assert len(examples) == 4
    for code in examples:
        exec(code, {})
        assert capfd.readouterr().out


def test_every_key_is_described_and_the_example_loads(tmp_path):
    page = ROOT / "docs/configuration.md"
    (tmp_path / "lab.toml").write_text(*blocks(page, "toml"))
    tables = load_config(str(tmp_path / "lab.toml")).model_dump(exclude={"name"})
    keys = [f"`{table}.{key}`" for table in tables for key in tables[table]]
    assert [key for key in keys if key not in page.read_text("utf-8")] == []


def test_the_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / (file or page.name)
            assert target.exists(), page
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], page

"""No output loses a file, and no reader takes more memory than its file needs."""

import csv
import resource
from pathlib import Path

import pytest

from pipelines.sinks.logs import COLUMNS, FIRST_COLUMNS, LogFile
from tests.conftest import read_log
from tests.rooms import of_type

MINE = "start,end,x,y\n1,2,3,4\n"


@pytest.fixture
def commands(rtloc, office):
    Path("table.txt").write_text("tau10,tau20\n0,0\n")
    rtloc("replay", office.wav, "-c", office.config, "--out", "run.jsonl")
    return {
        "replay": ("replay", office.wav, "-c", office.config, "--out", "out.csv"),
        "solve": ("solve", "table.txt", "-c", "paper", "--sigma", 0.01, "--out", "out.csv"),
        "plot": ("plot", "run.jsonl", "--out", "out.png"),
    }


@pytest.mark.parametrize("name", ["replay", "solve", "plot"])
def test_a_command_replaces_its_own_output_and_moves_any_other_aside(rtloc, commands, name):
    out = Path(commands[name][-1])
    out.write_text(MINE)
    first, again = rtloc(*commands[name]), rtloc(*commands[name])
    assert (first.status) == 0
    assert f"kept as {out}.bak" in first.err
    assert (again.status) == 0
    assert "kept" not in again.err
    with out.open("a") as edited:
        edited.write("a note")
    rtloc(*commands[name])
    assert Path(f"{out}.bak").read_text() == MINE
    assert Path(f"{out}.bak1").read_bytes().endswith(b"a note")


def test_another_commands_output_is_kept_too(rtloc, commands):
    rtloc(*commands["solve"])
    assert "kept as" in rtloc(*commands["replay"]).err
    rtloc("keys", "node")
    secret = Path("node.key_secret").read_bytes()
    rtloc(*commands["replay"][:-1], "node.key_secret")
    assert Path("node.key_secret.bak").read_bytes() == secret


@pytest.mark.parametrize(
    ("name", "before", "columns"),
    [
        ("log.csv", MINE, None),
        ("log.jsonl", "[array]\n", None),
        ("log.csv", ",".join(COLUMNS) + "\r\n", COLUMNS),
        ("log.csv", ",".join(FIRST_COLUMNS) + "\r\n", FIRST_COLUMNS),
    ],
)
def test_a_live_log_adds_only_to_its_own_kind(commands, name, before, columns):
    Path(name).write_bytes(before.encode())
    log = LogFile(Path(name), live=True)
    log.send(of_type(read_log(Path("run.jsonl")), "position")[:2])
    log.close()
    if columns:
        rows = list(csv.reader(Path(name).read_text().splitlines()))
        assert [len(row) for row in rows] == [len(columns)] * 3
    else:
        assert Path(f"{name}.bak").read_text() == before
        assert before not in Path(name).read_text()


def limit(kind, size):
    return lambda: resource.setrlimit(kind, (size, size))


def test_keys_on_a_full_disk_leave_nothing_in_the_way(spawn, tmp_path):
    failed = spawn("keys", "node", preexec_fn=limit(resource.RLIMIT_FSIZE, 0))
    assert "make room" in failed.communicate(timeout=30)[1]
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "node.key").touch()
    assert spawn("keys", "node").wait(30) == 0


@pytest.mark.parametrize("name", ["solve", "plot"])
def test_a_small_file_needs_little_address_space(spawn, commands, name):
    done = spawn(*commands[name], preexec_fn=limit(resource.RLIMIT_AS, 700_000 * 1024))
    assert done.wait(60) == 0

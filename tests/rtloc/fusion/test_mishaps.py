"""Boards that are turned, late, tilted or far apart."""

import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rtloc
from pipelines.fusing import fuse_logs
from pipelines.sinks.logs import json_lines
from rtloc.fusion.clocks import Clocks
from rtloc.fusion.queue import Queue
from rtloc.geometry.earth import Earth
from rtloc.intake.block import Block
from tests.boards import CORNERS, EPOCH, Board, fuse, notice_of
from tests.rooms import of_type

SEATS = [(2.2, 2.2), (4.0, 2.6), (3.0, 1.9), (1.6, 3.4), (4.4, 3.6), (3.2, 3.0)]
RING = 0.04 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])


def conversation(board, seen=lambda seat: seat, seed=0):
    """Twelve turns of uneven length, which every board with the same seed hears."""
    messages, start = [], 0.3
    for turn, length in enumerate(np.random.default_rng(seed).uniform(1.2, 2.2, 12).tolist()):
        seat = seen(SEATS[turn % len(SEATS)])
        messages += [board.bearing(t, seat) for t in np.arange(start, start + length, 0.1)]
        messages.append(board.event(start, length))
        start += length + 0.6
    messages += [board.status(t) for t in range(round(start))]
    return sorted(messages, key=lambda message: message["t"])


def astray(fixes):
    gaps = [min(np.hypot(fix["x"] - x, fix["y"] - y) for x, y in SEATS) for fix in fixes]
    return np.mean(np.array(gaps) > 0.3)


@pytest.mark.parametrize(("name", "degrees"), [("a", 11), ("b", -35), ("c", 90), ("a", 180)])
def test_a_turned_board_is_named_and_corrected_for(caplog, name, degrees):
    boards = [Board(n, at, turned=degrees * (n == name)) for n, at in CORNERS.items()]
    told = fuse(*map(conversation, boards))
    (warning,) = caplog.messages
    assert repr(name) in warning
    assert "array.rotation" in warning
    assert (told[-1]["turned"][name] - degrees + 180) % 360 == pytest.approx(180, abs=1.5)
    late = [fix for fix in of_type(told, "position") if fix["t"] > 16]
    assert len(late) > 50
    assert (astray(late)) == 0


@pytest.mark.parametrize(
    "seen", [lambda at: at, lambda at: (-at[0], at[1]), lambda at: (at[0], 10 - at[1])]
)
def test_neither_a_right_board_nor_one_that_hears_a_wall_is_accused(seen):
    a, b, c = (Board(name, at) for name, at in CORNERS.items())
    told = fuse(conversation(a, seen), conversation(b), conversation(c))
    assert not any(status["turned"] for status in of_type(told, "status"))


@pytest.mark.parametrize("seconds", [-0.7, 13, 3600])
def test_a_log_whose_clock_is_off_is_named_and_gives_no_ghosts(caplog, tmp_path, seconds):
    for name, clock in (("a", 0), ("b", seconds)):
        log = conversation(Board(name, CORNERS[name], clock=clock))
        (tmp_path / name).write_bytes(json_lines(log))
    told = [m for batch in fuse_logs("f", [tmp_path / "a", tmp_path / "b"]) for m in batch]
    assert f"'b' is {abs(seconds):.2f} s" in caplog.text
    fixes = of_type(told, "position")
    assert len(fixes) > 100
    assert astray(fixes) < 0.02


def fuse_written(folder, *logs):
    paths = [folder / f"{number}.jsonl" for number in range(len(logs))]
    for path, log in zip(paths, logs, strict=True):
        path.write_bytes(json_lines(log))
    return of_type([message for batch in fuse_logs("f", paths) for message in batch], "position")


def talk_of(name, clock=0.0, **options):
    return conversation(Board(name, CORNERS[name], clock=clock), **options)


@pytest.fixture
def one_run(tmp_path):
    return len(fuse_written(tmp_path, talk_of("a"), talk_of("b")))


@pytest.mark.parametrize("runs_of_b", [(0, 900), (900,), (900, 0)])
def test_sounds_that_are_played_again_move_no_clock(caplog, tmp_path, one_run, runs_of_b):
    b = [message for clock in runs_of_b for message in talk_of("b", clock)]
    fixes = fuse_written(tmp_path, talk_of("a") + talk_of("a", 900), b)
    assert "clock" not in caplog.text
    assert len(fixes) == pytest.approx(len(runs_of_b) * one_run, rel=0.05)


def test_runs_whose_times_repeat_are_joined_in_turn(caplog, tmp_path, one_run):
    logs = [talk_of(name) + talk_of(name, seed=1) for name in "ab"]
    fixes = fuse_written(tmp_path, *logs)
    assert "runs whose times repeat" in caplog.text
    assert len(fixes) > 1.8 * one_run
    assert astray(fixes) < 0.02


@pytest.mark.parametrize("timestamp", [0.0, EPOCH - 500, 9e10, 1e18, -1e300])
def test_one_damaged_time_costs_only_its_message(caplog, tmp_path, one_run, timestamp):
    damaged = talk_of("b")
    damaged[40]["timestamp"] = timestamp
    assert len(fuse_written(tmp_path, talk_of("a"), damaged)) >= one_run - 2
    assert "is left out" in caplog.text


def test_an_unplugged_spell_is_part_of_its_run(caplog, tmp_path, one_run):
    board = Board("b", CORNERS["b"])
    waiting = [board.status(0, "missing") | {"timestamp": EPOCH - late} for late in (9, 5, 1)]
    talk = conversation(board)
    last = talk[-1]
    gone = [
        board.status(last["t"], "missing") | {"timestamp": last["timestamp"] + n} for n in range(9)
    ]
    assert len(fuse_written(tmp_path, talk_of("a"), waiting + talk + gone)) == one_run
    assert "left out" not in caplog.text


def test_two_logs_of_one_name_and_time_are_refused(tmp_path):
    with pytest.raises(rtloc.RtlocError, match="two nodes are named"):
        fuse_written(tmp_path, talk_of("a"), talk_of("a"))


def calls(board, starts, seconds, place=(2, 2), travel=0.0):
    messages = [board.status(t) for t in range(40)]
    for start, length in zip(starts, seconds, strict=True):
        messages += [board.bearing(start + travel + t, place) for t in np.arange(0, length, 0.1)]
        messages.append(board.event(start + travel, length))
    return sorted(messages, key=lambda message: message["t"])


def test_the_sounds_own_travel_is_no_fault_of_a_clock(caplog, tmp_path):
    starts, lengths = np.cumsum(np.random.default_rng(0).uniform(1.5, 3, 12)), [0.5] * 12
    near, far = Board("a", (0, 0)), Board("b", (70, 0))
    logs = [calls(near, starts, lengths, (3, 9)), calls(far, starts, lengths, (3, 9), travel=0.17)]
    fuse_written(tmp_path, *([one | {"region": None} for one in log] for log in logs))
    assert "clock" not in caplog.text


def test_three_long_sounds_show_a_clock_and_unrelated_ones_are_named(caplog, tmp_path):
    starts, lengths = (1, 12.3, 24), (8.2, 7.1, 9.4)
    right = calls(Board("a", CORNERS["a"]), starts, lengths)
    fixes = fuse_written(tmp_path, right, calls(Board("b", CORNERS["b"], clock=5), starts, lengths))
    assert "'b' is 5.00 s ahead" in caplog.text
    assert len(fixes) > 200
    assert "never" not in caplog.text

    fuse_written(tmp_path, right, calls(Board("b", CORNERS["b"]), (5, 16, 29), (5.5, 9.9, 3)))
    assert "never the same at the same time" in caplog.text


def test_two_boards_whose_rays_never_meet_are_named(caplog):
    fuse(conversation(Board("a", CORNERS["a"], turned=180)), talk_of("b"))
    assert "never agree on a place" in caplog.text


def test_live_the_doubted_clock_is_corrected_until_it_is_set_and_strangers_are_left(caplog):
    clocks, wrong = Clocks(), Board("a", CORNERS["a"], clock=1.5)
    right, stranger = Board("b", CORNERS["b"]), Board("c", CORNERS["c"])
    for message in conversation(wrong) + conversation(right) + conversation(stranger, seed=1):
        clocks.correct(notice_of(message))
    clocks.judge(doubted=["a"])
    assert len(caplog.messages) == 1
    for board in (wrong, right, stranger):
        assert clocks.correct(notice_of(board.status(40))).timestamp == pytest.approx(
            EPOCH + 40, abs=0.01
        )
    wrong.clock = 0
    assert clocks.correct(notice_of(wrong.status(41))).timestamp == EPOCH + 41


@pytest.mark.parametrize(
    ("clock", "latency", "troubles"),
    [(0.9, None, {"b": "far off"}), (-0.9, None, {"b": "late"}), (-0.9, 1.0, {})],
)
def test_of_two_live_nodes_the_right_one_is_never_blamed(clock, latency, troubles):
    queue, boards = Queue(2), [Board("a", (1, 1)), Board("b", (5, 1), clock=clock)]
    for second in range(4):
        for board, stated in zip(boards, (None, latency), strict=True):
            queue.add(
                notice_of(board.status(second) | {"capture_latency": stated}),
                board.name,
                EPOCH + second,
            )
        queue.take(EPOCH + second)
    assert queue.troubles == troubles


def test_a_node_follows_a_clock_that_is_set_back(caplog):
    node, silence = rtloc.Node("paper", 8000), np.zeros((8000, 3), np.float32)
    stamps = []
    for second, ahead in enumerate((90, 90, 0, 0)):
        block = Block(silence, 8000, 8000 * second, EPOCH + ahead + second)
        stamps += [one.message["timestamp"] - EPOCH for one in node.process(block)]
    assert stamps == pytest.approx([91, 92, 3, 4], abs=0.15)
    assert "set back by 90" in caplog.text


@pytest.mark.parametrize(
    ("tilt", "origin"),
    [(-20, (3, 0.6, 0.8)), (-55, (3, 0.4, 0.8)), (90, (3, 0.05, 1.4)), (165, (3, 0.6, 2.6))],
)
@pytest.mark.parametrize("source", [(1.5, 2, 1.7), (4.4, 1.6, 1.2)])
def test_a_board_in_any_attitude_gives_the_true_bearing(tilt, origin, source):
    mics = Rotation.from_euler("x", tilt, degrees=True).apply(RING) + origin
    ranges = np.linalg.norm(mics - source, axis=1)
    room = {"height": (1.1, 1.75), "region": [[0, 0], [6, 5]]}
    found = rtloc.locate([ranges[1:] - ranges[0]], mics, sigma=0.0003, **room)
    truth = np.angle(complex(*np.subtract(source, origin)[:2]), deg=True)
    assert found.bearing[0] == pytest.approx(truth, abs=1.5)
    assert not found.ambiguous[0]


def test_boards_far_apart_need_no_region_and_a_board_alone_is_named(caplog):
    boards = [Board("a", (0, 0)), Board("b", (31, 2))]
    logs = [[m | {"region": None} for m in board.run(2, (14, 12))] for board in boards]
    fix = of_type(fuse(*logs), "position")[-1]
    assert (fix["x"], fix["y"]) == pytest.approx((14, 12), abs=0.6)
    fuse(Board("a", (1, 1)).run(3, (2, 2)), Board("b", (1, 1), corner=(40, 0)).run(3, (2, 2)))
    assert "source.region" in caplog.text


def test_a_fix_before_the_first_status_is_put_in_the_common_axes():
    first, logs = Earth(-33.9, 18.4), []
    for name, north in (("a", 0), ("b", 350)):
        origin = first.to_degrees(0, north)
        earth, board = Earth(origin["lat"], origin["lon"]), Board(name, (1, 1))
        fix = board.position(0.2 + north / 1000, (2, 3)) | earth.to_degrees(2, 3)
        logs.append([fix, board.status(1) | {"lat_lon": list(earth)}])
    fixes = of_type(fuse(*logs), "position")
    assert np.array([(f["x"], f["y"]) for f in fixes]) == pytest.approx(
        np.array([(2, 3), (2, 353)]), abs=0.05
    )


def test_a_log_may_come_through_a_pipe(spawn):
    log = json_lines(Board("a", (1, 1)).run(1, (2, 3), kind="position")).decode()
    fuser = spawn("fuse", "/dev/stdin", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert '"type":"position"' in fuser.communicate(log)[0]


@pytest.mark.parametrize(
    ("kind", "nonsense"),
    [
        ("position", {"cov": [[0, 0], [0, 0]]}),
        ("position", {"cov": [[1, 2], [2, 1]]}),
        ("position", {"cov": [[1, 0], [0]]}),
        ("position", {"x": 1e300}),
        ("position", {"confidence": 7}),
        ("position", {"lat": 95.0, "lon": 0.0}),
        ("bearing", {"origin": []}),
        ("bearing", {"bearing_std": -1.0}),
        ("status", {"mics": [[1.0]]}),
        ("status", {"region": [[0, 0], [0, 0]]}),
        ("status", {"speed": 0.0}),
        ("status", {"lat_lon": [1.0]}),
    ],
)
def test_a_message_that_makes_no_sense_costs_only_itself(caplog, kind, nonsense):
    log = Board("a", (1, 1)).run(3, (2, 3), kind="position")
    other = Board("b", (5, 1)).run(3, (2, 3))
    of_type(log + other, kind)[1].update(nonsense)
    told = fuse(log, other)
    assert told[-1]["reasons"] == {"input": 1}
    assert len(of_type(told, "position")) >= 23
    assert f"a {kind} of node" in caplog.text

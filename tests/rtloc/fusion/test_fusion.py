"""Positions from several nodes."""

import json
import time
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pipelines.sinks.publisher import Publisher
from rtloc.fusion.fuser import Fuser
from rtloc.fusion.queue import Queue
from rtloc.messages.client import Subscriber
from rtloc.messages.wire import decode, encode
from tests.boards import CORNERS, EPOCH, Board, fuse, notice_of
from tests.conftest import free_port, read_log, until, write_config
from tests.rooms import SIZE, Scene, mahalanobis, of_type
from tests.rtloc.solvers.test_locate import BOARD

HERE, THERE = (2.2, 2.4), (4.3, 3.0)


def boards(**options):
    return [Board(name, origin, **options) for name, origin in CORNERS.items()]


def places(messages, kind="position"):
    return np.array([[m["x"], m["y"]] for m in of_type(messages, kind)]).reshape(-1, 2)


def off(messages, *sources):
    return np.linalg.norm(places(messages)[:, None] - np.array(sources), axis=2).min(1)


@given(st.floats(0.3, 5.7), st.floats(0.3, 4.7), st.floats(-0.05, 0.05))
def test_bearings_cross_within_their_ellipse_anywhere(x, y, clock):
    nodes = boards()
    nodes[1].clock = clock
    told = fuse(*(board.run(1, (x, y)) for board in nodes))
    assert [decode(encode(message)).fields for message in told] == told
    assert (np.diff([[m["t"], m["timestamp"]] for m in told], axis=0) >= 0).all()
    if min(np.hypot(x - a, y - b) for a, b in CORNERS.values()) > 0.4:
        fixes = of_type(told, "position")
        assert np.median(mahalanobis(places(told) - [x, y], fixes)) < 4


def test_a_fuser_speaks_like_a_node_and_can_feed_another():
    a, b, c = (board.run(4, HERE) for board in boards())
    told = fuse(a, b, name="pair")
    assert {m["type"] for m in told} == {"position", "source", "turn", "track", "event", "status"}
    (event,) = of_type(told, "event")
    assert (event["x"], event["y"], event["duration"]) == pytest.approx((*HERE, 3.9), abs=0.1)
    for again in (fuse(told, c), fuse(told, c, a)):
        last = of_type(again, "position")[-2]
        assert last["nodes"] == ["a", "b", "c"]
        assert np.trace(last["cov"]) < np.trace(of_type(told, "position")[-1]["cov"])
        assert off(again, HERE).max() < 0.15


@pytest.mark.parametrize(
    ("count", "talkers"),
    # Two boards can pair these talkers' rays in only one way that meets within the room.
    [(3, (HERE, THERE)), (2, ((0.6, 3.0), (5.5, 3.2)))],
)
def test_two_talkers_give_no_ghosts(count, talkers):
    told = fuse(*(board.run(3, *talkers) for board in boards()[:count]))
    assert (off(told, *talkers) < 0.3).all()
    assert min((off(told, place) < 0.3).sum() for place in talkers) > 20


def test_two_boards_say_nothing_where_the_ghosts_fit_as_well_as_the_talkers():
    assert len(places(fuse(*(board.run(3, HERE) for board in boards()[:2])))) > 20
    assert len(places(fuse(*(board.run(3, HERE, THERE) for board in boards()[:2])))) == 0


def test_nearly_parallel_bearings_give_a_long_ellipse_or_nothing():
    a, b = Board("a", (1, 1)), Board("b", (1, 2))
    fixes = of_type(fuse(a.run(2, (4, 1.5)), b.run(2, (4, 1.5))), "position")
    assert np.median([fix["cov"][0][0] / fix["cov"][1][1] for fix in fixes]) > 20
    a, b = Board("a", (1, 1)), Board("b", (1, 1.1))
    assert not of_type(fuse(a.run(2, (5, 1.5)), b.run(2, (5, 1.5))), "position")


@pytest.mark.parametrize("kind", ["bearing", "position"])
def test_a_node_that_hears_an_echo_is_outvoted(kind):
    fooled = Board("d", (5.5, 4.5)).run(3, (4.5, 0.5), kind=kind)
    told = fuse(*(board.run(3, HERE) for board in boards()), fooled)
    assert len(places(told)) > 20
    assert off(told, HERE).max() < 0.15


def test_a_lone_position_passes_through_and_a_bearing_settles_its_twin():
    a, b, c = boards()
    twins = a.run(2, THERE, kind="position", twin=HERE)
    alone = of_type(fuse(twins, c.run(2)), "position")
    assert len(alone) == 16
    assert all(fix["ambiguous"] and fix["nodes"] == ["a"] for fix in alone)
    settled = fuse(twins, b.run(2, HERE))
    assert not any(fix["ambiguous"] for fix in of_type(settled, "position"))
    assert off(settled, HERE).max() < 0.05


def test_an_error_of_rotation_does_not_average_away():
    told = fuse(*(board.run(20, HERE) for board in boards(turned=1.3)))
    for kind in ("position", "track", "event"):
        assert np.median(mahalanobis(places(told, kind) - HERE, of_type(told, kind))) < 6


def test_each_room_has_its_own_sources_and_tracks():
    logs = [
        Board(f"{name}{room}", origin, (6 * room, 0)).run(2, HERE)
        for room in range(6)
        for name, origin in CORNERS.items()
    ]
    told = fuse(*logs)
    assert off(told, *((HERE[0] + 6 * room, HERE[1]) for room in range(6))).max() < 0.15
    assert len({track["id"] for track in of_type(told, "track")}) == 6


def live(logs, lags):
    """Through the queue, with each log's messages arriving that late."""
    arrivals = [
        (EPOCH + m["t"] + lag, n, m)
        for n, (log, lag) in enumerate(zip(logs, lags, strict=True))
        for m in log
    ]
    arrivals.sort(key=lambda arrival: arrival[:2])
    fuser, queue, told = Fuser("fused"), Queue(len(logs)), []
    fuser.troubles = queue.troubles
    for now in EPOCH + np.arange(0, 9, 0.02):
        while arrivals and arrivals[0][0] < now:
            queue.add(notice_of(arrivals[0][2]), arrivals.pop(0)[1], now)
        due, horizon = queue.take(now)
        for message, source in due:
            fuser.push(message, source)
        told += [m | {"sent": now} for m in fuser.advance(horizon)] if horizon > 0 else []
    return told


@pytest.mark.parametrize("trouble", ["late", "far off", "far behind", "gone", "restarted"])
def test_a_troubled_node_is_named_and_holds_up_no_other(caplog, monkeypatch, trouble):
    monkeypatch.setattr("rtloc.fusion.members.log.handlers", [caplog.handler])
    a, b, c = boards()
    c.clock = {"far off": 3600, "far behind": -1e9}.get(trouble, 0)
    third = c.run(8, HERE)
    if trouble in ("gone", "restarted"):
        third = third[:20]
    if trouble == "restarted":
        again = Board("c", CORNERS["c"]).run(4, HERE)
        third += [m | {"t": m["t"] + 3, "timestamp": m["timestamp"] + 3} for m in again]
    told = live(
        [a.run(8, HERE), b.run(8, HERE), third], [0.05, 0.1, 0.8 if trouble == "late" else 0.05]
    )
    state = trouble.replace("behind", "off")
    assert of_type(told, "status")[6]["nodes"] == {"a": "running", "b": "running", "c": state}
    assert "node 'c'" in caplog.text
    fixes = [fix for fix in of_type(told, "position") if 1.5 < fix["t"] < 7]
    assert np.diff([1.5, *(fix["t"] for fix in fixes), 7]).max() < 0.3
    assert max(fix["sent"] - fix["timestamp"] for fix in fixes) < 0.4


def write_logs(logs):
    for number, log in enumerate(logs):
        Path(f"{number}.jsonl").write_text("".join(json.dumps(m) + "\n" for m in log))
    return [f"{number}.jsonl" for number in range(len(logs))]


def test_mistakes_are_explained(rtloc):
    names = write_logs([board.run(2, HERE) for board in (*boards(), Board("a", (2, 2)))])
    assert rtloc("fuse", *names).is_error("two nodes are named 'a'", "0.jsonl", "3.jsonl")
    assert rtloc("fuse", names[0], "tcp://127.0.0.1:1").is_error("not both")
    assert rtloc("fuse", "absent.jsonl", "--out", "o.jsonl").is_error("absent.jsonl")
    assert rtloc("fuse", *names[:2], "--out", names[0]).is_error("overwrite")
    assert rtloc("fuse", *names[:2], "--name", "a/b").is_error("--name")
    names = write_logs(
        [board.run(2, HERE) for board in (*boards(), Board("d", (2, 2), clock=-900))]
    )
    result = rtloc("fuse", *names)
    assert "'d' is far off in time" in result.err
    assert off(result.messages, HERE).max() < 0.15


def test_endpoints_give_what_logs_give_with_curve_on_both_sides(rtloc, spawn, endpoint):
    logs = [board.run(5, HERE, THERE) for board in boards()]
    for name in ("nodes", "fuser", "viewer"):
        rtloc("keys", name)
    sources, heard = [f"tcp://127.0.0.1:{free_port()}" for _ in logs], []
    keys = ("--key", "fuser.key_secret", "--server-key", "nodes.key", "--allow", "viewer.key")
    fuser = spawn("fuse", *sources, *keys, "--publish", endpoint, "--out", "live.jsonl")
    with ExitStack() as stack:
        viewer = stack.enter_context(
            closing(Subscriber([endpoint], [], "viewer.key_secret", ["fuser.key"]))
        )
        own = Path("nodes.key_secret"), [Path("fuser.key")]
        publishers = [stack.enter_context(closing(Publisher(at, Event(), *own))) for at in sources]
        for publisher in publishers:
            publisher.wait_for(1)
        for publisher, log in zip(publishers, logs, strict=True):
            publisher.send(log)
            time.sleep(0.3)
        until(lambda: heard.extend(viewer.receive(0.1)) or (heard and heard[-1]["t"] > 4.8))
    fuser.terminate()
    assert fuser.wait(20) == 0
    assert read_log(Path("live.jsonl")) == rtloc("fuse", *write_logs(logs)).messages


def board_tables(name, origin, rotation, **array):
    array |= {"mics": BOARD, "position_std": 0.0005, "rotation_std": 1.0}
    array |= {"origin": [*origin, 0.8], "rotation": rotation}
    return {
        "name": name,
        "array": array,
        "source": {"height": [1.1, 1.75], "region": [[0, 0], SIZE[:2]]},
    }


def turned(origin, rotation):
    flat = complex(*origin) + np.array(BOARD) @ [1, 1j] * 1j ** (rotation / 90)
    return np.c_[flat.real, flat.imag, [0.8] * 4]


ROTATIONS = {"a": 25, "b": 170, "c": -80}


def test_three_turned_boards_in_a_room_place_a_talker(rtloc):
    mics = np.vstack([turned(CORNERS[name], turn) for name, turn in ROTATIONS.items()])
    scene = Scene(mics.tolist()).talk([(*HERE, 1.6), (*THERE, 1.2)], 2)
    for number, (name, turn) in enumerate(ROTATIONS.items()):
        soundfile.write("a.wav", scene.audio[300 * number :, 4 * number :][:, :4], scene.rate)
        config = write_config(Path("c.toml"), board_tables(name, CORNERS[name], turn + 0.7))
        rtloc("replay", "a.wav", "-c", config, "--out", f"{name}.jsonl")
    fixes = of_type(rtloc("fuse", "a.jsonl", "b.jsonl", "c.jsonl").messages, "position")
    score = scene.score([fix | {"t": fix["timestamp"]} for fix in fixes])
    assert score["found"] > 0.8
    assert score["median"] < 0.12
    assert score["covered"] > 0.85


def test_positions_go_on_while_a_node_is_killed_and_restarted(with_card, spawn, rtloc, endpoint):
    sources = {name: f"tcp://127.0.0.1:{free_port()}" for name in CORNERS}

    def start(name):
        config = write_config(
            Path(f"{name}.toml"), board_tables(name, CORNERS[name], ROTATIONS[name])
        )
        ranges = np.linalg.norm(turned(CORNERS[name], ROTATIONS[name]) - [*HERE, 1.4], axis=1)
        card = {"delays": (ranges / 343).tolist()}
        return with_card(card, "live", "-c", config, "--publish", sources[name])

    nodes, heard = {name: start(name) for name in CORNERS}, []
    fuser = spawn("fuse", *sources.values(), "--publish", endpoint)
    with closing(Subscriber([endpoint])) as subscriber:

        def wait_for(wanted):
            heard_before = len(heard)
            until(
                lambda: (
                    heard.extend(subscriber.receive(0.1)) or any(map(wanted, heard[heard_before:]))
                ),
                60,
            )

        wait_for(lambda message: message.get("nodes") == ["a", "b", "c"])
        began = len(heard)
        nodes["c"].kill()
        wait_for(lambda message: message["type"] == "status" and message["nodes"]["c"] == "gone")
        start("c")
        wait_for(
            lambda message: message["type"] == "status" and message["nodes"]["c"] == "restarted"
        )
        wait_for(lambda message: message.get("nodes") == ["a", "b", "c"])
    assert off(heard[began:], HERE).max() < 0.2
    assert np.diff([fix["timestamp"] for fix in of_type(heard[began:], "position")]).max() < 1.5
    fuser.terminate()
    said = fuser.communicate(timeout=20)[1]
    assert "'c' has gone silent" in said
    assert "'c' has restarted" in said


def test_a_walker_is_followed_without_much_lag():
    def walker(t):
        return np.array([1.8 + 0.8 * t, 2.4])

    logs = [[b.status(0), *(b.bearing(n / 8, walker(n / 8)) for n in range(24))] for b in boards()]
    fixes = of_type(fuse(*logs), "position")
    assert len(fixes) > 20
    errors = [np.hypot(*([fix["x"], fix["y"]] - walker(fix["t"]))) for fix in fixes]
    assert np.quantile(errors, 0.95) < 0.2


def test_a_steady_source_is_fused_apart_and_leaves_two_boards_their_talker():
    """Were the fan's rays to compete, they would tie with their ghosts and give nothing."""
    logs = []
    for board in boards()[:2]:
        log = [board.status(0)]
        for tick in range(48):
            log.append(board.bearing(tick / 8, HERE))
            if tick % 8 == 0:
                log.append(board.bearing(tick / 8, THERE) | {"steady": True})
        logs.append(log)
    told = fuse(*logs)
    for place, steady, least in ((HERE, False, 40), (THERE, True, 5)):
        own = [message for message in told if message.get("steady") is steady]
        assert len(places(own)) >= least
        assert off(own, place).max() < 0.2
        assert len({track["id"] for track in of_type(own, "track")}) == 1
        assert len(of_type(own, "event")) == 1


def test_a_fuser_sends_sources_and_turns_in_its_members_zones_and_views():
    plan = {
        "zones": {"here": [[1.8, 2.0], [2.6, 2.8]]},
        "views": {"camera": {"at": [0.2, 2.4, 1.5], "heading": 30.0}},
    }
    a, b, c = (board.run(4, HERE) for board in boards())
    told = fuse([m | plan if m["type"] == "status" else m for m in a], b, c)
    leaders = [source for source in of_type(told, "source") if source["leading"]]
    assert {(source["id"], source["zone"]) for source in leaders} == {(1, "here")}
    assert leaders[-1]["views"]["camera"]["pan"] == pytest.approx(-30, abs=2)
    (turn,) = of_type(told, "turn")
    assert (turn["zone"], turn["duration"]) == ("here", pytest.approx(3.9, abs=0.2))

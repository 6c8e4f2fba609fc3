"""What the server knows of the past, from a log and from a feed alike."""

import json
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.dashboard import answers, feed
from pipelines.dashboard.clock import SLACK, Clock
from pipelines.dashboard.logged import LoggedRun
from pipelines.sinks.logs import json_lines
from tests.boards import Board

HERE, THERE = (2.0, 3.0), (4.0, 1.0)


def minutes_of_talk(minutes):
    """A talker moves from HERE to THERE after one minute. Each second has an event."""
    board, messages = Board("lab", (1, 1)), []
    for second in range(60 * minutes):
        place = HERE if second < 60 else THERE
        messages += [board.position(second + tick / 10, place) for tick in range(5)]
        messages.append(board.event(second, 0.4) | {"source": 1 + (place == THERE)})
        messages.append(board.status(second + 1) | {"accepted": 5 * second + 5, "rejected": 0})
    return messages


SAVED = {
    "plain": json_lines,
    "spaced": lambda messages: "\r\n".join(map(json.dumps, messages)).encode(),
    "utf-16": lambda messages: json_lines(messages).decode().encode("utf-16"),
    "with junk": lambda messages: b"junk\n" + json_lines(messages) + b'{"v":1,"type":"status',
}


@pytest.fixture(params=[*SAVED, "live"])
def past(request, tmp_path):
    if request.param == "live":
        live = feed.Feed()
        live.send(minutes_of_talk(3))
        yield live.past()
    else:
        (tmp_path / "o.jsonl").write_bytes(SAVED[request.param](minutes_of_talk(3)))
        with closing(LoggedRun(tmp_path / "o.jsonl")) as run:
            yield run.past()


def test_any_moment_and_span_give_their_own_fixes(past):
    assert (past.start, past.end, len(past.events)) == (0, 180, 180)
    assert len(past.chapters) > 5
    fixes = answers.moment(past, since=0, until=65.95)["messages"]
    times = [fix["t"] for fix in fixes if fix["type"] == "position"]
    assert times == [second + tick / 10 for second in range(54, 66) for tick in range(5)]

    cells = answers.heat(past, 49.9, 79.9)["cells"]
    assert {(cell["x"], cell["y"]): cell["count"] for cell in cells} == {HERE: 50, THERE: 100}
    overview = answers.overview(past, 0, 180, bins=18)
    assert overview["accepted"] == [50] * 18
    assert {lane["name"]: len(lane["spans"]) for lane in overview["lanes"]} == {"#1": 60, "#2": 120}


def test_a_live_history_is_bounded_and_says_so(monkeypatch):
    monkeypatch.setattr(feed, "MOST_CHAPTERS", 3)
    live = feed.Feed()
    live.send(minutes_of_talk(5))
    past = live.past()
    assert past.is_cut
    assert 150 < past.start < 280
    assert len(past.seconds) == pytest.approx(past.end - past.start, abs=1)
    assert [event.number for event in past.events] == list(range(301 - len(past.events), 301))


@given(st.lists(st.tuples(st.sampled_from("abc"), st.floats(0, 1e6))))
def test_no_restart_or_stall_takes_the_timeline_back(messages):
    clock = Clock()
    for node, t in messages:
        end = clock.end
        assert clock.place(node, t) >= end - SLACK - 1e-6


def test_what_cannot_be_shown_is_explained(rtloc, office, tmp_path):
    assert rtloc("dashboard", office.config).is_error("no messages")
    assert rtloc("dashboard", "localhost:9872").is_error("no log", "tcp://")
    assert rtloc("dashboard", "--audio", office.wav).is_error("--audio goes with a log")
    (tmp_path / "two.jsonl").write_bytes(2 * json_lines(minutes_of_talk(1)))
    assert rtloc("dashboard", "two.jsonl", "--audio", office.wav).is_error("several runs")

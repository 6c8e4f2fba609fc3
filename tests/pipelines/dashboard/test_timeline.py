"""Looking back in a real browser: at a finished log, a replay, and a live node."""

import csv
import os
import pty
import re
import signal
from contextlib import closing
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from playwright.sync_api import expect

from pipelines.sinks.publisher import Publisher
from tests.boards import Board
from tests.conftest import read_log, until
from tests.rooms import SPOTS, of_type

PLAYER = "import('./main.js').then(({ player }) => player.at)"
PIXEL_OF = "seconds => import('./main.js').then(({ scrubber }) => scrubber.toPixels(seconds))"
TRACKS = """import('./main.js').then(({ store }) => [...store.nodes.values()]
  .flatMap(({ tracks }) => [...tracks.values()])
  .filter(({ latest }) => latest.state === 'active').map(({ latest }) => [latest.x, latest.y]))"""
NOTE_WHAT_IS_PLAYED = """
  window.played = [];
  const { start } = AudioBufferSourceNode.prototype;
  AudioBufferSourceNode.prototype.start = function (...when) {
    const step = this.buffer.sampleRate / 50, samples = this.buffer.getChannelData(0);
    const pieces = Array.from({ length: 100 }, (_, n) => samples.slice(n * step, (n + 1) * step));
    window.played.push(pieces.map((piece) => Math.hypot(...piece)));
    start.apply(this, when);
  };"""


def address_of(process):
    return re.search(r"http://\S+", process.stderr.readline())[0]


def drag(page, start, end):
    box = page.locator("#timeline").bounding_box()
    page.mouse.move(box["x"] + page.evaluate(PIXEL_OF, start), box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + page.evaluate(PIXEL_OF, end), box["y"] + 40, steps=3)
    page.mouse.up()


def is_at(page, spot):
    return [pytest.approx(spot, abs=0.05)] == page.evaluate(TRACKS)


@pytest.fixture
def logged(rtloc, spawn, office, page):
    """The page, on the office's log and its recording."""
    rtloc("replay", office.wav, "-c", office.config, "--out", "o.jsonl", "--events", "e.csv")
    server = spawn("dashboard", "o.jsonl", "--audio", office.wav, "--port", 0)
    page.add_init_script(NOTE_WHAT_IS_PLAYED)
    page.goto(address_of(server))
    expect(page.locator("#pause")).to_have_text("Play")
    return server


def test_a_drag_shows_and_explains_that_moment_and_play_is_heard_from_it(logged, page, office):
    drag(page, 0.2, 3.5)
    until(lambda: is_at(page, SPOTS[1]))
    expect(page.locator("#why li").first).to_contain_text(re.compile(r"x 2.[34]\d.*Published"))
    expect(page.locator("#why .caveat")).to_contain_text("--config")
    expect(page.locator("#why canvas")).to_be_visible()

    page.locator("#timeline").press("ArrowLeft")
    page.locator("#timeline").press("ArrowLeft")
    until(lambda: is_at(page, SPOTS[0]))
    start = page.evaluate(PLAYER)
    assert start == pytest.approx(1.5, abs=0.02)
    page.click("#pause")
    (played, *_) = until(lambda: page.evaluate("window.played"))
    pieces = office.audio[round(start * office.rate) :, 0][: 2 * office.rate].reshape(100, -1)
    assert np.corrcoef(played, np.linalg.norm(pieces, axis=1))[0, 1] > 0.95
    expect(page.locator("#moment")).to_contain_text(re.compile(r"^0:0[45]"))
    expect(page.locator("#pause")).to_have_text("Play")


def test_events_are_listed_selected_downloaded_and_survive_a_reload(logged, page):
    events, rows = of_type(read_log(Path("o.jsonl")), "event"), page.locator("#events tbody tr")
    expect(rows).to_have_count(len(events))
    with page.expect_download() as download:
        page.click("#events a")
    assert Path(download.value.path()).read_bytes() == Path("e.csv").read_bytes()
    rows.last.click()
    assert page.evaluate(PLAYER) == pytest.approx(events[-1]["start"])

    page.click("#select")
    drag(page, 2.5, 4.5)
    later = [event for event in events if event["start"] > 2.5]
    assert 0 < len(later) < len(events)
    expect(page).to_have_url(re.compile("span="))
    page.reload()
    expect(rows).to_have_count(len(later))
    assert page.evaluate(PLAYER) == pytest.approx(events[-1]["start"], abs=1e-3)
    with page.expect_download() as download:
        page.click("#events a")
    table = csv.DictReader(Path(download.value.path()).read_text().splitlines())
    assert [float(row["start"]) for row in table] == [event["start"] for event in later]


def test_a_hung_server_is_not_blamed_on_the_node(spawn, page, endpoint):
    node = spawn("demo", "--dashboard", "--port", 0, "--publish", endpoint)
    page.goto(address_of(node))
    expect(page.locator("dl")).to_contain_text("Confidence")
    node.send_signal(signal.SIGSTOP)
    expect(page.locator("#notice")).to_contain_text("server does not answer")
    expect(page.locator(".state")).to_have_text("unknown")
    expect(page.locator("dl")).not_to_contain_text("Confidence")
    node.send_signal(signal.SIGCONT)
    expect(page.locator(".state")).to_have_text("live")


@pytest.mark.parametrize("has_terminal", [False, True])
def test_a_replay_says_that_it_has_ended_and_stays_only_on_a_terminal(
    spawn, office, page, tmp_path, has_terminal
):
    reader, writer = pty.openpty() if has_terminal else os.pipe()
    replay = ("replay", office.wav, "-c", office.config, "--out", "o.jsonl")
    node = spawn(*replay, "--dashboard", "--port", 0, stderr=writer, stdin=writer)
    said = bytearray()
    until(lambda: said.extend(os.read(reader, 9999)) or re.search(rb"http://\S+:\d+/", said))
    page.goto(re.search(r"http://\S+:\d+/", said.decode(errors="replace"))[0])
    expect(page.locator("#notice")).to_contain_text("The recording has ended")
    events = of_type(read_log(tmp_path / "o.jsonl"), "event")
    expect(page.locator("#events tbody tr")).to_have_count(len(events))
    if has_terminal:
        drag(page, 3, 1.5)
        expect(page.locator("#why li").first).to_contain_text("Published")
        node.send_signal(signal.SIGINT)
    assert node.wait(30) == 0
    expect(page.locator("#notice")).to_contain_text("The recording has ended")


def test_a_pause_and_a_restart_lose_no_event_and_a_fault_is_named(served, page, endpoint):
    def run():
        board = Board("lab", (1, 1))
        return [board.status(0), board.event(0.1, 0.2), board.event(1, 0.2), board.status(2)]

    rows = page.locator("#events tbody tr")
    with closing(Publisher(endpoint, Event())) as publisher:
        publisher.wait_for(1)
        page.goto(served.url)
        publisher.send(run())
        expect(rows).to_have_count(2)
        page.click("#pause")
        publisher.send(run())
        expect(rows.locator("button")).to_have_text(["4", "3", "2", "1"])
        expect(page.locator("#reach")).to_have_text("History goes back 0:04")

        page.click("#live")
        healths = enumerate(["ok", "dead", "ok"])
        channels = [
            {"channel": n, "level": None, "peak": None, "health": one} for n, one in healths
        ]
        notice = page.locator("#notice")
        fault = run()[-1] | {"state": "degraded", "channels": channels}
        until(lambda: publisher.send([fault]) or "channel" in notice.inner_text())
        assert notice.inner_text() == "lab: channel 1 is dead, so nothing can be placed"

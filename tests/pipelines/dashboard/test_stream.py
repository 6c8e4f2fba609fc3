"""`/stream`, from a page of another origin in a real browser."""

import re
import socket
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
from playwright.sync_api import expect

from pipelines.dashboard.feed import Feed
from pipelines.dashboard.server import Dashboard
from pipelines.sources.meeting import PEOPLE
from tests.conftest import free_port, until
from tests.pipelines.sinks.test_network import note
from tests.test_manual import ROOT, blocks

OPENS = """url => new Promise((resolve) => {
  window.seqs = [];
  Object.assign(new WebSocket(url), {
    onopen: () => resolve(true),
    onerror: () => resolve(false),
    onmessage: ({ data }) => window.seqs.push(JSON.parse(data).seq),
  });
})"""
HANDSHAKE = (
    "GET /stream HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)


@pytest.fixture
def origin(tmp_path):
    """It serves the test's folder."""
    (tmp_path / "favicon.ico").touch()
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_manuals_page_draws_the_leader(spawn, page, origin, endpoint, tmp_path):
    (html,), port = blocks(ROOT / "docs/feeds.md", "html"), free_port()
    assert len(html.splitlines()) <= 20
    (tmp_path / "index.html").write_text(html.replace("8972", str(port)))
    demo = ("demo", "--meeting", "--dashboard", "--port", port, "--publish", endpoint)
    assert "dashboard at" in spawn(*demo, "--allow-origin", origin).stderr.readline()
    page.goto(origin)
    expect(page.locator("text")).to_have_text(re.compile("|".join(PEOPLE)))
    expect(page.locator("circle")).to_have_attribute("cx", re.compile(r"[1-4]\."))


def test_only_an_admitted_origin_streams_and_a_stalled_one_holds_up_nobody(page, origin):
    feed = Feed()
    with closing(Dashboard(feed, "127.0.0.1", 0, origins=[origin + "/"])) as dashboard:
        url = dashboard.url.replace("http", "ws") + "stream?topic=rejected/lab/"
        assert page.request.get(dashboard.url + "feed", headers={"Origin": origin}).status == 403
        stranger = page.context.browser.new_page()
        stranger.goto(origin.replace("127.0.0.1", "localhost"))
        assert not stranger.evaluate(OPENS, url)

        page.goto(origin)
        assert page.evaluate(OPENS, url)
        with socket.create_connection(
            ("127.0.0.1", int(url.split(":")[2].split("/")[0]))
        ) as stalled:
            stalled.sendall(HANDSHAKE.encode())
            assert b"101" in stalled.recv(100)
            for seq in range(300):
                feed.send([note(seq), note(seq, node="other", type="bulk", text="x" * 100_000)])
            until(lambda: page.evaluate("window.seqs") == list(range(300)))


@pytest.mark.parametrize("text", ["*", "null", "localhost:8000", "http://localhost/page.html"])
def test_what_is_no_origin_is_explained(rtloc, endpoint, text):
    assert rtloc("dashboard", endpoint, "--allow-origin", text).is_error("http://localhost:8000")

"""The dashboard in a real browser, fed by real nodes."""

import re
import socket
from contextlib import closing
from http.client import HTTPConnection
from threading import Event

import pytest
from playwright.sync_api import expect

from pipelines.dashboard.feed import KEPT, Feed
from pipelines.dashboard.server import Dashboard
from pipelines.sinks.publisher import Publisher
from pipelines.sources.meeting import PEOPLE
from tests.conftest import free_port, until, write_config
from tests.pipelines.sinks.test_network import note
from tests.rooms import SIZE, SPOTS

COLOURED_PIXELS = """() => {
  const map = document.getElementById("map"), found = [];
  const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
  for (let i = 0; i < data.length; i += 4) {
    const isBlue = data[i + 3] > 200 && data[i + 2] - data[i] > 90;
    if (isBlue) found.push([(i / 4) % map.width, Math.floor(i / 4 / map.width)]);
  }
  return [map.width, map.height, found];
}"""
VIEW = "import('./main.js').then(({ view }) => [...view.centre, view.scale])"


def overlap(a, b):
    across = a["left"] < b["right"] and b["left"] < a["right"]
    return across and a["top"] < b["bottom"] and b["top"] < a["bottom"]


def test_a_nodes_positions_are_drawn_in_the_right_place(
    served, page, spawn, office, endpoint, tmp_path
):
    page.goto(served.url)
    expect(page.locator("#notice")).to_contain_text("Waiting")
    name = "<img src=x onerror=alert(1)>"
    config = write_config(
        tmp_path / "c.toml", office.tables(tracking={"enabled": False}) | {"name": name}
    )
    replay = ("replay", office.wav, "-c", config, "--publish", endpoint, "--wait-for", 1)
    spawn(*replay)
    expect(page.locator(".state")).to_have_text("stopped")
    page.click("#pause")
    expect(page.locator(".name")).to_have_text(name)
    expect(page.locator("article figure canvas")).to_be_visible()
    expect(page.locator("#events tbody tr").first).to_be_visible()
    expect(page.locator("#pause")).to_have_text("Play")

    width, height, pixels = page.evaluate(COLOURED_PIXELS)
    scale = min((width - 92) / SIZE[0], (height - 92) / SIZE[1])
    drawn = [
        complex(SIZE[0] / 2 + (x - width / 2) / scale, SIZE[1] / 2 - (y - height / 2) / scale)
        for x, y in pixels
    ]
    spots = [complex(*spot) for spot in SPOTS[:2]]
    assert all(min(abs(place - spot) for place in drawn) < 0.02 for spot in spots)
    assert all(min(abs(place - spot) for spot in spots) < 0.25 for place in drawn)

    page.click("#pause")
    restarted = spawn(*replay, "--realtime")
    expect(page.locator(".state")).to_have_text("live")
    restarted.kill()
    expect(page.locator("#notice")).to_contain_text("gone")
    expect(page.locator("dl")).not_to_contain_text("Confidence")
    expect(page.locator(".channels")).not_to_contain_text("dB")


def test_the_demo_serves_bearings_and_the_page_can_be_handled_on_a_phone(spawn, endpoint, page):
    port = free_port()
    node = spawn(
        "demo", "-c", "respeaker-usb-v2", "--dashboard", "--port", port, "--publish", endpoint
    )
    assert f"http://127.0.0.1:{port}/" in node.stderr.readline()
    page.set_viewport_size({"width": 320, "height": 740})
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator(".channels")).to_contain_text("ch 4")
    expect(page.locator("article")).to_contain_text("Elevation")
    expect(page.locator(".state")).to_have_text("live")
    assert page.evaluate("document.documentElement.scrollWidth") == 320

    x, _, scale = page.evaluate(VIEW)
    page.mouse.move(180, 200)
    page.mouse.down()
    page.mouse.move(220, 200)
    page.mouse.up()
    assert page.evaluate(VIEW)[0] == pytest.approx(x - 40 / scale)
    page.mouse.wheel(0, -300)
    until(lambda: page.evaluate(VIEW)[2] > 1.2 * scale)
    page.locator("#map").press("0")
    until(lambda: page.evaluate(VIEW)[2] == pytest.approx(scale))
    page.locator("#map").press("ArrowRight")
    assert page.evaluate(VIEW)[0] == pytest.approx(x + 40 / scale)
    page.set_viewport_size({"width": 740, "height": 320})
    assert page.evaluate("document.getElementById('map').getBoundingClientRect().bottom") <= 320
    page.click("#heat")
    expect(page.locator("#notice")).to_contain_text("shows directions")
    page.click("#theme")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    page.close()


def test_the_boards_demo_shows_three_nodes_and_their_fused_track(spawn, endpoint, page):
    port = free_port()
    node = spawn("demo", "--boards", "--dashboard", "--port", port, "--publish", endpoint)
    assert "dashboard at" in node.stderr.readline()
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator(".name")).to_have_count(4)
    expect(page.locator("article", has_text="sofarunning")).to_contain_text("Height")
    tracks = "import('./main.js').then(({ store }) => store.nodes.get('fused').tracks.size)"
    until(lambda: page.evaluate(tracks))

    page.set_viewport_size({"width": 390, "height": 740})
    until(lambda: page.evaluate("document.getElementById('map').width") < 390)
    boxes = page.evaluate("import('./main.js').then(({ labels }) => labels.taken)")
    labels = [box for box in boxes if "text" in box]
    assert set(page.locator(".name").all_inner_texts()) - {"fused"} <= {
        label["text"] for label in labels
    }
    for label in labels:
        assert 0 <= label["left"] < label["right"] <= 390
        assert [box for box in boxes if overlap(box, label)] == [label]
    page.close()


def test_junk_and_losses_are_counted_and_a_slow_tab_gets_the_newest(served, page, endpoint):
    with closing(Publisher(endpoint, Event())) as publisher:
        publisher.wait_for(1)
        publisher.send([note(0), note(type="position"), *(note(seq) for seq in range(8, 2000))])
    page.goto(served.url)
    expect(page.locator("#malformed")).to_contain_text("1")
    expect(page.locator("dl")).to_contain_text("Lost messages7")

    def fetched():
        return [m["seq"] for m in page.request.get(served.url + "feed").json()["messages"]]

    until(lambda: fetched() == list(range(2000 - KEPT, 2000)))


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/feed", {}, 200),
        ("/feed", {"Host": "evil.example"}, 403),
        ("/", {"Host": "localhost.evil.example:80"}, 403),
        ("/feed", {"Origin": "http://evil.example"}, 403),
        ("/feed", {"Origin": "null"}, 403),
        ("/../server.py", {}, 404),
        ("/sound?from=0", {}, 404),
        ("/past?until=nan", {}, 400),
    ],
)
def test_foreign_requests_are_refused(served, path, headers, status):
    with closing(HTTPConnection(served.url.split("/")[2])) as connection:
        connection.request("GET", path, headers=headers)
        assert connection.getresponse().status == status


def test_a_busy_port_is_explained(served, rtloc, endpoint):
    port = served.url.split(":")[2].strip("/")
    assert rtloc("dashboard", endpoint, "--port", port).is_error("in use", status=1)


def test_served_to_all_it_prints_an_address_that_opens_and_knows_its_own_name():
    with closing(Dashboard(Feed(), "0.0.0.0", 0)) as dashboard:
        address, own = dashboard.url.split("/")[2], socket.gethostname().partition(".")[0]
        assert address.startswith("127.0.0.1:")
        statuses = []
        for name in (address, own.upper(), f"{own}.lan:80", socket.getfqdn(), f"{own}.example.org"):
            with closing(HTTPConnection(address)) as connection:
                connection.request("GET", "/", headers={"Host": name})
                statuses.append(connection.getresponse().status)
    assert statuses == [200, 200, 200, 200, 403]


def test_a_meeting_lights_the_leaders_zone_and_shares_out_the_talk(spawn, endpoint, page):
    port = free_port()
    node = spawn("demo", "--meeting", "--dashboard", "--port", port, "--publish", endpoint)
    assert f"http://127.0.0.1:{port}/" in node.stderr.readline()
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator(".shares .lit")).to_have_text(re.compile("|".join(PEOPLE)))
    expect(page.locator("dl")).to_contain_text(re.compile("camera.?pan"))
    expect(page.locator(".shares")).to_contain_text(re.compile(r"[1-9]\d+ %"))


def test_the_names_of_zones_and_views_stay_text(served, page, spawn, office, endpoint, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    tables = office.tables(zones={name: [[3, 1.6], [3.8, 2.4]]}, views={name: {"at": [0, 0, 2]}})
    page.goto(served.url)
    config = write_config(tmp_path / "c.toml", tables)
    spawn("replay", office.wav, "-c", config, "--publish", endpoint, "--wait-for", 1)
    expect(page.locator(".shares span").first).to_have_text(name)
    expect(page.locator("main img")).to_have_count(0)

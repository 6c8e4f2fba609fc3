"""A real browser, and dashboards for it to open."""

import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from pipelines.dashboard.feed import Feed
from pipelines.dashboard.listener import Listener
from pipelines.dashboard.server import Dashboard
from rtloc.messages.client import Subscriber

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=30_000)

SERVER_IS_GONE = "net::ERR_"
"""The browser logs that by itself, whenever a test ends a server."""


@pytest.fixture
def page():
    if not CHROMIUM:
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page, errors = browser.new_page(), []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
        assert [error for error in errors if SERVER_IS_GONE not in error] == []
        browser.close()


@pytest.fixture
def served(endpoint):
    feed = Feed()
    listener = Listener(Subscriber([endpoint]), feed)
    with closing(listener), closing(Dashboard(feed, "127.0.0.1", 0)) as dashboard:
        yield dashboard

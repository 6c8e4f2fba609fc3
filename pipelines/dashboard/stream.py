"""`/stream`: a WebSocket with one JSON message to a frame, for pages of the user's own."""

import asyncio
import re
from collections import deque
from contextlib import suppress

from aiohttp import web
from pydantic_core import to_json

from pipelines.dashboard.feed import Feed
from rtloc.errors import InputError
from rtloc.messages.types import Fields
from rtloc.messages.wire import topic_of

PATH = "/stream"
BACKLOG = 2000
"""A page that falls this many messages behind loses the oldest, and sees that in `seq`."""
HEARTBEAT = 30
"""A page that has vanished is found by a ping after this many seconds."""
LARGEST_REQUEST = 1024
ORIGIN = re.compile(r"(https?)://([\w.-]+|\[[0-9a-f:]+\])(:\d+)?/?", re.ASCII)
USUAL_PORTS = {"http": ":80", "https": ":443"}


def origin_of(text: str) -> str:
    """Write it as a browser does. Any site can pose as the origin `null` of a local file."""
    found = ORIGIN.fullmatch(text.lower())
    if found is None:
        raise InputError(
            f"--allow-origin {text} is no origin; write it like http://localhost:8000, and serve "
            "a local file with `python -m http.server`"
        )
    scheme, host, port = found.groups("")
    return f"{scheme}://{host}{'' if port == USUAL_PORTS[scheme] else port}"


async def stream(feed: Feed, request: web.Request) -> web.WebSocketResponse:
    prefixes = tuple(topic.encode() for topic in request.query.getall("topic", [""]))
    waiting: deque[Fields] = deque(maxlen=BACKLOG)
    news, loop = asyncio.Event(), asyncio.get_running_loop()

    def tap(messages: list[Fields]) -> None:
        """It runs on the node's thread."""
        waiting.extend(one for one in messages if topic_of(one).startswith(prefixes))
        if waiting and not news.is_set():
            loop.call_soon_threadsafe(news.set)

    socket = web.WebSocketResponse(
        heartbeat=HEARTBEAT, compress=False, max_msg_size=LARGEST_REQUEST
    )
    with feed.tapped(tap):
        await socket.prepare(request)
        sender = asyncio.create_task(_send(socket, waiting, news))
        try:
            # Reading is what answers pings, and notices the end.
            async for _ in socket:
                pass
        finally:
            sender.cancel()
    return socket


async def _send(socket: web.WebSocketResponse, waiting: deque[Fields], news: asyncio.Event) -> None:
    with suppress(ConnectionError):
        while await news.wait():
            news.clear()
            while waiting:
                await socket.send_str(to_json(waiting.popleft(), inf_nan_mode="null").decode())

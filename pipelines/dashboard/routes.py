"""The questions that the page may ask, by their path."""

import asyncio
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import inf, nan
from pathlib import Path

from aiohttp import web
from pydantic_core import to_json

from pipelines.dashboard import answers, stream
from pipelines.dashboard.chapters import LARGEST
from pipelines.dashboard.feed import Feed
from pipelines.dashboard.history import Stretch
from pipelines.dashboard.logged import LoggedRun
from pipelines.dashboard.tape import Tape
from rtloc.errors import RtlocError
from rtloc.messages.types import Fields

STATIC = Path(__file__).parent / "static"
CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
MOST_BINS = 2000
SLOW_AT_ONCE = 3
"""A piece of sound need not wait for both a heat map and an explanation."""


class Routes:
    """No request names a file, so only the page's own and the command's can be reached."""

    def __init__(self, run: Feed | LoggedRun, tape: Tape | None) -> None:
        self._run = run
        self._tape = tape
        self._token = secrets.token_hex(4)
        self._workers = ThreadPoolExecutor(SLOW_AT_ONCE)

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/feed", self._news),
            web.get(stream.PATH, self._stream),
            web.get("/about", self._about),
            web.get("/overview", self._overview),
            web.get("/past", self._moment),
            web.get("/heat", self._heat),
            web.get("/events", self._event_page),
            web.get("/events.csv", self._event_table),
            web.get("/sound", self._sound),
            web.get("/explanation", self._explanation),
            web.get("/{name:.*}", self._file),
        ]

    def close(self) -> None:
        self._workers.shutdown(wait=False, cancel_futures=True)

    async def _news(self, request: web.Request) -> web.Response:
        return _as_json(self._required_feed().since(request.query.get("cursor", "")))

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        return await stream.stream(self._required_feed(), request)

    def _required_feed(self) -> Feed:
        if not isinstance(self._run, Feed):
            raise web.HTTPNotFound(text="A log has no news; use `rtloc replay --loop --dashboard`.")
        return self._run

    async def _about(self, _: web.Request) -> web.Response:
        """Give what costs little, so that a page can ask often and learn what else has changed."""
        past = self._run.past()
        about = {
            "server": self._token,
            "is_log": isinstance(self._run, LoggedRun),
            "has_ended": isinstance(self._run, Feed) and self._run.has_ended,
            "has_recording": self._tape is not None,
            "start": past.start,
            "end": past.end,
            "is_cut": past.is_cut,
            "events": past.events[-1].number if past.events else 0,
        }
        return _as_json(about)

    async def _overview(self, request: web.Request) -> web.Response:
        past = self._run.past()
        start = _number(request, "from", past.start)
        end = max(_number(request, "to", past.end), start)
        bins = int(min(_number(request, "bins", MOST_BINS), MOST_BINS))
        return _as_json(answers.overview(past, start, end, bins))

    async def _moment(self, request: web.Request) -> web.Response:
        since, until = _number(request, "since", -inf), _number(request, "until", 0)
        return _as_json(answers.moment(self._run.past(), since, until))

    async def _heat(self, request: web.Request) -> web.Response:
        past, span = self._run.past(), _span(request)
        return await self._slowly(lambda: _as_json(answers.heat(past, *span)))

    def _events(self, request: web.Request) -> list[Stretch]:
        return self._run.past().events_between(*_span(request))

    async def _event_page(self, request: web.Request) -> web.Response:
        """A log is read from its start, and a running node from its newest event."""
        events = self._events(request)[:: 1 if isinstance(self._run, LoggedRun) else -1]
        return _as_json(answers.event_page(events, int(_number(request, "page", 0))))

    async def _event_table(self, request: web.Request) -> web.Response:
        headers = {"Content-Disposition": 'attachment; filename="events.csv"'}
        table = answers.event_table(self._events(request))
        return web.Response(body=table, content_type="text/csv", charset="utf-8", headers=headers)

    async def _sound(self, request: web.Request) -> web.Response:
        tape, start = self._required_tape(), max(_number(request, "from", 0), 0)
        return await self._slowly(
            lambda: web.Response(body=tape.piece(start), content_type="audio/wav")
        )

    async def _explanation(self, request: web.Request) -> web.Response:
        tape, at = self._required_tape(), max(_number(request, "at", 0), 0)
        return await self._slowly(lambda: _as_json(tape.explanation(at)))

    def _required_tape(self) -> Tape:
        if self._tape is None:
            raise web.HTTPNotFound(text="There is no recording; give it with --audio.")
        return self._tape

    async def _slowly(self, answer: Callable[[], web.Response]) -> web.Response:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._workers, answer)
        except (RtlocError, OSError) as error:
            raise web.HTTPUnprocessableEntity(text=str(error)) from None

    async def _file(self, request: web.Request) -> web.Response:
        files = {path.name: path for path in STATIC.iterdir() if path.suffix in CONTENT_TYPES}
        path = files.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=CONTENT_TYPES[path.suffix])


def _as_json(fields: Fields) -> web.Response:
    return web.Response(body=to_json(fields, inf_nan_mode="null"), content_type="application/json")


def _span(request: web.Request) -> tuple[float, float]:
    return _number(request, "from", -inf), _number(request, "to", inf)


def _number(request: web.Request, name: str, default: float) -> float:
    if name not in request.query:
        return default
    try:
        value = float(request.query[name])
    except ValueError:
        value = nan
    if not abs(value) < LARGEST:
        raise web.HTTPBadRequest(text=f"{name} must be a number.")
    return value

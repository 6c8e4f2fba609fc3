"""Serves the page and its feed, from a thread of its own."""

import asyncio
import errno
import ipaddress
import logging
import socket
import threading
from collections.abc import Sequence

from aiohttp import web
from aiohttp.typedefs import Handler

from pipelines.dashboard import stream
from pipelines.dashboard.feed import Feed
from pipelines.dashboard.logged import LoggedRun
from pipelines.dashboard.routes import Routes
from pipelines.dashboard.tape import Tape
from rtloc.errors import InputError, RtlocError

log = logging.getLogger(__name__)

DEFAULT_PORT = 8972
LOCAL_DOMAINS = ("local", "lan", "home", "home.arpa", "internal", "localdomain")
"""What routers add to a computer's name. Nobody outside can register under them."""
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Dashboard:
    """The web server."""

    def __init__(
        self,
        run: Feed | LoggedRun,
        host: str,
        port: int | None,
        tape: Tape | None = None,
        origins: Sequence[str] = (),
    ) -> None:
        """With no `port`, it prefers the default and takes any other. `origins` may stream."""
        self._origins = set(map(stream.origin_of, origins))
        listener = _listen(host, port)
        address, port = listener.getsockname()[:2]
        self._names = {"localhost", "127.0.0.1", "::1", host.lower()}
        if not ipaddress.ip_address(address).is_loopback:
            self._names |= _own_names()
            log.warning("anyone on the network can open this dashboard; it has no password")
        self._routes = Routes(run, tape)
        app = web.Application(middlewares=[self._guard])
        app.add_routes(self._routes.table())

        self._loop = asyncio.new_event_loop()
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()
        elsewhere = ""
        if ipaddress.ip_address(address).is_unspecified:
            host = "::1" if ":" in address else "127.0.0.1"
            elsewhere = f", and from other computers at http://{socket.gethostname()}:{port}/"
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        log.info("dashboard at %s%s", self.url, elsewhere)

    async def _start(self, listener: socket.socket) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site must not read the feed, even by pointing its own name at this address."""
        host = request.headers.get("Host", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        reached = request.get_extra_info("sockname", ("",))[0]
        origin = request.headers.get("Origin", f"http://{host}").lower()
        if name.rstrip(".") not in self._names and name != reached:
            raise web.HTTPForbidden(text="Foreign Host. Open the address that rtloc printed.")
        is_admitted = request.path == stream.PATH and origin in self._origins
        if origin != f"http://{host}" and not is_admitted:
            raise web.HTTPForbidden(text="Foreign Origin. --allow-origin admits one to /stream.")
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._routes.close()


def _own_names() -> set[str]:
    whole = {socket.gethostname().lower(), socket.getfqdn().lower()}
    short = {name.partition(".")[0] for name in whole}
    return whole | short | {f"{name}.{domain}" for name in short for domain in LOCAL_DOMAINS}


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise InputError(
                f"cannot serve on {host}: {error.strerror}; check --host and --port"
            ) from None
        if port is None:
            return _listen(host, 0)
        raise RtlocError(f"port {port} is in use; choose another with --port") from None

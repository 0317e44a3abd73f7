"""The HTTP routes. They only hand out what has already been rendered."""

import errno
import socket
from collections.abc import Callable

from aiohttp import web

from trafficsketch.config import Address
from trafficsketch.daemon import metrics
from trafficsketch.daemon.pages import Pages
from trafficsketch.errors import UserError

_INDEX = """trafficsketch

/metrics      for Prometheus
/api/report   the same report as JSON, with lower bounds
/healthz      200 while all is well
"""

_ADVICE = {
    errno.EADDRINUSE: "Stop what is using the port, or choose another",
    errno.EACCES: "Choose a port above 1023",
}


def listen_on(address: Address) -> socket.socket:
    try:
        family, *_, found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        return socket.create_server(found, family=family)
    except (OSError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or "not a host name").partition(" (while")[0]
        advice = _ADVICE.get(getattr(error, "errno", 0), "Give an address of this host")
        raise UserError(
            f"Cannot listen on {address}: {cause}. {advice} with --listen or the listen setting."
        ) from None


def application(pages: Callable[[], Pages], problems: Callable[[], list[str]]) -> web.Application:
    async def index(_: web.Request) -> web.Response:
        return web.Response(text=_INDEX)

    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=pages().metrics, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def report(_: web.Request) -> web.Response:
        return web.Response(body=pages().json, content_type="application/json")

    async def health(_: web.Request) -> web.Response:
        found = problems()
        return web.Response(text="\n".join(found or ["ok"]) + "\n", status=503 if found else 200)

    app = web.Application()
    routes = {"/": index, "/metrics": scrape, "/api/report": report, "/healthz": health}
    app.add_routes([web.get(path, handler) for path, handler in routes.items()])
    return app

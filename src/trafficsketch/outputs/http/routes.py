"""The HTTP routes. All but the questions only hand out what has already been rendered."""

import asyncio
import json
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

import pydantic_core
from aiohttp import web

from trafficsketch.errors import UserError, printable
from trafficsketch.outputs.http.compression import Compressor
from trafficsketch.outputs.http.questions import QUESTION_ROUTES, OfHorizon, parse_request
from trafficsketch.outputs.output import BusyError, Daemon, Page

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def _pages_in(folder: Traversable, route: str) -> Iterator[tuple[str, Page]]:
    for file in folder.iterdir():
        if file.is_dir():
            yield from _pages_in(file, f"{route}/{file.name}")
        elif kind := _TYPES.get(file.name.rpartition(".")[2]):
            yield f"{route}/{file.name}", Page(file.read_bytes(), f"{kind}; charset=utf-8")


def _static_pages() -> dict[str, Page]:
    pages = dict(_pages_in(files("trafficsketch.outputs.http") / "static", "/static"))
    pages["/"] = pages.pop("/static/index.html")
    return pages


class Routes:
    """Reads the explorer's files at once, since the daemon's user may not be allowed to."""

    def __init__(self) -> None:
        self._static = _static_pages()
        self._compressor = Compressor()
        self.public = {*self._static, "/healthz"}  # they hold no traffic

    async def answer(self, request: web.BaseRequest, daemon: Daemon) -> web.Response:
        if page := daemon.pages.get(request.path) or self._static.get(request.path):
            return await self._compressor.compress(request, _page(request, page), is_page=True)
        if request.path in QUESTION_ROUTES:
            response = await _ask(request, daemon)
            if response.content_type != "application/json":  # a sketch file is compressed already
                return response
            return await self._compressor.compress(request, response)
        if request.path == "/healthz":
            problems = daemon.problems()
            return _text(503, *problems) if problems else _text(200, "ok")
        return _text(
            404, "There is no such page. Try /, /metrics, /api/report, /api/top or /healthz."
        )


def _page(request: web.BaseRequest, page: Page) -> web.Response:
    headers = {"ETag": page.tag} if page.tag else {}
    if page.tag and request.headers.get("If-None-Match") == page.tag:
        return web.Response(status=304, headers=headers)
    return web.Response(body=page.body, headers={"Content-Type": page.content_type, **headers})


async def _ask(request: web.BaseRequest, daemon: Daemon) -> web.Response:
    try:
        asked = parse_request(request.path, request.query.items())
        if isinstance(asked, OfHorizon):
            reply = await daemon.ask(asked.view, asked.asking)
        else:
            reply = await daemon.ask_past(asked)
        if isinstance(reply, bytes):
            return web.Response(body=reply, content_type="application/octet-stream")
        # A long answer takes a while to write out, and scrapes must not wait for that.
        return web.json_response(body=await asyncio.to_thread(_as_json, reply))
    except BusyError as error:
        response = _text(503, str(error))
        response.headers["Retry-After"] = "1"
        return response
    except UserError as error:
        return _text(400, str(error))


def _as_json(reply: object) -> bytes:
    try:
        return pydantic_core.to_json(reply)  # much faster than the standard library
    except pydantic_core.PydanticSerializationError:  # a file's name may not be Unicode
        return json.dumps(reply).encode()


def _text(status: int, *lines: str) -> web.Response:
    return web.Response(status=status, text="".join(f"{printable(line)}\n" for line in lines))

"""Compresses answers with gzip, for clients that ask for it."""

import asyncio
import gzip
import re
from typing import NamedTuple

from aiohttp import web

_LEAST_SIZE = 1024  # below this, an answer fits one packet as it is
_LEVEL = 3  # higher ones take several times as long, and save little more
_GZIP = re.compile(r"\s*gzip\s*(;\s*q\s*=\s*(?P<weight>[01](\.\d*)?)\s*)?", re.IGNORECASE)


def accepts_gzip(accept_encoding: str) -> bool:
    offers = filter(None, map(_GZIP.fullmatch, accept_encoding.split(",")))
    return any(float(offer["weight"] or 1) > 0 for offer in offers)


class _Compressed(NamedTuple):
    body: bytes  # before compression
    task: asyncio.Task[bytes]


class Compressor:
    """A page is compressed once, however often it is fetched, and only if a client asks."""

    def __init__(self) -> None:
        self._latest: dict[str, _Compressed] = {}  # by the page's path

    async def compress(
        self, request: web.BaseRequest, response: web.Response, is_page: bool = False
    ) -> web.Response:
        body = response.body
        if not isinstance(body, bytes) or len(body) < _LEAST_SIZE:
            return response
        response.headers["Vary"] = "Accept-Encoding"
        if accepts_gzip(request.headers.get("Accept-Encoding", "")):
            response.body = await (self._page(request.path, body) if is_page else _gzip(body))
            response.headers["Content-Encoding"] = "gzip"
        return response

    async def _page(self, path: str, body: bytes) -> bytes:
        if path not in self._latest or self._latest[path].body is not body:
            self._latest[path] = _Compressed(body, asyncio.create_task(_gzip(body)))
        compressing = self._latest[path].task
        return await asyncio.shield(compressing)  # others still wait for it if this client leaves


async def _gzip(body: bytes) -> bytes:
    return await asyncio.to_thread(gzip.compress, body, _LEVEL, mtime=0)

"""What the live screen and the commands need of a daemon, and how they get it over HTTP."""

import contextlib
import http.client
import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import SplitResult, urlencode, urlsplit

from trafficsketch.cli.origin import Origin
from trafficsketch.errors import UsageError, UserError
from trafficsketch.schema.secrets import read_token
from trafficsketch.schema.tls import client_context
from trafficsketch.units import MEBIBYTE

_REPORT = "/api/report"
_TIMEOUT_SECONDS = 5
_SECONDS_FOR_A_QUESTION = 35  # a little longer than a daemon allows itself
_MAX_REPORT_SIZE = 256 * MEBIBYTE
_MAX_QUOTED_SIZE = 200
_MAX_EXPLANATION_SIZE = 1000

Parameters = list[tuple[str, str]]


def parameters_of(values: Mapping[str, object], where: Iterable[object]) -> Parameters:
    """Leaves out the values that are None, and repeats `where` for each condition."""
    parameters = [(name, str(value)) for name, value in values.items() if value is not None]
    return parameters + [("where", str(condition)) for condition in where]


class NoSuchRouteError(UserError):
    """The daemon is of a version that cannot be asked this."""


class Reports(Protocol):
    """Gives reports and answers: from a running daemon, or from a capture of our own."""

    seconds_to_fill: float  # until the horizon is worth printing

    def fetch(self) -> Any:
        """Gives what /api/report would, unless a server is not what it should be."""

    def ask(self, route: str, parameters: Parameters) -> Any:
        """Does the same for a route that takes a question."""


class DaemonReports:
    """Fetches the reports of a running daemon."""

    seconds_to_fill = 0.0

    def __init__(self, url: str, token_file: Path | None, ca_file: Path | None) -> None:
        parts = _split_url(url)
        uses_tls = parts.scheme == "https"
        if ca_file and not uses_tls:
            raise UsageError("--ca-file is for TLS. Start the --url with https://.")
        base = parts.path.rstrip("/").removesuffix("/metrics").removesuffix(_REPORT)
        self._url = url
        self._host = parts.hostname or ""
        self._port = parts.port
        self._base = base
        self._tls = client_context(ca_file) if uses_tls else None
        self._headers = {"Authorization": f"Bearer {read_token(token_file)}"} if token_file else {}

    @classmethod
    def of(cls, origin: Origin) -> "DaemonReports":
        assert origin.url is not None
        return cls(origin.url, origin.token_file, origin.ca_file)

    def fetch(self) -> Any:
        return self.ask(_REPORT, [])

    def ask(self, route: str, parameters: Parameters) -> Any:
        """Gives None for what is no JSON, which the caller's `checking` then refuses."""
        try:
            return json.loads(self.get(route, parameters))
        except (ValueError, RecursionError):
            return None

    def get(self, route: str, parameters: Parameters) -> bytes:
        query = f"?{urlencode(parameters, errors='replace')}" if parameters else ""
        # Unlike urllib, http.client follows no redirect, which would give the token to a stranger.
        connection = self._new_connection()
        if route != _REPORT:
            connection.timeout = _SECONDS_FOR_A_QUESTION
        try:
            with contextlib.closing(connection):
                connection.request("GET", self._base + route + query, headers=self._headers)
                answer = connection.getresponse()
                body = answer.read(_MAX_REPORT_SIZE)
        except (OSError, http.client.HTTPException) as error:
            cause = str(getattr(error, "strerror", None) or error)
            cause = cause.partition(" (_ssl")[0]  # a place in Python's source follows
            raise UserError(f"{self._url} does not answer: {cause.rstrip('.')}.") from None
        if answer.status == HTTPStatus.UNAUTHORIZED:
            raise UserError(f"{self._url} needs its token. Give the right one with --token-file.")
        if answer.status == HTTPStatus.NOT_FOUND and route != _REPORT:
            raise self.too_old()
        if answer.status == HTTPStatus.BAD_REQUEST and route != _REPORT:
            raise UsageError(body[:_MAX_EXPLANATION_SIZE].decode(errors="replace").strip())
        if answer.status != HTTPStatus.OK:
            said = body[:_MAX_QUOTED_SIZE].decode(errors="replace").strip()
            raise UserError(f"{self._url} answers with status {answer.status}: {said}")
        return body

    def too_old(self) -> NoSuchRouteError:
        return NoSuchRouteError(f"{self._url} is too old for this question. Upgrade it.")

    def _new_connection(self) -> http.client.HTTPConnection:
        host = self._host
        if ":" in host and self._port is None:
            host = f"[{host}]"  # or the end of an IPv6 address would be taken for a port
        if self._tls:
            return http.client.HTTPSConnection(
                host, self._port, timeout=_TIMEOUT_SECONDS, context=self._tls
            )
        return http.client.HTTPConnection(host, self._port, timeout=_TIMEOUT_SECONDS)


def _split_url(url: str) -> SplitResult:
    """Refuses, without quoting it, a URL that is malformed or may hold a password."""
    is_plain = url.isascii() and url.isprintable() and set(url).isdisjoint("@? ")
    with contextlib.suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"http://{url}")
        _ = parts.port  # raises ValueError for a bad port, as "idna" does for a bad host name
        host = (parts.hostname or "").encode("idna")
        if is_plain and host and parts.scheme in ("http", "https"):
            return parts
    raise UsageError(
        "--url: write it like http://127.0.0.1:10910, with no user name or query. "
        "A token goes in --token-file."
    )

"""HTTP as an output: the port, who may use it, and the report as JSON."""

import json
import logging
import secrets
from collections.abc import Iterator, Mapping
from http import HTTPStatus

from aiohttp import web

from trafficsketch.metrics import Counters, define
from trafficsketch.outputs.http.access import Access, Refusal, is_loopback
from trafficsketch.outputs.http.listener import listen_on
from trafficsketch.outputs.http.questions import QUESTION_ROUTES
from trafficsketch.outputs.http.routes import Routes
from trafficsketch.outputs.http.server import Server
from trafficsketch.outputs.http.settings import HttpSettings
from trafficsketch.outputs.output import Check, Context, Daemon, Output, Page, Reload
from trafficsketch.outputs.report import Report
from trafficsketch.schema.values import Address

log = logging.getLogger(__name__)

REPORT_ROUTE = "/api/report"

REFUSED = define("http_refused_total", "Requests and connections that were refused or cut off.")


def refusal_counters(refused: Mapping[Refusal, int]) -> Counters:
    samples = REFUSED.sample_each("reason", refused.items())
    return Counters(tuple(samples), {"http_refused": dict(refused)})


def report_page(report: Mapping[str, object]) -> Page:
    """Each page gets a new tag, so a client that has an earlier one fetches it."""
    tag = f'"{secrets.token_hex(8)}"'
    return Page(json.dumps(report).encode(), "application/json", tag)


class HttpOutput(Output[HttpSettings]):
    """Serves the pages of all outputs."""

    setting = "http"
    section = HttpSettings

    def __init__(self, settings: HttpSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._listener = listen_on(context.listen)
        self._address = Address(*self._listener.getsockname()[:2])
        self._routes = Routes()
        access = _access(settings, context)
        self._server = Server(self._listener, access, self._answer, self._routes.public)

    @classmethod
    def checks(cls, settings: HttpSettings, context: Context) -> Iterator[Check]:
        def listen() -> str:
            listen_on(context.listen).close()
            return f"{context.listen} is free"

        def protect() -> str:
            protections = ["TLS"] if _access(settings, context).tls else []
            if settings.token_file:
                protections.append("a token")
            return f"with {' and '.join(protections)}"

        yield Check("listen", listen)
        if settings.token_file or settings.cert_file:
            yield Check("http", protect)

    def on_report(self, report: Report) -> None:
        self.pages = {REPORT_ROUTE: report_page(report.as_json())}

    def counters(self) -> Counters:
        return refusal_counters(self._server.refused)

    async def run(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._warn_if_open_to_all()
        scheme = "https" if self._server.access.tls else "http"
        log.info(f"Serving {scheme}://{self._address}/ and /metrics")
        await self._server.run()

    def prepare_reload(self, settings: HttpSettings, context: Context) -> Reload:
        access = _access(settings, context)

        def apply() -> None:
            self.settings = settings
            self._server.access = access
            self._warn_if_open_to_all()

        # A token that has been revoked must not wait for a point that is slow to stop.
        return Reload(apply, at_once=True)

    def close(self) -> None:
        self._listener.close()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        response = await self._routes.answer(request, self._daemon)
        if request.path in QUESTION_ROUTES and response.status == HTTPStatus.SERVICE_UNAVAILABLE:
            self._server.refused[Refusal.OVERLOAD] += 1
        return response

    def _warn_if_open_to_all(self) -> None:
        if not self.settings.token_file and not is_loopback(self._address.host):
            log.warning(
                f"Whoever can reach {self._address} sees who talks to whom. Set http.token_file."
            )


def _access(settings: HttpSettings, context: Context) -> Access:
    return Access(settings, context.listen.host, context.secret)

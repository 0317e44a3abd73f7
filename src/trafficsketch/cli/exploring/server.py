"""Serves a recording, with the daemon's own server and routes."""

import asyncio
import contextlib
import signal
import socket
import threading
from collections.abc import Callable, Mapping

from aiohttp import web

from trafficsketch.aggregate.plan import Plan
from trafficsketch.cli.exploring.recording import Recording
from trafficsketch.cli.exploring.report import report_of
from trafficsketch.cli.output import emit_hints
from trafficsketch.daemon.question_queue import QuestionQueue
from trafficsketch.hints import hints_as_json
from trafficsketch.outputs import output
from trafficsketch.outputs.history.past import Past
from trafficsketch.outputs.http.access import Access
from trafficsketch.outputs.http.output import REPORT_ROUTE, refusal_counters, report_page
from trafficsketch.outputs.http.routes import Routes
from trafficsketch.outputs.http.server import Server
from trafficsketch.outputs.output import Asking, AskingPast, BusyError, Page, Reply
from trafficsketch.times import Period
from trafficsketch.traffic.questions.subject import Subject

_SECONDS_BETWEEN_REPORTS_WHILE_READING = 0.5
_SECONDS_BETWEEN_REPORTS = 10  # a daemon may be adding to a history


class RecordedPast(Past):
    """Answers from the traffic that has been read so far.

    Incidents are refused until the search for them has ended, since an empty list would mislead.
    """

    def __init__(self, recording: Recording) -> None:
        super().__init__(recording.reading)
        self._recording = recording

    def incidents(
        self, view: str | None, period: Period, incident_id: str | None = None
    ) -> dict[str, object]:
        if self._recording.progress is not None:
            raise BusyError("The files are still being searched for incidents.")
        return super().incidents(view, period, incident_id)


class RecordingServer:
    """To the routes, this is a daemon whose horizon is the whole recording."""

    def __init__(
        self,
        recording: Recording,
        name: str,
        plan: Plan,
        listener: socket.socket,
        access: Access,
    ) -> None:
        self.pages: Mapping[str, Page] = {}
        self._recording = recording
        self._name = name
        self._plan = plan
        self._past = RecordedPast(recording)
        self._routes = Routes()
        self._server = Server(listener, access, self._answer, self._routes.public)
        self._questions = QuestionQueue(asyncio.Lock())
        self._news = asyncio.Event()
        self._is_stopping = False
        self._has_reported_traffic = False
        self._failure: Exception | None = None

    async def run(self, announce: Callable[[], None]) -> None:
        """Serves until a signal comes, or an input turns out to be bad."""
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, self._stop)
        self._renew_report()
        announce()
        # A daemon thread, since a signal must not wait for a long file.
        threading.Thread(target=self._read, args=[loop], name="reading", daemon=True).start()
        serving = asyncio.create_task(self._server.run())
        serving.add_done_callback(lambda _: self._stop())
        try:
            await self._keep_reporting()
        finally:
            serving.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await serving
        if self._failure:
            raise self._failure

    def wake(self) -> None:
        self._news.set()

    def problems(self) -> list[str]:
        return []

    async def ask(self, view: str | None, asking: Asking) -> Reply:
        def of_all_time(past: output.Past, plan: Plan) -> Reply:
            with past.traffic(view, Period()) as traffic:
                return asking(Subject(traffic, plan.names, plan.threshold))

        return await self.ask_past(of_all_time)

    async def ask_past(self, asking: AskingPast) -> Reply:
        if not self._has_reported_traffic:
            raise BusyError("The files are being read. Ask again in a moment.")
        hints = hints_as_json(self._recording.hints)
        reply = await self._questions.run(lambda: asking(self._past, self._plan))
        if isinstance(reply, dict) and isinstance(own := reply.get("hints", []), list):
            codes = {hint["code"] for hint in hints}
            reply["hints"] = hints + [hint for hint in own if hint["code"] not in codes]
        return reply

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        return await self._routes.answer(request, self)

    def _stop(self) -> None:
        self._is_stopping = True
        self.wake()

    def _read(self, loop: asyncio.AbstractEventLoop) -> None:
        try:
            self._recording.read()
            emit_hints(self._recording.hints)
        except Exception as error:  # for the main thread to raise
            self._failure = error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._stop if self._failure else self.wake)

    async def _keep_reporting(self) -> None:
        while True:
            is_read = self._recording.progress is None
            pause = _SECONDS_BETWEEN_REPORTS if is_read else _SECONDS_BETWEEN_REPORTS_WHILE_READING
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._news.wait()
            self._news.clear()
            if self._is_stopping:
                return
            await asyncio.to_thread(self._renew_report)

    def _renew_report(self) -> None:
        counters = refusal_counters(self._server.refused)
        report = report_of(self._recording, self._name, self._plan, counters)
        self._has_reported_traffic = bool(report["views"] or report["paths"])
        page = report_page(report)
        shown = self.pages.get(REPORT_ROUTE)
        if shown is None or shown.body != page.body:
            self.pages = {REPORT_ROUTE: page}

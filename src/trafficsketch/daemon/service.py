"""Puts the parts together, and runs them until a signal comes."""

import asyncio
import contextlib
import logging
import secrets
import signal
import socket
import sys
import time
from collections.abc import Callable

from aiohttp import web

from trafficsketch.capture.feed import Feed
from trafficsketch.config import Address, Settings, read_secret
from trafficsketch.daemon import memory
from trafficsketch.daemon.feeds import open_feed
from trafficsketch.daemon.http import application, listen_on
from trafficsketch.daemon.mqtt.link import Link
from trafficsketch.daemon.pages import Pages
from trafficsketch.daemon.pipeline import Pipeline
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.report import BrokerReport
from trafficsketch.daemon.threads import DetachedExecutor
from trafficsketch.traffic.layout import Layout
from trafficsketch.units import MEBIBYTE, SECOND, format_duration

log = logging.getLogger(__name__)

# The steps of shutting down, which must take under 2 s together.
_CAPTURE_SECONDS, _PUBLISH_SECONDS, _HTTP_SECONDS = 0.4, 0.6, 0.1
_STALL_SECONDS = 30
_MUCH_MEMORY = 1024 * MEBIBYTE

OpenFeed = Callable[[Settings, str], Feed]


class Service:
    def __init__(self, settings: Settings, open_point: OpenFeed = open_feed) -> None:
        # Nobody can craft addresses that collide under a secret which nobody knows.
        secret = (
            read_secret(settings.secret_file) if settings.secret_file else secrets.token_bytes()
        )
        layout = Layout(settings.sketch.shape, secret)
        self._settings = settings
        self._listener: socket.socket = listen_on(settings.listen)
        self._news = asyncio.Event()
        run, self._started = time.time_ns(), time.monotonic_ns()
        self._link = settings.broker and Link(
            settings, settings.broker, layout, run, self._news.set
        )
        self._inbox = self._link.inbox if self._link else None
        self._points = [
            Point(name, open_point(settings, name), layout, settings.window, opened=time.time_ns())
            for name in settings.points
        ]
        self._pipeline = Pipeline(settings, layout, self._points, run, self._inbox)
        self._pages = Pages.of(self._pipeline.report(self._broker_report()))
        self._reported = time.monotonic()

    def run(self) -> None:
        # A capture thread waits this long for the GIL at each turn while a report is being built.
        sys.setswitchinterval(0.001)
        memory.use_one_heap()
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        loop, stopping = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(DetachedExecutor())
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)

        def notify() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._news.set)

        for point in self._points:
            point.start(notify)
        app = application(lambda: self._pages, self._problems)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_HTTP_SECONDS)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        self._announce()
        async with asyncio.TaskGroup() as tasks:
            reporting = tasks.create_task(self._keep_reporting())
            linking = tasks.create_task(self._link.run()) if self._link else None
            await stopping.wait()
            reporting.cancel()
            await self._finish()
            if linking:
                linking.cancel()
            await runner.cleanup()
        log.info("Stopped.")

    async def _finish(self) -> None:
        for point in self._points:
            point.stop()
        deadline = time.monotonic() + _CAPTURE_SECONDS
        for point in self._points:
            point.join(max(0, deadline - time.monotonic()))
        if self._link:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PUBLISH_SECONDS):
                    await asyncio.to_thread(self._pipeline.finish)
                    self._publish()
                    await self._link.drain()
            if unsent := self._link.report().queued_bytes:
                log.warning(f"{unsent:,} bytes of summaries were not sent to the broker.")

    def _announce(self) -> None:
        names = ", ".join([*self._settings.points, *self._settings.groups, *self._settings.paths])
        if names:
            window = format_duration(self._settings.window)
            log.info(f"Counting {names} in windows of {window}.")
        else:
            log.warning(
                "There is nothing to count. Add points or groups to the settings, or use -i."
            )
        if (most := memory.sketch_memory(self._settings)) > _MUCH_MEMORY:
            log.warning(
                f"Under a flood, the sketches can take {most // MEBIBYTE:,} MiB. "
                "A longer window or a shorter horizon takes less."
            )
        log.info(f"Serving http://{Address(*self._listener.getsockname()[:2])}/metrics")

    def _broker_report(self) -> BrokerReport | None:
        return self._link.report() if self._link else None

    def _publish(self) -> None:
        while self._link and self._pipeline.outgoing:
            self._link.publish(*self._pipeline.outgoing.popleft())

    def _render(self, broker: BrokerReport | None) -> Pages:
        report = self._pipeline.report(broker)
        if report == self._pages.report:
            return self._pages
        memory.give_back_free_memory()
        return Pages.of(report)

    async def _keep_reporting(self) -> None:
        # Groups close windows by the clock. Points alone need no tick, as they bring news.
        ticking = self._settings.groups or self._settings.paths or self._link
        tick = min(self._settings.window / 2 / SECOND, 1.0)
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(tick if ticking else None):
                    await self._news.wait()
            self._news.clear()
            broker, uptime = self._pages.report.broker, time.monotonic_ns() - self._started
            offsets = broker.clock_offsets if broker else {}
            changed = await asyncio.to_thread(
                self._pipeline.advance, time.time_ns(), uptime, offsets
            )
            self._publish()
            if self._inbox:
                self._news.set()
            # Summaries may come by the hundred, and each one only moves counters.
            if changed or not ticking or time.monotonic() - self._reported >= tick:
                self._pages = await asyncio.to_thread(self._render, self._broker_report())
                self._reported = time.monotonic()

    def _problems(self) -> list[str]:
        problems = [
            f"capture for {point.name} has failed" for point in self._points if point.failed
        ]
        age = time.monotonic() - self._reported
        if (
            self._points or self._link
        ) and age > 2 * self._settings.window / SECOND + _STALL_SECONDS:
            problems.append(f"the latest report is {age:.0f} s old")
        return problems

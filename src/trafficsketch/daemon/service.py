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
from trafficsketch.config import Address, PointSettings, Settings, read_secret
from trafficsketch.daemon.feeds import open_feed
from trafficsketch.daemon.http import application, listen_on
from trafficsketch.daemon.pipeline import Pipeline
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.threads import off_loop
from trafficsketch.traffic.layout import Layout
from trafficsketch.units import SECOND, format_duration

log = logging.getLogger(__name__)

_GOODBYE_SECONDS = 0.4  # for each of the steps of shutting down
_STALL_SECONDS = 30

OpenFeed = Callable[[str, PointSettings], Feed]


class Service:
    def __init__(self, settings: Settings, open_point: OpenFeed = open_feed) -> None:
        # Nobody can craft addresses that collide under a secret which nobody knows.
        secret = (
            read_secret(settings.secret_file) if settings.secret_file else secrets.token_bytes()
        )
        layout = Layout(settings.sketch.shape, secret)
        self._settings = settings
        self._listener: socket.socket = listen_on(settings.listen)
        self._points = [
            Point(name, open_point(name, point), layout, settings.window, opened=time.time_ns())
            for name, point in settings.points.items()
        ]
        self._pipeline = Pipeline(settings, layout, self._points)
        self._pages = self._pipeline.step()
        self._reported = time.monotonic()
        self._news = asyncio.Event()

    def run(self) -> None:
        # A capture thread waits this long for the GIL at each turn while a report is being built.
        sys.setswitchinterval(0.001)
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        loop, stopping = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)

        def notify() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._news.set)

        for point in self._points:
            point.start(notify)
        app = application(lambda: self._pages, self._problems)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_GOODBYE_SECONDS / 2)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        self._announce()
        try:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._keep_reporting())]
                await stopping.wait()
                for task in tasks:
                    task.cancel()
        finally:
            for point in self._points:
                point.stop()
            await runner.cleanup()
            deadline = time.monotonic() + _GOODBYE_SECONDS
            for point in self._points:
                point.join(max(0, deadline - time.monotonic()))
        log.info("Stopped.")

    def _announce(self) -> None:
        names = ", ".join(point.name for point in self._points)
        if names:
            window = format_duration(self._settings.window)
            log.info(f"Counting {names} in windows of {window}.")
        else:
            log.warning("There is nothing to count. Add points to the settings, or use -i.")
        log.info(f"Serving http://{Address(*self._listener.getsockname()[:2])}/metrics")

    async def _keep_reporting(self) -> None:
        while True:
            await self._news.wait()
            self._news.clear()
            self._pages = await off_loop(self._pipeline.step)
            self._reported = time.monotonic()

    def _problems(self) -> list[str]:
        problems = [
            f"capture for {point.name} has failed" for point in self._points if point.failed
        ]
        age = time.monotonic() - self._reported
        if self._points and age > 2 * self._settings.window / SECOND + _STALL_SECONDS:
            problems.append(f"the latest report is {age:.0f} s old")
        return problems

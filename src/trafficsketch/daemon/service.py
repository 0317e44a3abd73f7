"""The daemon as a process: its user, its signals, and systemd."""

import asyncio
import logging
import signal
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from trafficsketch.config.model import Settings
from trafficsketch.daemon import memory
from trafficsketch.daemon.monitor import Monitor
from trafficsketch.daemon.privileges.dropping import drop_privileges
from trafficsketch.daemon.setup import Setup
from trafficsketch.daemon.systemd import Notifier
from trafficsketch.daemon.threads import DetachedExecutor
from trafficsketch.errors import UserError, printable
from trafficsketch.garbage import collect_garbage_promptly
from trafficsketch.metrics import Counters, define
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MEBIBYTE, format_duration

log = logging.getLogger(__name__)

_MUCH_MEMORY = 1024 * MEBIBYTE

RELOAD_SUCCESSFUL = define(
    "last_reload_successful", "0 if the latest SIGHUP was refused, and the old settings stay."
)


def reload_counters(error: str | None) -> Counters:
    return Counters((RELOAD_SUCCESSFUL.sample(error is None),), {"reload_error": error})


class Service:
    """The constructor opens all that the settings name, and `run` then gives up root."""

    def __init__(self, load: Callable[[], Settings], settings_file: Path | None = None) -> None:
        """With a `settings_file`, SIGHUP calls `load` again."""
        self._load = load
        self._settings_file = settings_file
        self._reload_error: str | None = None
        self._monitor = Monitor(Setup.open(load()), lambda: reload_counters(self._reload_error))
        self._systemd = Notifier()

    def remember(self, past: Callable[[Layout], Iterable[tuple[str, PackedWindow]]]) -> None:
        """Gives the history some windows from before the start, by view."""
        setup = self._monitor.setup
        for output in setup.outputs:
            if output.past:
                for view, window in past(setup.context.layout):
                    output.on_window(view, window)

    def run(self) -> None:
        settings = self._monitor.setup.settings
        files = [self._settings_file, *settings.files] if self._settings_file else []
        if user := drop_privileges(settings, files):
            log.info(f"Running as {user.name}.")
        # A capture thread waits this long for the GIL at each turn while a report is being built.
        sys.setswitchinterval(0.001)
        memory.use_one_heap()
        collect_garbage_promptly()
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_default_executor(DetachedExecutor())
        stopping = asyncio.Event()
        reloading = asyncio.Event()
        loop.add_signal_handler(signal.SIGTERM, stopping.set)
        loop.add_signal_handler(signal.SIGINT, stopping.set)
        on_hangup = reloading if self._settings_file else stopping
        loop.add_signal_handler(signal.SIGHUP, on_hangup.set)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])

        async with asyncio.TaskGroup() as tasks:
            self._describe()
            await self._monitor.start(tasks)
            jobs = [
                tasks.create_task(self._reload_at(reloading)),
                tasks.create_task(self._log_problems()),
                tasks.create_task(self._systemd.ping_watchdog(self._monitor.problems)),
            ]
            self._systemd.send(READY=1)

            await stopping.wait()
            loop.remove_signal_handler(signal.SIGHUP)
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            self._systemd.send(STOPPING=1)
            for job in jobs:
                job.cancel()
            await self._monitor.finish()
        log.info("Stopped.")

    async def _log_problems(self) -> None:
        known: list[str] = []
        while True:
            await asyncio.sleep(1)
            problems = self._monitor.problems()
            for problem in problems:
                if problem not in known:
                    log.error(f"/healthz fails: {problem}.")
            known = problems

    async def _reload_at(self, wanted: asyncio.Event) -> None:
        while True:
            await wanted.wait()
            wanted.clear()
            self._systemd.send(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            self._reload_error = await self._reload()
            await self._monitor.renew_report()
            if self._reload_error:
                log.error(self._reload_error)
            else:
                self._describe()
                log.info("Reloaded the settings.")
            self._systemd.send(READY=1, STATUS=self._reload_error or "")

    async def _reload(self) -> str | None:
        """Gives None, or why the old settings stay."""
        running = self._monitor.setup
        failed = self._monitor.failed_points
        try:
            setup = await asyncio.to_thread(lambda: running.followed_by(self._load(), failed))
        except Exception as error:  # no mistake in a file is worth the capture that is running
            if not isinstance(error, UserError):
                log.exception("The reload has failed.")
            return printable(f"{error} The old settings stay.")
        await self._monitor.change_to(setup)
        return None

    def _describe(self) -> None:
        settings = self._monitor.setup.settings
        if names := ", ".join([*settings.points, *settings.groups]):
            log.info(f"Counting {names} in windows of {format_duration(settings.window)}.")
        elif not settings.paths:
            log.warning(
                "There is nothing to count. Add points or groups to the settings, or use -i."
            )
        if settings.paths:
            noun = "path" if len(settings.paths) == 1 else "paths"
            log.info(f"Measuring loss on the {noun} {', '.join(settings.paths)}.")
        if (most := memory.sketch_memory(settings)) > _MUCH_MEMORY:
            log.warning(
                f"Under a flood, the sketches can take {most // MEBIBYTE:,} MiB. "
                "A longer window or a shorter horizon takes less."
            )

"""Runs the points, the pipeline and the outputs, from the event loop.

The pipeline's work is done on a thread, one step at a time. Whoever wants a step, a report, a
question or a change of settings waits for `_turn`.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping

from trafficsketch.daemon import memory
from trafficsketch.daemon.hint_log import HintLog
from trafficsketch.daemon.pipeline import Pipeline
from trafficsketch.daemon.point import Point
from trafficsketch.daemon.question_queue import QuestionQueue
from trafficsketch.daemon.running_outputs import RunningOutputs
from trafficsketch.daemon.setup import Setup
from trafficsketch.metrics import Counters
from trafficsketch.outputs.output import Asking, AskingPast, Page, Reply
from trafficsketch.outputs.report import Report
from trafficsketch.units import SECOND

# Two of the steps of shutting down, which must take under 2 s in all unless actions end.
_CAPTURE_SECONDS = 0.4
_FINISH_SECONDS = 0.6

_STALL_SECONDS = 30


class Monitor:
    """Runs what a `Setup` has opened. To the outputs, this is the `RunningDaemon`."""

    def __init__(self, setup: Setup, service_counters: Callable[[], Counters]) -> None:
        self.setup = setup
        self.pages: Mapping[str, Page] = {}
        self._service_counters = service_counters
        self._news = asyncio.Event()
        self._turn = asyncio.Lock()
        self._questions = QuestionQueue(self._turn)
        self._began = time.monotonic_ns()
        self._reported = time.monotonic()
        self._report: Report | None = None
        self._hint_log = HintLog()
        self._clock_offsets: Mapping[str, float] = {}
        [self.past] = [output.past for output in setup.outputs if output.past]
        self._saved_feeds: dict[str, bytes] = {}
        self._points = {name: self._new_point(name) for name in setup.feeds}
        plan = setup.context.plan
        points = list(self._points.values())
        self._pipeline = Pipeline(plan, setup.context.layout, points, time.time_ns())

    async def start(self, tasks: asyncio.TaskGroup) -> None:
        self._loop = asyncio.get_running_loop()
        self._outputs = RunningOutputs(self, tasks)
        for point in self._points.values():
            point.start(self._wake_from_thread)
        await self.renew_report()  # so that there are pages before anyone can ask for them
        await self._change_outputs()
        self._reporting = tasks.create_task(self._keep_reporting())

    async def change_to(self, setup: Setup) -> None:
        """Nothing here can fail: `setup` has already opened all that the new settings name."""
        for reload in setup.reloads.values():
            if reload.at_once:
                reload.apply()
        async with self._turn:
            old = self.setup
            self.setup = setup
            await self._end_old_feeds(old)
            # Under the old settings, so that those feeds' last windows count and are published.
            await self._advance()
            self._add_and_remove_points()
            points = list(self._points.values())
            await asyncio.to_thread(
                self._pipeline.configure, setup.context.plan, points, time.time_ns(), self._uptime
            )
            await self._change_outputs()

    async def finish(self) -> None:
        self._reporting.cancel()
        _stop(self._points.values())
        self._save_feeds()
        deadline = self._loop.time() + _FINISH_SECONDS
        await _until(deadline, asyncio.to_thread(self._pipeline.finish))
        await asyncio.gather(
            *(
                _until(deadline + output.seconds_to_finish, output.finish())
                for output in self._pipeline.outputs
            )
        )
        await self._outputs.end_all()

    def wake(self) -> None:
        self._news.set()

    async def ask(self, view: str | None, asking: Asking) -> Reply:
        return await self._questions.run(lambda: self._pipeline.ask(view, asking))

    async def ask_past(self, asking: AskingPast) -> Reply:
        """The history has a lock of its own, so reports go on meanwhile."""
        plan = self.setup.context.plan
        return await self._questions.run(lambda: asking(self.past, plan), needs_turn=False)

    @property
    def failed_points(self) -> list[str]:
        return [name for name, point in self._points.items() if point.failed]

    def problems(self) -> list[str]:
        problems = [f"capture for {name} has failed" for name in self.failed_points]
        problems += [
            f"capture for {name} has not moved for {_STALL_SECONDS} s"
            for name, point in self._points.items()
            if not point.failed and point.idle_seconds > _STALL_SECONDS
        ]
        if time.monotonic() - self._reported > _STALL_SECONDS:
            problems.append(f"there has been no report for {_STALL_SECONDS} s")
        return problems

    async def renew_report(self) -> None:
        async with self._turn:
            remote = self._pipeline.remote
            self._clock_offsets = remote.clock_offsets(time.monotonic_ns()) if remote else {}
            counters = [self._service_counters()]
            counters += [output.counters() for output in self.setup.outputs]
            self.pages = await asyncio.to_thread(self._report_to_outputs, counters)
        self._reported = time.monotonic()

    @property
    def _uptime(self) -> int:
        return time.monotonic_ns() - self._began

    def _new_point(self, name: str) -> Point:
        context = self.setup.context
        feeds = self.setup.feeds[name]
        if saved := self._saved_feeds.get(name) or self.past.saved_feed(name):
            feeds[0].restore(saved)
        return Point(name, feeds, context.plan, context.layout)

    def _save_feeds(self) -> None:
        for name, feeds in self.setup.feeds.items():
            state = feeds[0].saved_state
            if state is not None and state is not self._saved_feeds.get(name):
                self._saved_feeds[name] = state
                self.past.save_feed(name, state)

    def _wake_from_thread(self) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self.wake)

    async def _end_old_feeds(self, old: Setup) -> None:
        """Points that are gone stop, and those that have changed switch to their new feeds."""
        new_feeds = self.setup.feeds
        gone = [point for name, point in self._points.items() if name not in new_feeds]
        steps = [asyncio.to_thread(_stop, gone)]
        for name, point in self._points.items():
            if name in new_feeds and new_feeds[name] is not old.feeds[name]:
                steps.append(asyncio.to_thread(point.switch_to, new_feeds[name]))
        await asyncio.gather(*steps)

    def _add_and_remove_points(self) -> None:
        running = self._points
        self._points = {}
        for name in self.setup.feeds:
            if name in running:
                self._points[name] = running[name]
            else:
                self._points[name] = self._new_point(name)
                self._points[name].start(self._wake_from_thread)

    async def _change_outputs(self) -> None:
        await self._outputs.change_to(self.setup)
        self._pipeline.outputs = self.setup.outputs

    async def _keep_reporting(self) -> None:
        tick = min(self.setup.settings.window / 2 / SECOND, 1.0)  # groups close by the clock
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(tick):
                    await self._news.wait()
            self._news.clear()
            self._save_feeds()
            async with self._turn:
                has_changed = await self._advance()
            # Other daemons' summaries may come by the hundred, and each one only moves counters.
            is_due = not self._pipeline.remote or time.monotonic() - self._reported >= tick
            if has_changed or is_due:
                await self.renew_report()

    async def _advance(self) -> bool:
        has_changed = await asyncio.to_thread(
            self._pipeline.advance, time.time_ns(), self._uptime, self._clock_offsets
        )
        remote = self._pipeline.remote
        if remote and remote.has_more:
            self.wake()
        return has_changed

    def _report_to_outputs(self, counters: list[Counters]) -> Mapping[str, Page]:
        """Gives the pages of all outputs."""
        report = self._pipeline.report(counters)
        self._hint_log.update(report, time.monotonic())
        if report == self._report:
            return self.pages
        self._report = report
        memory.give_back_free_memory()
        return self._pipeline.tell_of_report(report, self.setup.outputs)


async def _until(deadline: float, work: Awaitable[None]) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout_at(deadline):
            await work


def _stop(points: Iterable[Point]) -> None:
    points = list(points)
    for point in points:
        point.stop()
    deadline = time.monotonic() + _CAPTURE_SECONDS
    for point in points:
        point.join(deadline)

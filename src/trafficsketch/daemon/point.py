"""A running point: its workers, and the queue of the windows that they have closed."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from trafficsketch.aggregate.plan import Plan
from trafficsketch.daemon.worker import Worker
from trafficsketch.inputs.feed import Feed
from trafficsketch.inputs.replay import Replay
from trafficsketch.metrics import Counters, define
from trafficsketch.traffic.inspection.evidence import Evidence
from trafficsketch.traffic.inspection.recent import RecentEvidence
from trafficsketch.traffic.inspection.verdict import Audience
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.windows.merge_workers import WorkerMerger
from trafficsketch.traffic.windows.window import OpenWindow
from trafficsketch.traffic.windows.windowing import Windower

log = logging.getLogger(__name__)

QUEUE_SIZE = 4

UP = define("capture_up", "Whether the point can see packets.")
DROPPED_WINDOWS = define(
    "capture_dropped_windows_total", "Windows left out of the gauges because reports fell behind."
)


def capture_counters(up: bool, dropped_windows: int, of_feed: Counters) -> Counters:
    samples = (UP.sample(up), DROPPED_WINDOWS.sample(dropped_windows), *of_feed.samples)
    # Every point has the field `exports`, though only that input fills it in.
    capture = {"up": up, "dropped_windows": dropped_windows, "exports": None, **of_feed.fields}
    return Counters(samples, {"kind": "point", "capture": capture}, of_feed.hints)


class Point:
    """A point outlives a change of its settings, so that its running totals go on."""

    def __init__(
        self, name: str, feeds: Sequence[Feed], plan: Plan, layout: Layout, has_flags: bool = False
    ) -> None:
        """With `has_flags`, hints speak of a command's flags, and not of settings."""
        opened = time.time_ns()
        self.name = name
        self.up = True
        self._layout = layout
        self._window = plan.window
        self._horizon = plan.horizon
        self._has_flags = has_flags
        self._evidence_lock = threading.Lock()
        self._merger = WorkerMerger(plan.full_name(name), run=opened)
        self._merger_lock = threading.Lock()
        self._queue: queue.Queue[OpenWindow] = queue.Queue(QUEUE_SIZE)
        self._unqueued = 0
        self._make_workers(feeds, opened, since=0)

    @property
    def dropped_windows(self) -> int:
        return self._unqueued + self._merger.dropped

    @property
    def failed(self) -> bool:
        return any(worker.failed for worker in self._workers)

    @property
    def idle_seconds(self) -> float:
        """A worker goes round ten times a second, with or without traffic."""
        return time.monotonic() - min(worker.last_round for worker in self._workers)

    @property
    def gives_flow_records(self) -> bool:
        return self._feed.gives_flow_records

    def counters(self) -> Counters:
        counters = capture_counters(self.up, self.dropped_windows, self._feed.counters())
        with self._evidence_lock:
            of_traffic = self._evidence.hints(time.monotonic_ns())
        return replace(counters, hints=(*counters.hints, *of_traffic))

    def start(self, notify: Callable[[], None]) -> None:
        """`notify` is called, on a worker's thread, when there is something new to report."""
        self._notify = notify
        for worker in self._workers:
            worker.start()

    def switch_to(self, feeds: Sequence[Feed]) -> None:
        """The new feeds take over, with no gap and no overlap. This waits until they have."""
        moment = self.stop()
        for worker in self._workers:
            worker.join()
        self._make_workers(feeds, moment, since=moment)
        self.start(self._notify)

    def stop(self) -> int:
        """Gives the moment from which nothing more is counted."""
        moment = time.time_ns()
        for worker in self._workers:
            worker.stop_at(moment)
        return moment

    def join(self, deadline: float) -> None:
        for worker in self._workers:
            worker.join(max(0, deadline - time.monotonic()))

    def take_windows(self) -> Iterator[OpenWindow]:
        for _ in range(self._queue.qsize()):
            yield self._queue.get_nowait()

    def _make_workers(self, feeds: Sequence[Feed], opened: int, since: int) -> None:
        self._feed = feeds[0]
        # New settings may be the very remedy, so what the old feeds showed is forgotten.
        audience = Audience(self._has_flags, has_file=isinstance(self._feed, Replay))
        self._evidence = RecentEvidence(self._horizon, audience)
        self._workers = [
            Worker(
                self.name,
                feed,
                Windower(self._layout, self._window, opened, feed.nat),
                since,
                self._merge_windows,
                self._add_evidence,
            )
            for feed in feeds
        ]
        self._merger.expect(self._workers, exports=self.gives_flow_records)
        self._note_state()

    def _add_evidence(self, evidence: Evidence) -> None:
        with self._evidence_lock:
            self._evidence.add(evidence, time.monotonic_ns())

    def _merge_windows(self, worker: Worker, closed: list[OpenWindow]) -> None:
        """A worker calls this on its own thread, when it has closed windows or changed state."""
        if worker.failed:
            self.stop()  # what the others see is only a part of the traffic
        with self._merger_lock:
            self._merger.capacity = self._feed.stated_capacity or self._feed.link_speed
            for window in self._merger.add(worker, closed):
                try:
                    self._queue.put_nowait(window)
                except queue.Full:
                    # Capture must not wait. The next window's running totals include this one's.
                    self._unqueued += 1
            self._note_state()
        self._notify()

    def _note_state(self) -> None:
        was_up = self.up
        self.up = all(worker.up for worker in self._workers)
        if self.up and not was_up:
            log.info(f"Capture for {self.name} has resumed.")
        elif was_up and not self.up and not self.failed:
            log.warning(f"Capture for {self.name} is down.")

"""One thread of a point: reads a feed, and hands over each window as it closes."""

import logging
import threading
import time
from collections.abc import Callable
from mmap import mmap

from trafficsketch.inputs.feed import LATENCY, Feed
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.inspection.evidence import Evidence
from trafficsketch.traffic.inspection.sample import FrameSample
from trafficsketch.traffic.windows.window import OpenWindow
from trafficsketch.traffic.windows.windowing import Windower
from trafficsketch.units import MILLISECOND, SECOND

log = logging.getLogger(__name__)

_CHECK_EVERY = 100 * MILLISECOND
_INSPECT_EVERY = SECOND
# So many frames say enough for a while, and sampling takes a tenth of a busy point's time.
_PLENTY_OF_FRAMES = 50_000
_PAUSE_AFTER_PLENTY = 3 * SECOND


class Worker(threading.Thread):
    """Counts the frames from `since` until the moment that `stop_at` gives. Either may be 0."""

    def __init__(
        self,
        name: str,
        feed: Feed,
        windower: Windower,
        since: int,
        on_news: Callable[["Worker", list[OpenWindow]], None],
        on_evidence: Callable[[Evidence], None],
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.up = True
        self.failed = False
        self.last_round = time.monotonic()  # when its loop last went round
        self._feed = feed
        self._windower = windower
        self._on_news = on_news
        self._on_evidence = on_evidence
        self._sample = FrameSample()
        self._sample_from = 0  # by the steady clock
        self._reads_a_ring = False
        self._since = since
        self._until = 0
        self._check_feed()

    def stop_at(self, moment: int) -> None:
        self._until = self._until or moment

    def run(self) -> None:
        try:
            self._read_until_stopped()
            self._finish()
        except Exception:
            log.exception(f"Capture for {self.name} has failed, and needs a reload or a restart.")
            self.failed = True
            self.up = False
            self._on_news(self, [])
        finally:
            self._feed.close()

    def _read_until_stopped(self) -> None:
        next_check = 0
        next_inspection = time.monotonic_ns() + _INSPECT_EVERY
        while not self._until:
            was_up = self.up
            self.last_round = time.monotonic()
            self._read()
            if time.monotonic_ns() >= next_check:
                next_check = time.monotonic_ns() + _CHECK_EVERY
                self._check_feed()
            if time.monotonic_ns() >= next_inspection:
                self._inspect()
                next_inspection = max(time.monotonic_ns(), self._sample_from) + _INSPECT_EVERY
            if (closed := self._windower.take_closed()) or self.up != was_up:
                self._on_news(self, closed)

    def _finish(self) -> None:
        """Frames from before the stop may still be on their way, or wait in a backlog."""
        deadline = time.monotonic_ns() + LATENCY
        while True:
            # If the clock has stepped back, new frames would pass for a backlog for ever.
            has_backlog = self._read() and time.time_ns() > self._until
            if not has_backlog and time.monotonic_ns() >= deadline:
                break
        self._windower.advance(self._until)
        self._windower.stop(self._until)
        self._on_news(self, self._windower.take_closed())

    def _read(self) -> bool:
        """Whether there were frames to count."""
        settled = time.time_ns() - LATENCY  # the feed has every frame from before this time
        timeout = min(max(self._windower.end - settled, 0), _CHECK_EVERY)
        frames = self._feed.read(timeout / SECOND)
        self._windower.count_dropped(self._feed.take_dropped(), time.time_ns())
        if frames is None:
            self._windower.advance(min(settled, self._until) if self._until else settled)
            return False
        frames = self._own(frames)
        if not frames.are_flow_records and time.monotonic_ns() >= self._sample_from:
            self._sample.offer(frames)
            self._reads_a_ring = isinstance(frames.buffer, mmap)
        self._windower.count(frames, time.time_ns())
        return len(frames.records) > 0

    def _inspect(self) -> None:
        if not self._sample.offered:
            return
        evidence = Evidence.of(self._sample)
        if self._reads_a_ring:
            evidence.merged = 0  # the kernel marks offloads there, so other large frames are real
        if self._sample.offered >= _PLENTY_OF_FRAMES:
            self._sample_from = time.monotonic_ns() + _PAUSE_AFTER_PLENTY
        self._sample.clear()
        self._on_evidence(evidence)

    def _own(self, frames: Frames) -> Frames:
        """Keeps the frames from `since` up to the stop, which are this worker's to count.

        At a reload, the old and the new worker both get the frames around the change. The test
        for `since` ends with the first batch that is wholly later, or when the clock steps back.
        """
        if self._since and len(frames.records):
            if frames.times.min() >= self._since or time.time_ns() < self._since:
                self._since = 0
            else:
                frames = frames.select(frames.times >= self._since)
        return frames.select(frames.times < self._until) if self._until else frames

    def _check_feed(self) -> None:
        up = self._feed.check()
        if up != self.up:
            self._windower.set_up(up, time.time_ns())
            self.up = up

"""The thread that writes the history, so that no disk ever holds up capture or a report.

Windows wait in a bounded queue. The thread sums them into minutes, and writes each minute that has
closed. If that fails, the minutes wait in memory, and it tries again. A database that is damaged,
or of a later release, is never written: the history then goes on in memory.

One lock guards the store and the minutes together. So a question sees every window exactly once:
in the queue, which it empties first, in a minute that has not been written, or in the store.
"""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.errors import UserError
from trafficsketch.outputs.history.database import UnusableError, WriteError, damaged
from trafficsketch.outputs.history.directory import Directory, InUseError, Owner
from trafficsketch.outputs.history.incident_log import IncidentLog
from trafficsketch.outputs.history.notes import (
    FEED_STATE,
    OWED_ACTIONS,
    SEEN_WINDOWS,
    SIZE_SETTING,
    NoteKey,
)
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.recorder import Recorder
from trafficsketch.outputs.history.shares import SIZE_IN_MEMORY
from trafficsketch.outputs.history.store import Store
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.units import MEBIBYTE

log = logging.getLogger(__name__)


MAX_QUEUED_BYTES = 64 * MEBIBYTE
SECONDS_BETWEEN_TRIES = 2.0

Job = Callable[[Recorder], None]


@dataclass(frozen=True)
class Status:
    """What the metrics say. It is replaced and never changed, so any thread may read it."""

    bytes_used: int = 0
    oldest: Mapping[str, int] = field(default_factory=dict)  # by view
    failed_writes: int = 0
    error: str | None = None  # while writing fails


class _QueuedJob(NamedTuple):
    job: Job
    size: int  # the memory that it holds


class Writer:
    """Opens the store at once, while the process may still be root. `start` comes after that."""

    def __init__(self, path: Path | None, size: int, layout: Layout, owner: Owner | None) -> None:
        self.status = Status()
        self.saved_feeds: Mapping[str, bytes] = {}
        self.saved_actions: bytes | None = None
        self.size = size
        self._path = path
        self._layout = layout
        self._recorder = Recorder(layout)
        self._incidents = IncidentLog()
        self._directory: Directory | None = None
        self._store: Store | None = None
        self._is_given_up = False  # the directory, for a store in memory
        self._notes: dict[NoteKey, bytes] = {}  # that wait to be written
        self._stored_size: int | None = None
        self._lock = threading.Lock()

        self._jobs: deque[_QueuedJob] = deque()
        self._queued_bytes = 0
        self._unqueued = 0
        self._is_stopping = False
        self._has_news = True  # also if a question has taken the jobs, which may close a minute
        self._news = threading.Condition()  # guards the five above, and `_notes`
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        try:
            self._open(owner)
        except InUseError:
            self.close()
            raise
        except UserError as error:
            self._note_failure(error)

    @property
    def dropped(self) -> int:
        return self._unqueued + self._recorder.dropped + self._incidents.dropped

    def start(self) -> None:
        self._thread.start()

    def submit(self, job: Job, size: int = 0) -> None:
        """`size` is the memory that the job holds."""
        with self._news:
            if self._queued_bytes + size > MAX_QUEUED_BYTES and self._jobs:
                self._unqueued += 1
                return
            self._jobs.append(_QueuedJob(job, size))
            self._queued_bytes += size
            self._wake()

    def save(self, note: NoteKey, state: bytes) -> None:
        with self._news:
            self._notes[note] = state
            self._wake()

    def is_saving(self, note: NoteKey) -> bool:
        return note in self._notes

    def add_incident(self, incident: Incident) -> None:
        self._incidents.add(incident)
        with self._news:
            self._wake()

    @contextlib.contextmanager
    def reading(self) -> Iterator[Reader]:
        try:
            with self._lock, contextlib.ExitStack() as stack:
                self._take_jobs()
                store = self._store or stack.enter_context(contextlib.closing(Store.in_memory(0)))
                stack.enter_context(store.tables.transaction())
                yield Reader(store.tables, self._recorder, self._incidents.unwritten())
        except UnusableError as error:
            self._note_failure(error)
            raise

    def stop(self, seconds: float) -> None:
        """Writes the open minutes too, and waits so long for that."""
        with self._news:
            self._is_stopping = True
            self._wake()
        if self._thread.is_alive():
            self._thread.join(seconds)

    def close(self) -> None:
        """A thread that is still writing is left to end with the process, as in a crash."""
        if self._thread.is_alive():
            log.warning("The history's disk is too slow for its last minute to be written.")
            return
        if self._recorder.waiting:
            log.warning(
                f"Minutes that the history could not write are lost: {self._recorder.waiting}."
            )
        if self._store:
            self._store.close()
        if self._directory:
            self._directory.close()
        self._store = None
        self._directory = None

    def _open(self, owner: Owner | None = None) -> None:
        if self._path is None or self._is_given_up:
            self._store = Store.in_memory(self._size_now())
            return
        self._directory = self._directory or Directory(self._path)
        self._directory.lock()
        store = Store.in_directory(self._directory, self.size, owner)
        try:
            with store.tables.transaction():
                self._recorder.remember(store.tables.notes(SEEN_WINDOWS))
                self.saved_feeds = store.tables.notes(FEED_STATE)
                self.saved_actions = store.tables.note(OWED_ACTIONS)
                left_open = store.tables.open_incidents()
        except UserError:
            store.tables.close()
            raise
        for incident in left_open:  # by a crash
            self._incidents.add(replace(incident, is_open=False))
        self._store = store

    def _size_now(self) -> int:
        return min(self.size, SIZE_IN_MEMORY) if self._is_given_up else self.size

    def _run(self) -> None:
        next_try = 0.0
        is_stopping = False
        while not is_stopping:
            with self._news:
                self._news.wait_for(lambda: self._has_news, SECONDS_BETWEEN_TRIES)
                self._has_news = False
                is_stopping = self._is_stopping
            with self._lock:
                self._take_jobs()
                if is_stopping:
                    self._recorder.close_all_but()
                if self._store:
                    self._store.is_closing = is_stopping
            if time.monotonic() >= next_try or is_stopping:
                has_worked = self._try_to_write(rolls_up=not is_stopping)
                next_try = 0 if has_worked else time.monotonic() + SECONDS_BETWEEN_TRIES

    def _wake(self) -> None:
        self._has_news = True
        self._news.notify()

    def _take_jobs(self) -> None:
        for _ in range(len(self._jobs)):
            with self._news:
                job, size = self._jobs.popleft()
                self._queued_bytes -= size
            try:
                job(self._recorder)
            except Exception:  # or the thread would end, and the history with it
                if not self._recorder.dropped:
                    log.exception("A window could not be added to the history.")
                self._recorder.dropped += 1

    def _try_to_write(self, rolls_up: bool) -> bool:
        try:
            has_written = self._write(rolls_up)
        except FormatError as error:
            self._note_failure(damaged(self._path, f"a summary {error}"))
        except UserError as error:
            self._note_failure(error)
        except Exception as error:  # or the thread would end, and the queue fill up unseen
            if not self.status.error:
                log.exception("The history has failed.")
            self._note_failure(WriteError(f"The history has failed: {error!r}."))
        else:
            if self.status.error and has_written and not self._is_given_up:
                log.info("The history is being written again.")
                self.status = replace(self.status, error=None)
            return True
        return False

    def _write(self, rolls_up: bool) -> bool:
        """Says whether there was anything to write. Questions get their turns between the steps."""
        with self._lock:
            if self._store is None:
                self._open()
            assert self._store is not None
            store = self._store
            has_written = self._write_size_and_notes(store)
            if incidents := self._incidents.due():
                store.keep_incidents(incidents)
                self._incidents.note_written(incidents)
                has_written = True
            if has_written:
                self._renew_status(store)
        latest = None
        while True:
            with self._lock:
                if not (waiting := self._recorder.next_to_write()):
                    break
                minute, notes = waiting
                store.add(minute, self._layout, notes)
                self._recorder.note_written()
                latest = minute.start
        if latest is None and not has_written:
            return False
        while rolls_up and latest is not None and not self._is_stopping:
            with self._lock:
                if not store.roll_up_one_before(latest):
                    break
        with self._lock:
            store.make_room()
            self._renew_status(store)
        return True

    def _write_size_and_notes(self, store: Store) -> bool:
        with self._news:
            notes = dict(self._notes)
        size = self._size_now()
        if size != self._stored_size:
            store.size = size
            notes[SIZE_SETTING] = str(size).encode()
        if not notes:
            return False
        store.keep(notes)
        self._stored_size = size
        with self._news:
            self._notes = {
                name: data for name, data in self._notes.items() if notes.get(name) is not data
            }
        return True

    def _renew_status(self, store: Store) -> None:
        with store.tables.transaction():
            oldest = Reader(store.tables).oldest_times()
        self.status = replace(self.status, bytes_used=store.bytes_used(), oldest=oldest)

    def _note_failure(self, error: UserError) -> None:
        """Logs only the first failure of a series, and giving up the directory."""
        if isinstance(error, UnusableError):
            text = f"{error} Until then, the history is kept in memory."
            self._give_up_directory()
            log.error(text)
        else:
            text = f"{error} Its minutes wait in memory, and writing resumes by itself."
            if not self.status.error:
                log.error(text)
            elif self._is_given_up:
                text = self.status.error  # that is still what the user must mend
        self.status = replace(self.status, failed_writes=self.status.failed_writes + 1, error=text)

    def _give_up_directory(self) -> None:
        with self._lock:
            self._is_given_up = True
            if self._store:
                self._store.tables.close()
            self._store = None
            self._stored_size = None

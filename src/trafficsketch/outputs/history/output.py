"""The history as an output: it is told of each window, and answers for any stretch of the past."""

import asyncio
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from trafficsketch.aggregate.incidents.rule_watch import Change
from trafficsketch.errors import UsageError, UserError
from trafficsketch.metrics import Counters, define
from trafficsketch.outputs.history.file_names import FILE_NAME
from trafficsketch.outputs.history.notes import FEED_STATE, SEEN_WINDOWS
from trafficsketch.outputs.history.past import HistoryPast
from trafficsketch.outputs.history.reader import Reader
from trafficsketch.outputs.history.settings import HistorySettings
from trafficsketch.outputs.history.shares import reach_of, reserve_of
from trafficsketch.outputs.history.store import BYTES_BESIDE_SECTIONS
from trafficsketch.outputs.history.tables import tables_in
from trafficsketch.outputs.history.writer import Writer
from trafficsketch.outputs.output import Check, Context, Daemon, Output, Reload
from trafficsketch.traffic.history.path_records import PathRecord
from trafficsketch.traffic.history.pieces import DAY, HOUR, MINUTE
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.sample_sizes import DEFAULT_SAMPLE_SIZE
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MEBIBYTE, SECOND, format_roughly

BYTES = define("history_bytes", "What the history takes, on disk or in memory.")
SIZE = define("history_size_bytes", "What the history may take.")
OLDEST = define("history_oldest_timestamp_seconds", "How far back the history of a view reaches.")
WRITABLE = define("history_writable", "0 while the history cannot be written where it should be.")
FAILED = define("history_failed_writes_total", "Attempts to write the history that have failed.")
DROPPED = define(
    "history_dropped_total", "Windows, minutes and incidents that the history has lost."
)

# The daemon's other steps of shutting down leave the last minutes this long to be written.
_SECONDS_TO_STOP = 10


class HistoryOutput(Output[HistorySettings]):
    """It always runs, in memory unless it has a directory."""

    setting = "history"
    section = HistorySettings

    def __init__(self, settings: HistorySettings, context: Context) -> None:
        super().__init__(settings, context)
        size = settings.size_or_default
        self._writer = Writer(settings.directory, size, context.layout, context.owner)
        self.past = HistoryPast(self._writer)

    @classmethod
    def checks(cls, settings: HistorySettings, context: Context) -> Iterator[Check]:
        def attempt() -> str:
            if settings.directory:
                _try_directory(settings.directory)
            return _describe_reach(settings, context)

        yield Check("history", attempt)

    async def run(self, daemon: Daemon) -> None:
        self._writer.start()
        await asyncio.Event().wait()

    def on_window(self, view: str, window: PackedWindow) -> None:
        size = BYTES_BESIDE_SECTIONS + sum(map(len, window.sections.values()))
        self._writer.submit(lambda recorder: recorder.add_window(view, window), size)

    def on_path_result(self, path: str, start: int, result: PathRecord) -> None:
        self._writer.submit(
            lambda recorder: recorder.add_path_result(path, start, result), BYTES_BESIDE_SECTIONS
        )

    def on_incident(self, change: Change) -> None:
        self._writer.add_incident(change.incident)

    def counters(self) -> Counters:
        status = self._writer.status
        oldest = {view: time / SECOND for view, time in status.oldest.items()}
        samples = (
            BYTES.sample(status.bytes_used),
            SIZE.sample(self._writer.size),
            *OLDEST.sample_each("view", oldest.items()),
            WRITABLE.sample(status.error is None),
            FAILED.sample(status.failed_writes),
            DROPPED.sample(self._writer.dropped),
        )
        fields = {
            "on_disk": self.settings.directory is not None,
            "bytes": status.bytes_used,
            "size": self._writer.size,
            "oldest": oldest,
            "error": status.error,
        }
        return Counters(samples, {"history": fields})

    def prepare_reload(self, settings: HistorySettings, context: Context) -> Reload:
        if settings.directory != self.settings.directory:
            raise UsageError("A change of history.directory needs a restart.")
        views = {*context.plan.points, *context.plan.groups}

        def apply() -> None:
            self.settings = settings
            self._writer.size = settings.size_or_default
            self._writer.submit(lambda recorder: recorder.close_all_but(views))

        return Reload(apply)

    def close(self) -> None:
        self._writer.stop(_SECONDS_TO_STOP)
        self._writer.close()


def drawn_layout(directory: Path) -> Layout | None:
    """Gives the layout that a daemon without a secret has last written this history with."""
    with suppress(UserError, OSError), tables_in(directory) as tables:
        return tables.latest_drawn_layout()
    return None


def _try_directory(directory: Path) -> None:
    path = directory / FILE_NAME
    nearest = next(
        each for each in (directory, *directory.absolute().parents) if os.path.exists(each)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise UserError(
            f"{nearest} is no directory that this user may write. Change history.directory."
        )
    if os.path.exists(path) and path.stat().st_size:
        with tables_in(directory) as tables:
            for kind in (SEEN_WINDOWS, FEED_STATE):  # what a daemon reads as it starts
                tables.notes(kind)
            Reader(tables).oldest_times()


def _describe_reach(settings: HistorySettings, context: Context) -> str:
    size = settings.size_or_default
    room = size - reserve_of(size, has_log=settings.directory is not None)
    views = max(1, len(context.plan.points) + len(context.plan.groups))
    layout = context.layout
    reach = reach_of(room, views, layout.shape, layout.sample_size or DEFAULT_SAMPLE_SIZE)
    kept = [
        f"{format_roughly(reach[length])} by the {name}"
        for length, name in ((MINUTE, "minute"), (HOUR, "hour"), (DAY, "day"))
        if reach[length]
    ]
    place = f"{size / MEBIBYTE:,.0f} MiB in {settings.directory or 'memory'}"
    if not kept:
        return f"{place} keep next to nothing of busy links. Raise history.size"
    return f"{place} keep about {', '.join(kept)} of busy links, and more of quiet ones"

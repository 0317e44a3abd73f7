"""Counts a file command's inputs: captures, folders of them, and sketch files."""

import copy
import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from trafficsketch.cli import options
from trafficsketch.cli.export_hints import FirstReports, hints_of_unread_exports
from trafficsketch.cli.extents import Extent, stretch_of, times_of
from trafficsketch.cli.input_files import InputFiles
from trafficsketch.cli.parallel import Result, in_parallel
from trafficsketch.errors import UsageError, UserError
from trafficsketch.hints import Hint, one_of_each
from trafficsketch.inputs.exports.rules import CountingRules
from trafficsketch.inputs.files.capture import CaptureFile
from trafficsketch.inputs.files.filters import FileFilter
from trafficsketch.inputs.files.sketch_files import read_windows
from trafficsketch.inputs.files.streams import name_of
from trafficsketch.times import Period, format_time
from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.history.intervals import Interval, Intervals
from trafficsketch.traffic.inspection.evidence import Evidence
from trafficsketch.traffic.inspection.sample import FrameSample
from trafficsketch.traffic.inspection.verdict import Audience, hints_from
from trafficsketch.traffic.questions.summary_hints import hints_in
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.adding import add_summary
from trafficsketch.traffic.summary.layout import PUBLIC_SECRET, Layout, Shape
from trafficsketch.traffic.summary.packing import Piece
from trafficsketch.traffic.summary.summary import Summary
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.tunnels import Tunnel
from trafficsketch.traffic.windows.splitting import split_into_windows
from trafficsketch.traffic.windows.stretch import Stretch
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND, format_duration

log = logging.getLogger(__name__)

# A record tells of the minute before it came, or more. A shorter capture of records gives no rate.
LEAST_TIME_OF_EXPORTS = 60 * SECOND


class StoredWindow(NamedTuple):
    """A window from a sketch file."""

    file_name: str
    window: PackedWindow
    unpacked: list[Piece]


class Inputs:
    """The files that a command was given, to be read as frames, as windows or as one summary.

    Sketch files decide the shape, unless `width` is given. With `read_twice`, a pipe is copied to
    disk so that it can be read again. With `exports`, the frames stand for the flow records that
    the captured datagrams carry.
    """

    def __init__(
        self,
        paths: Sequence[str],
        expression: str | None = None,
        width: int | None = None,
        secret_file: Path | None = None,
        read_twice: bool = False,
        exports: CountingRules | None = None,
        tunnels: Tunnel | None = None,
        nat: bool = False,
        sample_size: int | None = None,
    ) -> None:
        self.nat = nat
        self.period: Period | None = None  # beyond which nothing is counted
        self.filter = FileFilter.of(expression)
        self._tunnels = tunnels
        self._decoder = None
        if exports:
            from trafficsketch.inputs.exports.captured import file_decoder

            self._decoder = file_decoder(exports)
        self.files = InputFiles(paths, read_twice, self._refuse_options_that_need_packets)
        self.layout = self._choose_layout(width, secret_file, sample_size)

        self._samples: list[FrameSample] = []  # of the latest reading, one for each thread
        self._extents = defaultdict[str, Extent](Extent)  # of the files that have been read
        self._first_reports = FirstReports(self._extents)
        self._everything = Extent()  # with what is beyond the period
        self._notes_time = False  # of the captures, which takes one more pass over their frames
        self._singled_out: list[Inputs] = []  # what `only` has given

    def _refuse_options_that_need_packets(self, sketch_file: str) -> None:
        name = name_of(sketch_file)
        if self.filter:
            raise UsageError(f"{name} is a sketch file, which has no packets to --filter.")
        if self._tunnels:
            raise UsageError(
                f"{name} is a sketch file, which has no --tunnels to open. "
                "Give that option to `sketch` when the file is made."
            )

    def _choose_layout(
        self, width: int | None, secret_file: Path | None, sample_size: int | None
    ) -> Layout:
        secret = PUBLIC_SECRET
        if secret_file:
            from trafficsketch.schema.secrets import read_secret

            secret = read_secret(secret_file)
        shape = next((header.shape for header in self.files.headers.values()), Shape())
        if self.files.hash_keys and not secret_file:
            return Layout(shape, self.files.hash_keys, sample_size, is_drawn=True)
        return options.layout_of(replace(shape, width=width or shape.width), secret, sample_size)

    def only(self, path: str) -> "Inputs":
        """Gives one of the inputs by itself, with the layout and the filter of them all."""
        one = copy.copy(self)
        one.files = self.files.only(path)
        one._singled_out = []  # noqa: SLF001
        self._singled_out.append(one)
        return one

    @property
    def name(self) -> str:
        return self.files.name

    @property
    def times(self) -> Intervals:
        """The time that `windows` has read, if it was to note that."""
        return times_of(self._extents.values())

    def stretch(self, summary: Summary) -> Stretch | None:
        """The time that `summary` has read. A file covers all from its first packet to its last."""
        stretch = stretch_of(self._extents.values())
        if stretch and summary.totals.exported and stretch.covered < LEAST_TIME_OF_EXPORTS:
            return stretch._replace(covered=0)
        return stretch

    def try_first_frames(self) -> None:
        """Raises at once if the first capture or the filter is bad. It must be readable twice."""
        with closing(self._captured(self.files.captures, filtered=True)) as batches:
            next(batches, None)

    def survey(self) -> list[Interval]:
        """Reads the files only for the time that each covers. They must be readable twice."""
        self._notes_time = True
        for _ in chain(self._captured(self.files.captures, filtered=True), self.stored()):
            pass
        extents = self._extents.values()
        return [interval for extent in extents for interval in extent.intervals(after_last=1)]

    def frames(self, filtered: bool = True) -> Iterator[Frames]:
        self._samples = []
        return self._frames_of(self.files.captures, filtered)

    def _frames_of(self, paths: Iterable[str], filtered: bool = True) -> Iterator[Frames]:
        if not (self._decoder and self.files.captures):
            return self._sampled(self._captured(paths, filtered))
        from trafficsketch.inputs.exports.captured import records_in

        # Templates from before the period are needed, so only the records are chosen by time.
        datagrams = self._captured(paths, filtered)
        records = records_in(datagrams, self.files.name_of_captures, self._decoder)
        return map(self._within_period, records)

    def _within_period(self, frames: Frames) -> Frames:
        if self.period is None:
            return frames
        return frames.select((frames.times >= self.period.start) & (frames.times < self.period.end))

    def _refuse_an_empty_period(self) -> None:
        first = self._everything.first
        last = self._everything.last
        if self.period and first is not None and last is not None and not self.times:
            raise UserError(
                f"{self.name} has nothing for that time. It lies between "
                f"{format_time(first)} and {format_time(last)}."
            )

    def _sampled(self, batches: Iterable[Frames]) -> Iterator[Frames]:
        sample = FrameSample()
        self._samples.append(sample)
        for frames in batches:
            sample.offer(frames)
            yield frames

    def _for_captures(self, work: Callable[[list[str]], Iterator[Result]]) -> Iterator[Result]:
        self._samples = []
        if self._decoder:
            # Templates carry over from one capture to the next, so those are read in turn.
            return work(self.files.captures)
        return in_parallel(self.files.captures, work)

    def _captured(self, paths: Iterable[str], filtered: bool) -> Generator[Frames, None, None]:
        for stream, show_progress in self.files.open(paths):
            if self.files.is_empty_beside_others(stream.path):
                log.warning(f"{stream.name} is empty, and is left out.")
                continue
            for frames in CaptureFile(stream, self.filter if filtered else None):
                own = self._within_period(frames)
                if self.period:
                    self._everything.include_frames(frames)
                if self._notes_time or self.period:
                    self._extents[stream.path].include_frames(own)
                if not self._decoder:
                    frames = own
                yield frames._replace(tunnels=self._tunnels) if self._tunnels else frames
                show_progress()

    def stored(self) -> Iterator[StoredWindow]:
        """Gives the windows of the sketch files."""
        totals = Totals()
        for stream, show_progress in self.files.open(self.files.sketch_files):
            for window, unpacked in read_windows(stream, self.layout):
                span = window.span
                self._everything.include_window(window)
                if self.period and (span.end <= self.period.start or span.start >= self.period.end):
                    continue
                self._extents[stream.path].include_window(window)
                totals += window.totals
                if not totals.fits:
                    raise UserError(f"With {stream.name}, the sum is more than a sketch can hold.")
                yield StoredWindow(stream.name, window, unpacked)
                show_progress()

    def summary(self) -> Summary:
        """Sums everything, whatever its time. The sum answers for keys, but not for loss."""
        self._notes_time = True

        def count(paths: list[str]) -> Iterator[tuple[list[str], Summary]]:
            accumulator = Accumulator(self.layout, for_loss=False)
            for frames in self._frames_of(paths):
                accumulator.count(frames)
                if frames.are_flow_records:
                    self._first_reports.include(frames)
            yield paths, accumulator.finish()

        # In the same order each time, so that the flow sample is the same.
        results = sorted(self._for_captures(count), key=lambda result: result[0])
        summary, *others = [each for _, each in results]
        for other in others:
            add_summary(summary, other)
        for stored in self.stored():
            stored.window.add_to(summary, cells=stored.unpacked)
        self._refuse_an_empty_period()
        return summary

    def hints(self, summary: Summary | None = None) -> tuple[Hint, ...]:
        """Gives the hints of what has been read so far, and those of its `summary`.

        Inputs that were read by themselves are judged by themselves.
        """
        of_exports = self._decoder.hints() if self._decoder else ()  # `only` shares the decoder
        hints = [*of_exports, *self._hints_of_traffic(summary)]
        if summary and not self.files.sketch_files and (stretch := self.stretch(summary)):
            hints += self._first_reports.hints(stretch.covered)
            hints += hints_of_unread_exports(self._samples)
        return one_of_each(hints)

    def _hints_of_traffic(self, summary: Summary | None) -> tuple[Hint, ...]:
        if self._singled_out:
            return one_of_each(
                Hint(hint.code, f"{one.name}: {hint.text}")
                for one in self._singled_out
                for hint in one.hints()
            )
        evidence = sum(map(Evidence.of, self._samples), Evidence())
        hints = hints_from(evidence, Audience(has_flags=True, has_file=True))
        if summary and self.files.sketch_files:
            hints += hints_in(summary, of_sketch_files=True)
        if any(extent.lacks_points for extent in self._extents.values()):
            text = "This is from a group that lacked points at times, so its figures are too low."
            hints.append(Hint("missing_points", text))
        return one_of_each(hints)

    def windows(
        self, length: int, notes_time: bool = False, for_loss: bool = True
    ) -> Iterator[PackedWindow]:
        """Gives all windows, in no order. Each lies inside one window of `length`."""
        self._notes_time = notes_time
        for stored in self.stored():
            if length % stored.window.span.length:
                theirs = format_duration(stored.window.span.length)
                raise UsageError(
                    f"{stored.file_name} has windows of {theirs}, which do not add up to "
                    f"{format_duration(length)}. Give a --window that is a multiple of {theirs}."
                )
            yield stored.window

        def split(paths: list[str]) -> Iterator[PackedWindow]:
            return split_into_windows(
                self._frames_of(paths), Accumulator(self.layout, for_loss, nat=self.nat), length
            )

        yield from self._for_captures(split)
        self._refuse_an_empty_period()

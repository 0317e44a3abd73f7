"""Tries the rules on the windows of files, as a daemon would have done at the time."""

import math
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from trafficsketch.aggregate.incidents.incident import Incident
from trafficsketch.aggregate.incidents.measurement import for_rules
from trafficsketch.aggregate.incidents.rule import Rule
from trafficsketch.aggregate.incidents.rule_watch import Change
from trafficsketch.aggregate.incidents.view_watch import ViewWatch
from trafficsketch.cli.inputs import Inputs
from trafficsketch.cli.origin import Origin
from trafficsketch.errors import UserError
from trafficsketch.hints import Hint, one_of_each
from trafficsketch.traffic.history.intervals import Intervals, shared_by
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.summary.layout import FLOW_SAMPLE, Layout
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND


class Found(NamedTuple):
    incidents: list[Incident]  # oldest first. The end of the files ends them all
    hints: tuple[Hint, ...]


class Search(NamedTuple):
    """What to look for, beside the attacks that need no rule."""

    rules: Sequence[Rule]
    names: Names
    window: int  # for captures. Sketch files have their own

    @classmethod
    def of(cls, origin: Origin) -> "Search":
        """With a `window` in the settings, the answer is what their daemon would have given."""
        settings = origin.settings
        window = settings.window if settings and "window" in settings.model_fields_set else SECOND
        return cls(origin.rules(), origin.names(), window)

    def through(self, inputs: Inputs, view: str) -> Found:
        stored_lengths = inputs.files.window_lengths
        length = math.lcm(*stored_lengths) if stored_lengths else self.window
        with closing(WindowSpool(inputs.layout, length)) as spool:
            for window in inputs.windows(length, notes_time=True, for_loss=False):
                spool.add(window)
            return spool.incidents(view, self.rules, self.names, inputs.times)


class WindowSpool:
    """Windows of files come in any order, so what the rules need of them waits on disk."""

    def __init__(self, layout: Layout, length: int) -> None:
        """Each window lies inside one of `length`."""
        self._layout = layout
        self._length = length
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._offsets = defaultdict[int, list[int]](list)  # by the window's start
        self._lacks_sample = False

    def add(self, window: PackedWindow) -> None:
        self._lacks_sample |= bool(window.totals.ip_packets) and FLOW_SAMPLE not in window.sections
        self._offsets[window_start(window.span.start, self._length)].append(self._file.tell())
        try:
            pickle.dump(for_rules(window), self._file)
        except OSError as error:
            raise UserError(
                f"A temporary file cannot be written: {error.strerror}. Set TMPDIR to a folder "
                "with more room."
            ) from None

    def incidents(self, view: str, rules: Sequence[Rule], names: Names, times: Intervals) -> Found:
        """`times` are those that the files cover. Every rule is tried, whatever its own view."""
        changes: list[Change] = []
        watch = ViewWatch(view, self._layout, changes)
        watch.configure([replace(rule, views=()) for rule in rules], names)
        hints: tuple[Hint, ...] = ()
        ended = []
        for parts, span in self._in_order(times):
            watch.add(parts, span)
            hints = one_of_each([*hints, *watch.hints])
            ended += [change.incident for change in changes if not change.incident.is_open]
            changes.clear()
        watch.judge_the_rest()
        watch.end_all()
        ended += [change.incident for change in changes if not change.incident.is_open]
        if self._lacks_sample:
            text = (
                "Sketch files of version 0.1.0 have no flow sample, so no rule sees their traffic."
            )
            hints += (Hint("rule_lacks_sample", text),)
        return Found(sorted(ended, key=lambda each: (each.start, each.rule)), hints)

    def close(self) -> None:
        self._file.close()

    def _in_order(self, times: Intervals) -> Iterator[tuple[list[PackedWindow], Span]]:
        for start in sorted(self._offsets):
            parts = [self._read(offset) for offset in self._offsets[start]]
            # Samples merge by chance, so they do it in an order that never varies.
            parts.sort(key=lambda part: part.sections.get(FLOW_SAMPLE, b""))
            end = start + self._length
            # A window's own span is only from its first packet to its last.
            if covered := shared_by(((start, end),), times):
                yield parts, Span(start, end, since=covered[0][0], until=covered[-1][1])

    def _read(self, offset: int) -> PackedWindow:
        self._file.seek(offset)
        window: PackedWindow = pickle.load(self._file)  # which only this process has written
        return window

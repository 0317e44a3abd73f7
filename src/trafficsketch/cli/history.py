"""Takes a stretch out of a history as a sketch file, and puts files into one."""

import logging
import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from trafficsketch.cli.incidents_in_files import WindowSpool
from trafficsketch.cli.inputs import Inputs
from trafficsketch.cli.origin import Origin
from trafficsketch.errors import UsageError, UserError
from trafficsketch.inputs.files.sketch_files import read_windows
from trafficsketch.inputs.files.sketch_writing import write_sketch_file, write_summaries
from trafficsketch.inputs.files.streams import Stream
from trafficsketch.outputs.history.importing import add_to_history, covered_by
from trafficsketch.outputs.history.past import Past
from trafficsketch.schema.values import check_name
from trafficsketch.times import format_time
from trafficsketch.traffic.format.encoding import MAGIC
from trafficsketch.traffic.history.pieces import MINUTE
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import format_duration

log = logging.getLogger(__name__)


def take_out(origin: Origin, output: str, window: int | None) -> None:
    if origin.history:
        past = Past.in_directory(origin.history)
        write_summaries(output, past.summaries(origin.view, origin.past_period(), window))
        return
    from trafficsketch.cli.live.asking import view_to_ask
    from trafficsketch.cli.live.reports import DaemonReports

    daemon = DaemonReports.of(origin)
    parameters = [("view", view_to_ask(daemon, origin.view)), *origin.period_parameters()]
    if window:
        parameters.append(("window", format_duration(window)))
    file = daemon.get("/api/sketch", parameters)
    if not file.startswith(MAGIC):
        raise UserError(f"{origin.url} has not answered with a sketch file.")
    write_summaries(output, [file])


def put_in(origin: Origin, inputs: Inputs, directory: Path, window: int) -> None:
    """All the inputs are read first, so that a bad one leaves the history as it was."""
    view = origin.view
    if view is None:
        raise UsageError("--history needs --view, with a name for what is added.")
    try:
        check_name(view)
    except ValueError as error:
        raise UsageError(f"--view: {error}.") from None
    length = math.lcm(MINUTE, window or MINUTE)
    rules = origin.rules()
    names = origin.names()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(WindowSpool(inputs.layout, length)) as for_rules,
    ):
        spool = f"{folder}/minutes"
        write_sketch_file(spool, inputs.windows(length, notes_time=True), inputs.layout, length)

        def windows() -> Iterator[PackedWindow]:
            with Stream(spool) as stream:
                yield from (window for window, _ in read_windows(stream, inputs.layout))

        spans = []
        for each in windows():
            spans.append(each.span)
            for_rules.add(each)
        covered = covered_by(spans, inputs.times)
        if not covered:
            raise UserError(f"{inputs.name} has no packets to add.")
        incidents = for_rules.incidents(view, rules, names, covered).incidents
        shortened = add_to_history(directory, view, windows(), covered, inputs.layout, incidents)
    if shortened:
        log.warning(f"The history is full, so the oldest of {', '.join(shortened)} has given way.")
    if sys.stderr.isatty():
        log.info(f"Added {format_time(covered[0][0])} to {format_time(covered[-1][1])} to {view}.")

"""The `sketch` command writes its inputs as one sketch file, or adds them to a history."""

import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trafficsketch.cli import options
from trafficsketch.cli.origin import Origin, with_origin
from trafficsketch.cli.output import counted, emit_hints
from trafficsketch.errors import UsageError
from trafficsketch.units import format_duration, parse_duration

if TYPE_CHECKING:
    from trafficsketch.cli.inputs import Inputs

log = logging.getLogger(__name__)

_NAT_NEEDS_PACKETS = "--nat needs captured packets. Give it when a sketch file is first made."


@click.command(epilog=options.INPUT_HELP)
@click.option("-o", "--output", metavar="FILE", help="Where to write; - for standard output.")
@click.option(
    "--history",
    metavar="DIRECTORY",
    type=options.FILE,
    help="Add the inputs to this history, as the view that --view names.",
)
@click.option(
    "--window",
    metavar="TIME",
    help="The time that one summary covers.  [default: the longest in the inputs, or 10s]",
)
@options.nat
@with_origin
def sketch(
    origin: Origin, output: str | None, history: Path | None, window: str | None, nat: bool
) -> None:
    """Write captures or a stretch of a history as a sketch file, or merge sketch files."""
    from trafficsketch.inputs.files.sketch_writing import STANDARD_OUTPUT, write_sketch_file
    from trafficsketch.traffic.windows.span import DEFAULT_WINDOW, check_window

    if (output is None) == (history is None):
        raise UsageError("Give one of -o FILE and --history DIRECTORY.")
    if output == STANDARD_OUTPUT and sys.stdout.isatty():
        raise UsageError("A sketch file is not for a terminal. Give -o a file, or use a pipe.")
    origin.check(takes_view=history is not None)
    length = None
    if window is not None:
        length = options.parsed("--window", lambda text: check_window(parse_duration(text)), window)
    if nat and (origin.exports or history or origin.url or origin.history):
        raise UsageError(_NAT_NEEDS_PACKETS)
    if origin.url or origin.history:
        if output is None:
            raise UsageError("Take the stretch out with -o FILE, and then add that to --history.")
        from trafficsketch.cli.history import take_out

        take_out(origin, output, length)
        return

    inputs = origin.inputs(nat)
    if nat and not inputs.files.captures:
        raise UsageError(_NAT_NEEDS_PACKETS)
    stored_lengths = inputs.files.window_lengths
    if history:
        from trafficsketch.cli.history import put_in

        put_in(origin, inputs, history, length or max(stored_lengths, default=0))
    elif output:
        _refuse_to_overwrite(output, inputs)
        length = length or max(stored_lengths, default=DEFAULT_WINDOW)
        count = write_sketch_file(output, inputs.windows(length), inputs.layout, length)
        if sys.stderr.isatty():
            log.info(f"Wrote {counted(count, 'window')} of {format_duration(length)}.")
    emit_hints(inputs.hints())


def _refuse_to_overwrite(output: str, inputs: "Inputs") -> None:
    """The output may be one of the captures under another name, such as that of a link."""
    if not os.path.isfile(output):
        return
    if any(
        os.path.exists(path) and os.path.samefile(path, output) for path in inputs.files.captures
    ):
        raise UsageError(f"{output} is one of the captures, and would be lost. Choose another -o.")

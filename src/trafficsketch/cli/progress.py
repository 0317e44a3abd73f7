"""A progress bar for one input, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from trafficsketch.capture.streams import Stream
from trafficsketch.errors import printable


@contextmanager
def progress_of(stream: Stream) -> Iterator[Callable[[], None]]:
    """Gives a function to call whenever more has been read."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(stream.name), total=stream.size)
        yield lambda: bar.update(task, completed=stream.consumed)

"""Sums a file command's inputs."""

from dataclasses import replace
from pathlib import Path

from trafficsketch.capture.files import CaptureFile
from trafficsketch.capture.filters import FileFilter
from trafficsketch.capture.streams import Stream
from trafficsketch.cli.progress import progress_of
from trafficsketch.errors import UsageError
from trafficsketch.traffic.frames import Accumulator
from trafficsketch.traffic.layout import PUBLIC_SECRET, Layout, Shape
from trafficsketch.traffic.summary import Summary


def choose_layout(width: int | None, secret_file: Path | None) -> Layout:
    secret = PUBLIC_SECRET
    if secret_file:
        from trafficsketch.config import read_secret

        secret = read_secret(secret_file)
    try:
        return Layout(replace(Shape(), width=width) if width else Shape(), secret)
    except ValueError as error:
        raise UsageError(f"--width: {error}.") from None


def summarise(paths: list[str], layout: Layout, expression: str | None) -> Summary:
    accumulator, frame_filter = Accumulator(layout), FileFilter.of(expression)
    for path in paths:
        with Stream(path) as stream, progress_of(stream) as show_progress:
            for frames in CaptureFile(stream, frame_filter):
                accumulator.count(frames)
                show_progress()
    return accumulator.finish()

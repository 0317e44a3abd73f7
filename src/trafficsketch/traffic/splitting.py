"""Cuts a capture into windows by its own timestamps."""

from collections.abc import Iterable, Iterator

import numpy as np

from trafficsketch.traffic.frames import Accumulator, Frames
from trafficsketch.traffic.window import Span, Window


def split_into_windows(
    batches: Iterable[Frames], accumulator: Accumulator, length: int
) -> Iterator[Window]:
    """Only windows with frames come, and one comes again if the timestamps go back to it.

    A capture does not say when it began and ended, so a window covers its first frame to its last.
    """
    span: Span | None = None
    for batch in batches:
        for frames in _by_window(batch, length):
            first, last = int(frames.times.min()), int(frames.times.max())
            start = first - first % length
            if span and span.start != start:
                yield Window(span, *accumulator.finish_packed())
                span = None
            seen = Span(start, start + length, first, last + 1)
            span = span.also_covering(seen) if span else seen
            accumulator.count(frames)
    if span:
        yield Window(span, *accumulator.finish_packed())


def _by_window(frames: Frames, length: int) -> Iterator[Frames]:
    if not len(frames.records):
        return
    if frames.times.min() // length == frames.times.max() // length:
        yield frames
        return
    numbers = frames.times // length
    order = np.argsort(numbers, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        yield frames.select(positions)

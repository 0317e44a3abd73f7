import random

import numpy as np
import pytest

from tests.support.packets import frames_of
from trafficsketch.traffic.inspection.sample import HEAD_SIZE, MAX_RUNS, RUN_LENGTH, FrameSample


def contents(frames):
    places = zip(
        frames.records["offset"].tolist(), frames.records["captured"].tolist(), strict=True
    )
    return [bytes(frames.buffer[offset : offset + size]) for offset, size in places]


@pytest.mark.parametrize("count", [1, 4096, 4097, 50_001])
@pytest.mark.parametrize("largest_batch", [30, 100_000])
def test_it_is_the_start_of_every_stride_however_the_frames_are_batched(count, largest_batch):
    choose = random.Random(count)
    packets = [choose.randbytes(choose.choice([0, 9, 60, 300])) for _ in range(count)]
    sample = FrameSample()
    while sample.offered < count:
        batch = packets[sample.offered : sample.offered + choose.randrange(largest_batch)]
        sample.offer(frames_of(batch))

    stride = RUN_LENGTH
    while stride * MAX_RUNS < count:
        stride *= 2
    expected = [packet for place, packet in enumerate(packets) if place % stride < RUN_LENGTH]
    assert contents(sample.frames()) == [packet[:HEAD_SIZE] for packet in expected]
    assert sample.frames().records["length"].tolist() == list(map(len, expected))


def test_most_batches_of_a_long_stream_are_not_read():
    class Watched(np.ndarray):
        reads = 0

        def view(self, *arguments):
            if type(self) is Watched and len(self) == 1000:
                Watched.reads += 1
            return np.asarray(self).view(*arguments)

    frames = frames_of([bytes(60)] * 1000)
    frames = frames._replace(records=frames.records.view(Watched))
    sample = FrameSample()
    for _ in range(100_000):
        sample.offer(frames)
    assert 64 < Watched.reads < 500

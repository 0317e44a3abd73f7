"""A reader's pause must leave the ring room, at any rate."""

import pytest

from trafficsketch.inputs.interface.pacing import Pacing

RING = 16_000_000


def pause_after(bytes_a_second, frames=5000, is_behind=False, ring=RING):
    pacing = Pacing(ring, now=0)
    pacing.pause(now=100)  # a long silence must not hide the rate that follows
    for _ in range(4):
        pacing.note_read(bytes_a_second // 400, frames, is_behind)
    return pacing.pause(now=100.01)


@pytest.mark.parametrize("bytes_a_second", [400_000_000, 800_000_000, 3_000_000_000])
def test_fast_traffic_fills_a_quarter_of_the_ring_in_a_pause(bytes_a_second):
    assert pause_after(bytes_a_second) * bytes_a_second == pytest.approx(RING / 4)


def test_slower_traffic_leaves_room_for_a_flood_and_no_frame_late():
    assert pause_after(80_000_000) == pytest.approx(0.02)
    assert pause_after(80_000_000, ring=100 * RING) == pytest.approx(0.04)


def test_a_reader_that_is_idle_or_behind_does_not_pause():
    assert pause_after(80_000_000, frames=10) == 0
    assert pause_after(80_000_000, is_behind=True) == 0

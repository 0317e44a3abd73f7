from tests.support.packets import LAYOUT, Flow, frames_of
from tests.support.waiting import wait_for
from trafficsketch.config.model import Settings
from trafficsketch.daemon.point import QUEUE_SIZE, Point
from trafficsketch.inputs.replay import Replay
from trafficsketch.units import MILLISECOND


def started(batches):
    point = Point("wan", [Replay(batches)], Settings(window="100ms").plan, LAYOUT)
    point.start(notify=lambda: None)
    return point


def test_capture_goes_on_and_counters_stay_exact_when_nobody_takes_the_windows():
    times = [i * 10 * MILLISECOND for i in range(80)]
    point = started(frames_of([Flow().frame()], time=moment) for moment in times)
    wait_for(lambda: point.dropped_windows >= 8, "windows to be dropped")
    waiting = list(point.take_windows())
    later = wait_for(lambda: list(point.take_windows()), "another window")
    point.stop()
    assert len(waiting) == QUEUE_SIZE
    assert waiting[-1].contributions[0].running.packets < 80
    assert later[-1].contributions[0].running.packets == 80


def test_a_thread_that_fails_says_so(caplog):
    def batches():
        yield frames_of([Flow().frame()])
        raise RuntimeError("unforeseen")

    point = started(batches())
    wait_for(lambda: point.failed, "the failure")
    assert not point.up
    assert "Capture for wan has failed" in caplog.text
    assert "unforeseen" in caplog.text

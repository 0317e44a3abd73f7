import numpy as np

from trafficsketch.aggregate.members import Members
from trafficsketch.config.model import Settings
from trafficsketch.outputs.mqtt.outbox import Entry, Outbox
from trafficsketch.units import MEBIBYTE, SECOND

BUSY = bytes(900_000)


def outbox_of(name="edge1", **broker):
    settings = {"name": name, "points": {"wan": {}}, "secret_file": "s", "broker": broker}
    settings = Settings.model_validate(settings)
    return Outbox(settings.plan, settings.sketch.shape, settings.broker.queue_size)


def fill(outbox, windows, first=0, data=BUSY):
    for number in range(first, first + windows):
        outbox.put("edge1/wan", data, age=0, now=number * 10 * SECOND)


def send_all(outbox, now):
    """The serial and the time of each, with no time spent on sending."""
    sent = []
    while (entry := outbox.take(now)) is not None:
        if isinstance(entry, Entry):
            outbox.acknowledge(entry, now)
            sent.append((entry.serial, now / SECOND))
        else:
            now = entry
    return sent


def test_senders_spread_over_half_a_window():
    times = []
    for number in range(200):
        outbox = outbox_of(f"edge{number}")
        fill(outbox, 1)
        times += [time for _, time in send_all(outbox, now=0)]
    counts, _ = np.histogram(times, bins=5, range=(0, 5))
    assert counts.sum() == 200
    assert counts.max() < 60


def test_five_minutes_wait_by_default_and_go_out_newest_first_at_a_bounded_pace():
    outbox = outbox_of()
    fill(outbox, 30)
    assert (outbox.dropped, outbox.waiting_size) == (0, 30 * len(BUSY))
    serials, times = zip(*send_all(outbox, now=295 * SECOND), strict=True)
    assert list(serials) == list(reversed(range(30)))
    assert 2 <= np.diff(times[2:]).min() <= np.diff(times).max() <= 5
    assert outbox.waiting_size == 0


def test_a_full_queue_drops_the_oldest_and_counts_it():
    outbox = outbox_of(queue_size="4MiB")
    fill(outbox, 10, data=bytes(MEBIBYTE))
    assert outbox.dropped == 6
    assert [serial for serial, _ in send_all(outbox, now=100 * SECOND)] == [9, 8, 7, 6]


def test_recent_summaries_are_repeated_for_a_collector_that_wants_them():
    outbox = outbox_of()
    for number in range(50):
        fill(outbox, 1, first=number)
        send_all(outbox, now=number * 10 * SECOND)
    outbox.repeat(Members(["core*/wan"]))
    assert send_all(outbox, now=495 * SECOND) == []
    outbox.repeat(Members(["edge*/wan"]))
    assert [serial for serial, _ in send_all(outbox, now=495 * SECOND)] == list(range(49, 40, -1))
    assert outbox.dropped == 0


def test_repeats_never_hold_up_what_has_not_been_sent():
    outbox = outbox_of()
    fill(outbox, 5)
    serials = []
    for second in range(100, 125, 5):
        entry = outbox.take(second * SECOND)
        serials.append(entry.serial)
        outbox.acknowledge(entry, second * SECOND)
        outbox.repeat()
    assert serials == [4, 3, 2, 1, 0]


def test_the_default_queue_grows_with_the_summaries():
    outbox = outbox_of()
    fill(outbox, 31, data=bytes(2 * MEBIBYTE))
    assert outbox.dropped == 1


def serials_sent(outbox, now):
    return [serial for serial, _ in send_all(outbox, now)]


def test_a_full_queue_gives_up_what_the_broker_has_before_what_it_lacks():
    outbox = outbox_of(queue_size="4MiB")
    fill(outbox, 3, data=bytes(MEBIBYTE))
    newest = outbox.take(25 * SECOND)
    outbox.acknowledge(newest, 25 * SECOND)
    fill(outbox, 2, first=3, data=bytes(MEBIBYTE))
    assert serials_sent(outbox, now=45 * SECOND) == [4, 3, 1, 0]
    assert outbox.dropped == 0


def test_a_summary_that_is_larger_than_the_queue_is_still_sent():
    outbox = outbox_of(queue_size="4MiB")
    fill(outbox, 2, data=bytes(5 * MEBIBYTE))
    assert serials_sent(outbox, now=15 * SECOND) == [1]
    assert outbox.dropped == 1


def test_tiny_summaries_cannot_pile_up_without_end():
    outbox = outbox_of(queue_size="4MiB")
    fill(outbox, 1000, data=b"x")
    waiting = len(send_all(outbox, now=10_000 * SECOND))
    assert waiting <= 256
    assert outbox.dropped == 1000 - waiting


def test_a_senders_turn_is_counted_from_the_end_of_the_window():
    def wait_at_age(age):
        outbox = outbox_of()
        outbox.put("edge1/wan", BUSY, age=age, now=0)
        [(_, time)] = send_all(outbox, now=0)
        return round(time * SECOND)

    turn = wait_at_age(0)
    assert turn > 0
    assert wait_at_age(turn // 3) == turn - turn // 3
    assert wait_at_age(5 * SECOND) == 0


def test_repeats_go_out_at_a_bounded_pace_however_recent_they_are():
    outbox = outbox_of()
    fill(outbox, 1)
    fill(outbox, 1)
    assert send_all(outbox, now=5 * SECOND) == [(1, 5), (0, 5)]
    outbox.repeat()
    [(_, first), (_, second)] = send_all(outbox, now=5 * SECOND)
    assert 2 <= second - first <= 5


def test_a_daemon_that_ends_sends_its_whole_backlog_at_once():
    outbox = outbox_of()
    fill(outbox, 5)
    outbox.hurry()
    assert send_all(outbox, now=40 * SECOND) == [(serial, 40) for serial in (4, 3, 2, 1, 0)]


def test_only_the_newest_summary_of_each_view_is_final():
    outbox = outbox_of()
    for view in ("edge1/wan", "edge1/lan", "edge1/wan", "edge1/lan"):
        outbox.put(view, BUSY, age=0, now=0)
    outbox.hurry()
    entries = [outbox.take(0) for _ in range(4)]
    assert {entry.serial for entry in entries if entry.final} == {2, 3}

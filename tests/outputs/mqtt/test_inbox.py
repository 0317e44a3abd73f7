import random
import tracemalloc
from dataclasses import replace

import pytest

from tests.support.packets import LAYOUT, SECRET
from tests.support.senders import Sender, at, collector_settings, many_flows
from trafficsketch.outputs.mqtt import inbox, reassembly
from trafficsketch.outputs.mqtt.framing import PART_SIZE, Part, Signer
from trafficsketch.outputs.mqtt.inbox import Inbox, Now
from trafficsketch.outputs.mqtt.topics import Topics
from trafficsketch.outputs.rejections import MOST_NAMES
from trafficsketch.traffic.format.encoding import Labelled, encode
from trafficsketch.traffic.summary.layout import Layout, Shape
from trafficsketch.units import SECOND

BUSY = many_flows(150_000)


class Receiver:
    def __init__(self):
        settings = collector_settings("edge*/wan")
        self.announced = []
        self.inbox = Inbox(settings.plan, settings.broker, LAYOUT, at(-1), self.announced.append)

    def hear(self, topic, messages, seconds=10):
        for message in messages:
            self.inbox.receive(topic, message, Now(at(seconds), at(seconds)))

    def get(self, topic, messages, seconds=10):
        self.hear(topic, messages, seconds)
        return [window for _, window in iter(lambda: self.inbox.take(at(seconds)), None)]

    @property
    def rejected(self):
        return {reason: n for reason, n in self.inbox.rejections.counts().items() if n}


@pytest.fixture
def receiver():
    return Receiver()


@pytest.fixture
def sender():
    return Sender("edge2/wan")


def test_parts_are_small_and_may_come_twice_and_out_of_order(receiver, sender):
    window = sender.window(BUSY)
    messages = sender.messages(window)
    assert len(messages) > 2
    longest_topic = Topics("𝄞" * 128).summaries(f"{'𝄞' * 64}/{'𝄞' * 64}")
    assert max(map(len, messages)) + len(longest_topic.encode()) + 16 < 128_000
    shuffled = random.Random(1).sample(messages * 2, 2 * len(messages))
    assert receiver.get(sender.topic, shuffled) == [window]
    receiver.inbox.reassembler.expire(at(1000))
    assert receiver.rejected == {}


def test_finished_summaries_are_forgotten_with_time(receiver, sender):
    for number in range(1, 61):
        assert receiver.get(sender.topic, sender.messages(sender.window()), seconds=10 * number)
    assert len(receiver.inbox.reassembler._finished) == 19


def test_an_incomplete_summary_expires_and_its_repeat_is_welcome(receiver, sender):
    window = sender.window(BUSY)
    messages = sender.messages(window)
    assert receiver.get(sender.topic, messages[1:]) == []
    receiver.inbox.reassembler.expire(at(19))
    assert receiver.rejected == {}
    receiver.inbox.reassembler.expire(at(20))
    assert receiver.rejected == {"incomplete": 1}
    assert receiver.get(sender.topic, messages, seconds=21) == [window]


def test_a_changed_or_moved_message_is_forged(receiver, sender):
    [message] = sender.messages(sender.window())
    changed = [
        message[:i] + bytes([message[i] ^ 1]) + message[i + 1 :] for i in range(14, len(message))
    ]
    assert receiver.get(sender.topic, changed) == []
    assert receiver.get("trafficsketch/summaries/edge3/wan", [message]) == []
    assert receiver.rejected == {"forged": len(changed) + 1}


def test_an_old_message_is_refused_and_does_not_spoil_the_senders_clock(receiver, sender):
    old = sender.messages(sender.window())
    alive = Sender("edge2/wan", at(990))
    assert receiver.get(alive.topic, alive.messages(alive.window()), seconds=1000)
    assert receiver.get(sender.topic, old, seconds=1001) == []
    assert receiver.rejected == {"replayed": 1}
    assert receiver.inbox.clocks.offsets(at(1001)) == {"edge2": 0}


def test_a_message_that_the_broker_held_up_is_late_and_not_a_bad_clock(receiver, sender):
    assert receiver.get(sender.topic, sender.messages(sender.window()), seconds=10)
    assert receiver.get(sender.topic, sender.messages(sender.window()), seconds=45)


def test_a_clock_that_steps_back_is_noticed_at_once(receiver, sender):
    assert receiver.get(sender.topic, sender.messages(sender.window()), seconds=10)
    assert not receiver.get(sender.topic, sender.messages(sender.window(), at(-40)), seconds=20)
    assert receiver.inbox.clocks.offsets(at(20)) == {"edge2": -60 * SECOND}


def test_a_retained_message_from_a_clock_that_is_ahead_says_how_far(receiver, sender, caplog):
    [message, *_] = sender.messages(sender.window(), sent=at(70))
    receiver.inbox.receive(sender.topic, message, Now(at(10), at(10)), retained=True)
    [line] = caplog.messages
    assert line.startswith("edge2/wan has a clock 60.0 s ahead of this daemon's")


@pytest.mark.parametrize("offset", [-86400, -6, 6, 10**8])
def test_a_clock_that_is_far_off_is_refused_and_exported(receiver, offset, caplog):
    sender = Sender("edge2/wan", at(offset))
    for seconds in (10, 20, 30):
        messages = sender.messages(sender.window(), sent=at(seconds + offset))
        assert receiver.get(sender.topic, messages, seconds) == []
    assert receiver.rejected == {"clock": 3}
    assert receiver.inbox.clocks.offsets(at(30)) == {"edge2": offset * SECOND}
    [line] = caplog.messages
    assert line.startswith(f"edge2/wan has a clock {abs(offset):,}.0 s")
    assert receiver.inbox.clocks.offsets(at(200)) == {}


@pytest.mark.parametrize(
    ("options", "reason", "line"),
    [
        (
            {"layout": Layout(Shape(width=2048), SECRET)},
            "shape",
            "edge2/wan uses width 2048, but this daemon uses 4096. "
            "Set sketch.width to the same value on both.",
        ),
        ({"layout": Layout(Shape(), b"other")}, "secret", "edge2/wan uses another secret."),
        ({"length": 5 * SECOND}, "window", "edge2/wan uses window 5s, but this daemon uses 10s."),
        ({}, "version", "edge2/wan uses format version 2, but this daemon uses 1."),
    ],
)
def test_an_unlike_sender_is_counted_each_time_and_logged_once(
    receiver, caplog, options, reason, line
):
    sender = Sender("edge2/wan", **options)
    for _ in range(3):
        [message] = sender.messages(sender.window(), sent=at(10))
        assert not receiver.get(sender.topic, [message if options else b"TSKP\2" + message[5:]])
    assert receiver.rejected == {reason: 3}
    [logged] = caplog.messages
    assert logged.startswith(line)


def test_signed_nonsense_is_refused(receiver, sender):
    window = sender.window()
    wholes = [
        b"no summary",
        encode(Labelled("edge3", "wan", window), LAYOUT),
        encode(Labelled("edge2", "wan", replace(window, contributions=())), LAYOUT),
    ]
    assert not receiver.get(sender.topic, [sender.sealed(whole, at(10))[0] for whole in wholes])
    assert receiver.rejected == {"malformed": 3}
    future = Sender("edge2/wan", at(1000))
    assert not receiver.get(sender.topic, future.messages(future.window(), sent=at(10)))
    assert receiver.rejected["clock"] == 1


def test_garbage_under_endless_names_is_counted_and_cannot_fill_the_log(receiver, caplog):
    for number in range(3000):
        receiver.hear(f"trafficsketch/summaries/edge{number}/wan", [b"", bytes(200_000)])
    assert receiver.rejected == {"malformed": 3000, "oversized": 3000}
    assert len(caplog.messages) == 2 * (MOST_NAMES + 1)
    assert caplog.messages[-1].startswith("More senders are rejected")
    other = Sender("edge1/wan", layout=Layout(Shape(), b"other"))
    receiver.hear(other.topic, other.messages(other.window()))
    assert "uses another secret" in caplog.messages[-1]
    assert receiver.inbox.clocks.offsets(at(10)) == {}


def test_endless_parts_and_an_endless_backlog_take_bounded_memory(receiver, sender, monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_WAITING_SIZE", 0)
    monkeypatch.setattr(inbox, "MAX_QUEUED_SIZE", 10**7)
    parts = [
        *(Part(1, 0, number, 65535, at(10), b"") for number in range(1000)),
        *(Part(1, serial, 0, 2, at(10), b"") for serial in range(1, 1000)),
        *(Part(1, serial, 0, 1, at(10), b"") for serial in range(1000, 2000)),
    ]
    signer = Signer(LAYOUT)
    tracemalloc.start()
    receiver.hear(
        sender.topic, (signer.seal(sender.topic, p._replace(data=bytes(PART_SIZE))) for p in parts)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(parts) * PART_SIZE / 8
    assert receiver.rejected.keys() == {"oversized", "incomplete", "overload"}


def test_views_that_no_group_wants_are_ignored(receiver):
    other = Sender("core1/wan")
    assert receiver.get(other.topic, other.messages(other.window())) == []
    assert receiver.rejected == {}


def test_only_a_signed_and_recent_announcement_is_heeded(receiver):
    topic = "trafficsketch/collectors/top"
    signed = [Signer(LAYOUT).seal(topic, Part(1, 0, 0, 1, at(s), b"a/b\nc*/d")) for s in (10, -500)]
    receiver.hear(topic, [*signed, signed[0], b"a/b"])
    assert [members.written for members in receiver.announced] == [("a/b", "c*/d")]
    assert receiver.rejected == {"replayed": 2, "malformed": 1}


def test_subscriptions_are_as_narrow_as_filters_allow():
    filters = Topics("p").filters_for(["edge*/wan", "edge1/wan", "core1/lan", "core2/eth?"])
    assert filters == ["p/summaries/+/wan", "p/summaries/core1/lan", "p/summaries/core2/+"]

"""From the broker's messages to whole summaries that are signed, timely and wanted."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from trafficsketch.aggregate.members import Members
from trafficsketch.aggregate.plan import Plan
from trafficsketch.aggregate.refusals import Reason, RefusedError, as_refusal
from trafficsketch.outputs.mqtt.clocks import Clocks
from trafficsketch.outputs.mqtt.framing import MAX_MESSAGE_SIZE, Part, Signer
from trafficsketch.outputs.mqtt.reassembly import Reassembler
from trafficsketch.outputs.mqtt.settings import BrokerSettings
from trafficsketch.outputs.mqtt.topics import Topics, remote_members
from trafficsketch.outputs.rejections import Rejections
from trafficsketch.schema.values import MAX_NAME_LENGTH, as_name
from trafficsketch.traffic.format.encoding import Labelled, UnlikeError, decode, largest_size
from trafficsketch.traffic.summary.compression import FormatError
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import MEBIBYTE, SECOND, format_duration

# Senders take their turns within half a window, and a busy collector needs all of it.
MAX_QUEUED_SIZE = 256 * MEBIBYTE
# No broker holds a message this long for a client that is connected.
MAX_MESSAGE_AGE = 120 * SECOND

_QUEUE_OVERHEAD = 1024  # for each summary, so that tiny ones fill the queue too
_LONGEST_VIEW = 2 * MAX_NAME_LENGTH + 1


class Now(NamedTuple):
    """One moment, by both of the host's clocks."""

    wall: int  # to compare with other clocks
    steady: int  # to measure how long something has waited


class Inbox:
    """`receive` runs on the event loop, and `take` on the thread that builds reports."""

    def __init__(
        self,
        plan: Plan,
        broker: BrokerSettings,
        layout: Layout,
        run: int,
        on_announcement: Callable[[Members], None],
    ) -> None:
        self.rejections = Rejections()
        self.clocks = Clocks(memory=max(3 * plan.window, 30 * SECOND))
        self.reassembler = Reassembler(self.rejections, largest_size(layout))
        self._layout = layout
        self._window = plan.window
        self._run = run
        self._signer = Signer(layout)
        self._on_announcement = on_announcement
        self._announced: dict[str, int] = {}  # when each collector last did, by its clock
        self._queue: deque[tuple[str, bytes]] = deque()
        self._queued_size = 0
        self._lock = threading.Lock()
        self.configure(plan, broker)

    def configure(self, plan: Plan, broker: BrokerSettings) -> None:
        self.members = Members(remote_members(plan))
        self._max_offset = broker.max_clock_offset
        self._topics = Topics(broker.topic_prefix)

    @property
    def has_more(self) -> bool:
        return bool(self._queue)

    def clock_offsets(self, steady_now: int) -> dict[str, float]:
        offsets = self.clocks.offsets(steady_now)
        return {sender: offset / SECOND for sender, offset in offsets.items()}

    def receive(self, topic: str, message: bytes, now: Now, retained: bool = False) -> None:
        topic = self._topic_as_sent(topic, message)
        view = self._topics.view_in(topic)
        is_summary = view != topic
        if is_summary and view not in self.members:
            return  # a topic filter cannot say edge*, so it lets in more than is wanted
        try:
            part = self._signer.open(topic, message)
            if part.run == self._run:
                return  # our own
            if is_summary:
                self._check_sender(view, part, now, retained)
                self._receive_part(view, part, now)
            else:
                self._receive_announcement(topic, part, now)
        except RefusedError as refusal:
            name = view if is_summary else topic.removeprefix(self._topics.announcements(""))
            self.rejections.record(name[:_LONGEST_VIEW], refusal)

    def take(self, now: int) -> tuple[str, PackedWindow] | None:
        """The next summary that can be added to ours, and whose it is."""
        while self._queue:
            with self._lock:
                view, whole = self._queue.popleft()
                self._queued_size -= len(whole) + _QUEUE_OVERHEAD
            try:
                return view, self._checked(view, decode(whole, self._layout), now)
            except (FormatError, RefusedError) as error:
                self.rejections.record(view, as_refusal(error))
        return None

    def _topic_as_sent(self, delivered: str, message: bytes) -> str:
        """RabbitMQ delivers a dot as a slash. The signature tells which slashes were dots."""
        spellings = self._topics.spellings(delivered)
        if len(spellings) == 1:
            return spellings[0]
        wanted = [topic for topic in spellings if self._topics.view_in(topic) in self.members]
        if wanted and len(message) <= MAX_MESSAGE_SIZE:
            for topic in spellings:
                if self._signer.is_signed(topic, message):
                    return topic
        return (wanted or spellings)[0]

    def _receive_announcement(self, topic: str, part: Part, now: Now) -> None:
        if abs(part.sent - now.wall) > MAX_MESSAGE_AGE:
            raise RefusedError(Reason.REPLAYED, "got an old announcement, or its clock is far off.")
        oldest = now.wall - MAX_MESSAGE_AGE
        self._announced = {name: sent for name, sent in self._announced.items() if sent >= oldest}
        if part.sent <= self._announced.get(topic, 0):
            raise RefusedError(Reason.REPLAYED, "got a copy of an announcement.")
        self._announced[topic] = part.sent
        self._on_announcement(Members(part.data.decode(errors="replace").split()))

    def _check_sender(self, view: str, part: Part, now: Now, retained: bool) -> None:
        if any(not half or as_name(half) != half for half in view.split("/")):
            raise RefusedError(Reason.MALFORMED, "is not a valid NAME/VIEW.")
        sender = view.partition("/")[0]
        ahead = part.sent - now.wall
        # A retained message has waited for an unknown time, so it says nothing of clocks.
        offset = 0 if retained else self.clocks.read(sender, part, ahead, now.steady)
        # Going by the message for a clock that is ahead, a repaired one is accepted at once.
        is_ahead = ahead > self._max_offset
        if is_ahead or offset < -self._max_offset:
            way = "ahead of" if is_ahead else "behind"
            seconds = (ahead if is_ahead else -offset) / SECOND
            raise RefusedError(
                Reason.CLOCK,
                f"has a clock {seconds:,.1f} s {way} this daemon's, "
                f"and the limit is {format_duration(self._max_offset)}. Check NTP on both.",
            )
        if ahead < -MAX_MESSAGE_AGE:
            raise RefusedError(Reason.REPLAYED, "got a copy of a message from long ago.")

    def _receive_part(self, view: str, part: Part, now: Now) -> None:
        whole = self.reassembler.add(view, part, now.steady)
        if whole is None:
            return
        size = len(whole) + _QUEUE_OVERHEAD
        with self._lock:
            if not self._queue or self._queued_size + size <= MAX_QUEUED_SIZE:
                self._queue.append((view, whole))
                self._queued_size += size
                return
        self.reassembler.forget(view, part)
        raise RefusedError(Reason.OVERLOAD, "sent a summary for which this daemon had no time.")

    def _checked(self, view: str, labelled: Labelled, now: int) -> PackedWindow:
        window = labelled.window
        if window.span.length != self._window:
            theirs = format_duration(window.span.length)
            raise UnlikeError("window", theirs, ours=format_duration(self._window))
        if f"{labelled.sender}/{labelled.view}" != view:
            raise FormatError("is labelled with another name than its topic")
        # Without its points, there would be no telling whether it has been counted before.
        points = window.contributions
        identities = {(point.point, point.run, point.sequence) for point in points}
        listed = sum((point.totals for point in points), Totals())
        if listed != window.totals or len(identities) != len(points):
            raise FormatError("does not list the points that it is the sum of")
        if window.span.start > now + self._max_offset:
            raise RefusedError(Reason.CLOCK, "sent a window that has not begun. Check NTP.")
        return window

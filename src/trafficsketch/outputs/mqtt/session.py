"""Keeps the daemon connected to the broker, and moves messages in and out."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import Callable

from aiomqtt import MqttError

from trafficsketch.aggregate.members import Members
from trafficsketch.aggregate.plan import Plan
from trafficsketch.outputs.mqtt.client import NOT_AUTHORIZED, Client, Connector, Refusal, cause_of
from trafficsketch.outputs.mqtt.counters import BrokerState
from trafficsketch.outputs.mqtt.echo import needs_echo, send_echo, unknown_dots
from trafficsketch.outputs.mqtt.inbox import Inbox, Now
from trafficsketch.outputs.mqtt.limits import Finding, shortcomings
from trafficsketch.outputs.mqtt.outbox import Entry, Outbox
from trafficsketch.outputs.mqtt.publisher import Publisher, TooLargeError
from trafficsketch.outputs.mqtt.settings import BrokerUrl
from trafficsketch.outputs.mqtt.topics import Topics
from trafficsketch.traffic.summary.layout import Layout
from trafficsketch.units import SECOND

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 8.0
_MOST_LOGGED = 100


class Session:
    """A session has the inbox, the outbox and one connection after another, on the event loop."""

    def __init__(self, plan: Plan, connector: Connector, layout: Layout, run: int) -> None:
        self.inbox = Inbox(plan, connector.broker, layout, run, self._repeat)
        self._outbox = Outbox(plan, layout.shape, connector.broker.queue_size)
        self._plan = plan
        self._connector = connector
        self._layout = layout
        self._publisher = Publisher(layout, run)
        self._splits_dots: bool | None = None  # whether the broker does, if that is known
        self._lost_while_sending = False
        self._connected = False
        self._refusals = {"publish": 0, "subscribe": 0}
        self._logged: set[str] = set()
        self._more_to_send = asyncio.Event()
        self._all_sent = asyncio.Event()

    def needs_new_connection(self, plan: Plan, connector: Connector) -> bool:
        """Whether a reload needs one. Senders then repeat their horizon, for the new sums."""
        old = self._plan
        return (
            plan.groups != old.groups
            or plan.paths != old.paths
            or plan.horizon != old.horizon
            or bool(plan.published_views) != bool(old.published_views)
            or not connector.is_like(self._connector)
        )

    def configure(self, plan: Plan, connector: Connector, disconnected: bool) -> None:
        self._plan = plan
        self._connector = connector
        self.inbox.configure(plan, connector.broker)
        self._outbox.configure(plan, connector.broker.queue_size)
        if disconnected:
            self._connected = False
            self._splits_dots = None
            self.inbox.reassembler.forget_finished()  # each sum knows what it has had

    def state(self) -> BrokerState:
        now = time.monotonic_ns()
        self.inbox.reassembler.expire(now)
        return BrokerState(
            connected=self._connected,
            refusals=dict(self._refusals),
            queued_bytes=self._outbox.waiting_size,
            dropped_summaries=self._outbox.dropped,
            repeated_summaries=self.inbox.rejections.repeats,
            rejected=self.inbox.rejections.counts(),
            clock_offsets=self.inbox.clock_offsets(now),
        )

    def publish(self, view: str, data: bytes, window_end: int) -> None:
        self._outbox.put(view, data, age=time.time_ns() - window_end, now=time.monotonic_ns())
        self._more_to_send.set()

    async def drain(self) -> None:
        if self._connected:
            self._outbox.hurry()
            self._all_sent.clear()
            self._more_to_send.set()
            await self._all_sent.wait()

    async def run(self, notify: Callable[[], None]) -> None:
        """`notify` is called when the inbox has a summary, or the connection comes or goes."""
        self._notify = notify
        pause = _FIRST_RETRY_SECONDS
        while True:
            began = time.monotonic()
            try:
                await self._stay_connected()
            except MqttError as error:
                self._complain_of_loss(error)
            if self._connected and time.monotonic() - began > _LONGEST_RETRY_SECONDS:
                pause = _FIRST_RETRY_SECONDS
            self._connected = False
            self._notify()
            # Jitter keeps hundreds of senders from coming back in step.
            await asyncio.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

    @property
    def _url(self) -> BrokerUrl:
        return self._connector.broker.url

    @property
    def _topics(self) -> Topics:
        return Topics(self._connector.broker.topic_prefix, bool(self._splits_dots))

    async def _stay_connected(self) -> None:
        self._lost_while_sending = False
        async with self._connector.connect(self._deliver, self._publish_refused) as client:
            try:
                await client.unless_lost(self._talk(client))
            finally:
                self._lost_while_sending = client.awaits_answer

    async def _talk(self, client: Client) -> None:
        self._logged.clear()
        for finding in shortcomings(client.limits, self._plan, self._topics, self._layout):
            self._log_once(finding)
        if needs_echo(client.limits, self._plan):
            await self._learn_about_dots()
        await self._subscribe(client)
        announced = await self._announce(client)
        self._connected = True
        log.info(f"Connected to the broker at {self._url}.")
        self._notify()
        # A broker that crashed has lost what it had acknowledged but not yet passed on.
        self._outbox.repeat()
        async with asyncio.TaskGroup() as tasks:
            if not announced:
                tasks.create_task(self._keep_announcing(client))
            await self._keep_sending(client)

    async def _learn_about_dots(self) -> None:
        echo = await send_echo(self._connector)
        if echo.failure is None:
            self._splits_dots = echo.splits_dots
        elif self._splits_dots is None:
            self._log_once(unknown_dots(echo, self._connector))

    async def _keep_sending(self, client: Client) -> None:
        while True:
            self._more_to_send.clear()
            now = time.monotonic_ns()
            match self._outbox.take(now):
                case Entry() as entry:
                    await self._send(client, entry)
                case int(due):
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout((due - now) / SECOND):
                            await self._more_to_send.wait()
                case None:
                    self._all_sent.set()
                    await self._more_to_send.wait()

    async def _send(self, client: Client, entry: Entry) -> None:
        try:
            refusal = await self._publisher.send(client, self._topics.summaries(entry.view), entry)
        except TooLargeError:
            self._complain(
                f"Summaries of {entry.view} are dropped: they need too many of the broker's "
                f"packets of {client.limits.packet_size:,} bytes. Raise that to 128,000."
            )
            self._outbox.drop(entry, time.monotonic_ns())
            await asyncio.sleep(0)  # nothing was awaited, and a backlog must not hold up the loop
            return
        now = time.monotonic_ns()
        if refusal is None:
            self._outbox.acknowledge(entry, now)
        elif refusal.is_final:
            self._outbox.drop(entry, now)
        else:
            self._outbox.retry(entry, now)

    async def _subscribe(self, client: Client) -> None:
        filters = self._topics.subscriptions(self._plan, client.limits.has_wildcards)
        for topic, reason in (await client.listen(filters)).items():
            self._refusals["subscribe"] += 1
            self._complain(f"The broker refused a subscription to {topic}: {reason}.")

    async def _announce(self, client: Client) -> bool:
        """Asks for what was sent while this daemon was away. Gives False if it must ask again."""
        wanted = self.inbox.members.written
        if not wanted:
            return True
        topic = self._topics.announcements(self._plan.name)
        try:
            refusal = await self._publisher.announce(client, topic, wanted)
        except TooLargeError:
            self._complain(
                f"The broker's packets of {client.limits.packet_size:,} bytes are too small to "
                "ask senders for repeats. Raise that to 128,000."
            )
            return True
        return refusal is None or refusal.is_final

    async def _keep_announcing(self, client: Client) -> None:
        pause = _FIRST_RETRY_SECONDS
        while True:
            await asyncio.sleep(pause)
            if await self._announce(client):
                return
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

    def _deliver(self, topic: str, message: bytes, retained: bool) -> None:
        self.inbox.receive(topic, message, Now(time.time_ns(), time.monotonic_ns()), retained)
        if self.inbox.has_more:
            self._notify()

    def _repeat(self, wanted: Members) -> None:
        self._outbox.repeat(wanted)
        self._more_to_send.set()

    def _publish_refused(self, refusal: Refusal) -> None:
        self._refusals["publish"] += 1
        if refusal.reason == NOT_AUTHORIZED:
            advice = "Check its access rules."
        elif refusal.is_final:
            advice = "It is dropped. See the broker's log."
        else:
            advice = "It will be sent again. If this goes on, see the broker's log and its limits."
        self._complain(f"The broker refused a message: {refusal.reason}. {advice}")

    def _complain_of_loss(self, error: MqttError) -> None:
        what = "Lost" if self._connected else "Cannot connect to"
        problem = f"{what} the broker at {self._url}: {cause_of(error)}."
        if self._lost_while_sending:
            problem += (
                " A message was under way. Some brokers refuse one like this, so if it happens "
                "again, check the access rules and run `trafficsketch check`."
            )
        self._complain(problem)

    def _complain(self, problem: str) -> None:
        self._log_once(Finding(problem, is_problem=True))

    def _log_once(self, finding: Finding) -> None:
        """Logs it once for each connection, or for each stretch without one."""
        if finding.text not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(finding.text)
            log.log(logging.ERROR if finding.is_problem else logging.WARNING, finding.text)

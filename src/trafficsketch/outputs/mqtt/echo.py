"""A test message to ourselves, which shows what a broker does not state.

It has a topic that no daemon hears. It also has a connection of its own, because some brokers
answer a topic that their access rules forbid by closing the connection.
"""

import asyncio
import secrets
from typing import NamedTuple

from aiomqtt import MqttError

from trafficsketch.aggregate.members import is_pattern
from trafficsketch.aggregate.plan import Plan
from trafficsketch.outputs.mqtt.client import Client, Connector, cause_of
from trafficsketch.outputs.mqtt.framing import ENVELOPE_SIZE
from trafficsketch.outputs.mqtt.limits import Finding, Limits
from trafficsketch.outputs.mqtt.topics import Topics, remote_members

_PATIENCE_SECONDS = 3


class Echo(NamedTuple):
    """What became of a test message."""

    failure: str | None = None  # why it did not come back
    size: int = 0
    splits_dots: bool = False  # whether the dot in its topic came back as a slash


def needs_echo(limits: Limits, plan: Plan) -> bool:
    """Whether a daemon's topics depend on what this broker does with dots."""
    members = remote_members(plan)
    if not members or not limits.may_be_rabbitmq:
        return False
    return "." in plan.name or any(is_pattern(member) for member in members)


def echo_topics(connector: Connector) -> str:
    """Gives the topic filter that access rules have to allow."""
    return Topics(connector.broker.topic_prefix).echoes(connector.name, "+")


def unknown_dots(echo: Echo, connector: Connector) -> Finding:
    return Finding(
        f"A test message did not come back ({echo.failure}), so this daemon cannot tell whether "
        "the broker takes dots for slashes. If it is RabbitMQ, patterns miss every name with a "
        "dot, and senders do not hear a collector with one. "
        f"Let this daemon publish and subscribe to {echo_topics(connector)}."
    )


async def send_echo(connector: Connector, full_size: bool = False) -> Echo:
    """Sends a test message. With `full_size`, it is as large as a part can be on this broker."""
    token = f"{secrets.token_hex(2)}.{secrets.token_hex(2)}"
    topic = Topics(connector.broker.topic_prefix).echoes(connector.name, token)
    heard: asyncio.Future[tuple[str, bytes]] = asyncio.Future()

    def deliver(delivered: str, message: bytes, _retained: bool) -> None:
        if not heard.done():
            heard.set_result((delivered, message))

    async def exchange(client: Client) -> Echo:
        room = client.limits.piece_size(topic)
        if room == 0:
            return Echo("Packet too large")
        message = secrets.token_bytes(ENVELOPE_SIZE + (room if full_size else 0))
        if refused := await client.listen([topic]):
            return Echo(refused[topic])
        if refusal := await client.send(topic, message):
            return Echo(refusal.reason)
        await asyncio.wait([heard], timeout=_PATIENCE_SECONDS)
        if not heard.done():
            return Echo(f"nothing came within {_PATIENCE_SECONDS} s")
        delivered, answer = heard.result()
        if answer != message:
            return Echo("another message came")
        return Echo(None, len(message), splits_dots=delivered == topic.replace(".", "/"))

    try:
        async with connector.connect(deliver) as client:
            return await client.unless_lost(exchange(client))
    except MqttError as error:
        return Echo(f"the connection ended: {cause_of(error)}")

"""The broker's lines in `trafficsketch check`. Nothing here reaches a running daemon."""

import asyncio
from collections.abc import Iterator
from functools import partial

from aiomqtt import MqttError

from trafficsketch.aggregate.plan import Plan
from trafficsketch.errors import UserError, some_of
from trafficsketch.outputs.mqtt.client import Connector, cause_of
from trafficsketch.outputs.mqtt.echo import Echo, echo_topics, needs_echo, send_echo, unknown_dots
from trafficsketch.outputs.mqtt.limits import Finding, shortcomings
from trafficsketch.outputs.mqtt.settings import BrokerSettings
from trafficsketch.outputs.mqtt.topics import Topics
from trafficsketch.outputs.output import Check, Context

_SPLITS_DOTS = Finding(
    "The broker takes a dot in a topic for a slash, as RabbitMQ does. Collectors of this version "
    "make up for that. Upgrade an older one if a name, a view or the prefix has a dot."
)


def broker_checks(settings: BrokerSettings, context: Context) -> Iterator[Check]:
    try:
        findings = asyncio.run(_examine(Connector(context.plan.name, settings), context))
    except UserError as error:
        yield Check("broker", partial(_fail, error))
        return
    for finding in findings:
        if finding.is_problem:
            yield Check("broker", partial(_fail, UserError(finding.text)))
        else:
            yield Check("broker", partial(str, finding.text))


def _fail(error: UserError) -> str:
    raise error


async def _examine(connector: Connector, context: Context) -> list[Finding]:
    url = connector.broker.url
    try:
        async with connector.connect() as client:
            limits = client.limits
    except MqttError as error:
        raise UserError(
            f"Cannot connect to {url}: {error}. Check that it runs, and the broker settings."
        ) from None

    echo = await send_echo(connector)
    topics = Topics(connector.broker.topic_prefix, echo.splits_dots)
    findings = [Finding(f"can connect to {url}")]
    if echo.failure is None:
        findings.append(await _try_full_size(connector))
    elif needs_echo(limits, context.plan):
        findings.append(unknown_dots(echo, connector))
    else:
        findings.append(_unproven(echo, connector))
    if echo.splits_dots:
        findings.append(_SPLITS_DOTS)
    findings += shortcomings(limits, context.plan, topics, context.layout)
    findings += await _try_subscriptions(connector, topics, context.plan)
    return findings


def _unproven(echo: Echo, connector: Connector) -> Finding:
    """Access rules need not allow test messages, so this is no problem in itself."""
    text = (
        f"Delivery is not proven: a test message did not come back ({echo.failure}). "
        f"For that test, let this daemon publish and subscribe to {echo_topics(connector)}."
    )
    if connector.broker.username not in (None, connector.name):
        text += f" The shipped access rules need the username to be the name, {connector.name}."
    return Finding(text)


async def _try_full_size(connector: Connector) -> Finding:
    echo = await send_echo(connector, full_size=True)
    if echo.failure is None:
        return Finding(f"a test message of {echo.size:,} bytes came back")
    return Finding(
        f"A small test message came back, but one as large as a part did not ({echo.failure}). "
        "The broker may have a size limit that it does not state, such as Mosquitto's "
        "message_size_limit. Raise that to 128,000.",
        is_problem=True,
    )


async def _try_subscriptions(connector: Connector, topics: Topics, plan: Plan) -> list[Finding]:
    try:
        async with connector.connect() as client:
            filters = topics.subscriptions(plan, client.limits.has_wildcards)
            refused = await client.unless_lost(client.listen(filters))
    except MqttError as error:
        refused = {"this daemon's topics": cause_of(error)}
    if not refused:
        return []
    which = some_of(list(refused), most=1)
    reason = next(iter(refused.values()))
    text = f"The broker refused a subscription to {which}: {reason}. Check its access rules."
    return [Finding(text, is_problem=True)]

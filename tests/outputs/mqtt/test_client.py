"""One connection to a real Mosquitto, stepped through the event loop by hand."""

import asyncio

import aiomqtt
import pytest

from trafficsketch.outputs.mqtt.client import Connector
from trafficsketch.outputs.mqtt.settings import BrokerSettings


def test_publishing_just_as_the_broker_dies_leaves_the_closed_socket_alone(start_broker):
    broker = start_broker()
    loop_errors = []

    async def publish():
        asyncio.get_running_loop().set_exception_handler(lambda _, what: loop_errors.append(what))
        connector = Connector("edge1", BrokerSettings(url=broker.url))
        async with connector.connect(print, print) as client:
            broker.kill()
            # Both in the loop's next turn: this task publishes, and then the socket's end is read.
            publishing = asyncio.create_task(client.publish("topic", b"data", qos=1))
            with pytest.raises(aiomqtt.MqttError):
                await client.wait_until_lost()
            publishing.cancel()

    asyncio.run(publish())
    assert loop_errors == []

"""The broker's URL, whose scheme decides whether a password travels in the clear."""

import pytest

from trafficsketch.outputs.mqtt.settings import BrokerUrl


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("mqtt://broker", "mqtt://broker:1883"),
        ("mqtts://broker/", "mqtts://broker:8883"),
        ("tcp://broker:1884", "mqtt://broker:1884"),
        # Version 0.1.0 took these, so they must go on working.
        ("ws://broker:1884", "mqtt://broker:1884"),
        ("mqtt+ws://broker:1884", "mqtt://broker:1884"),
        ("mqtt+tcp://broker:1884", "mqtt://broker:1884"),
    ],
)
def test_the_scheme_sets_tls_and_the_default_port(text, meaning):
    assert str(BrokerUrl.parse(text)) == meaning


@pytest.mark.parametrize(
    "scheme", ["ssl", "tls", "mqtt+ssl", "wss", "https", "mqqts", "mqtts5", "mqtt+secure"]
)
def test_another_scheme_that_sounds_like_tls_is_refused(scheme):
    with pytest.raises(ValueError, match="mqtts://HOST:PORT"):
        BrokerUrl.parse(f"{scheme}://broker:8883")


def test_a_name_that_no_host_can_have_is_refused():
    with pytest.raises(ValueError, match="mqtt://HOST"):
        BrokerUrl.parse("mqtt://broker..example")

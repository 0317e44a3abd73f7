import contextlib
import json

import pytest

from tests.support.broker import Relay
from tests.support.commands import run
from tests.support.packets import Flow, pcap
from trafficsketch.units import MILLISECOND


@pytest.fixture
def start_node(start_daemon, secret_file, tmp_path):
    """A daemon with a broker. With `packets`, its point wan sees one every 10 ms."""

    def start(name, broker, packets=None, group=None, **settings):
        broker = broker if isinstance(broker, dict) else {"url": broker.url}
        settings = {"name": name, "broker": broker, "secret_file": secret_file, **settings}
        if packets is not None:
            path = tmp_path / f"{name}-{packets}.pcap"
            times = range(0, packets * 10, 10)
            path.write_bytes(
                pcap([Flow().frame()] * packets, times=[t * MILLISECOND for t in times])
            )
            settings["points"] = {"wan": {"file": str(path)}}
        if group:
            settings["groups"] = {"all": group if isinstance(group, dict) else {"points": group}}
        return start_daemon(settings)

    return start


@pytest.fixture
def start_relay(start_broker):
    """A Mosquitto with these lines in its settings, behind a relay with these options."""
    with contextlib.ExitStack() as stack:
        yield lambda *lines, **options: stack.enter_context(Relay(start_broker(*lines), **options))


@pytest.fixture
def broker_lines(tmp_path, secret_file):
    """What `check` says of the broker, for a daemon that publishes a group of these members."""

    def check(broker, members=("edge2/wan",), name="edge1"):
        settings = {
            "name": name,
            "listen": 0,
            "secret_file": secret_file,
            "broker": broker if isinstance(broker, dict) else {"url": broker.url},
            "groups": {"all": {"points": list(members), "publish": True}},
        }
        path = tmp_path / "check.yaml"
        path.write_text(json.dumps(settings))
        done = run("check", "-c", path)
        assert (done.returncode != 0) == ("PROBLEM" in done.stdout)
        return "\n".join(line for line in done.stdout.splitlines() if " broker: " in line)

    return check

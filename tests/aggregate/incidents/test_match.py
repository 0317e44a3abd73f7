"""A match as text: in JSON, and as a filter."""

import subprocess

import pytest

from tests.support import needs
from tests.support.packets import Flow, pcap
from trafficsketch.aggregate.incidents.filters import filter_of
from trafficsketch.aggregate.incidents.incident import Incident, Kind
from trafficsketch.aggregate.incidents.match import Match
from trafficsketch.traffic.addresses import parse_prefix


@pytest.mark.parametrize("target", ["::ffff:192.0.2.1", "::ffff:192.0.2.0/120"])
def test_a_mapped_address_is_written_as_in_a_row_on_every_python(target):
    match = Match(parse_prefix(target))
    assert match.as_json() == {"destination": target}

    destinations = ["::ffff:192.0.2.1", "::ffff:192.0.3.1"]
    capture = pcap([Flow("2001:db8::1", destination).frame() for destination in destinations])
    command = [needs.program("tcpdump"), "-r", "-", "--count", filter_of(match)]
    done = subprocess.run(command, input=capture, capture_output=True, check=True)
    assert done.stdout.split()[0] == b"1"


def test_an_incident_for_a_mapped_address_has_one_id_on_every_python():
    target = parse_prefix("::ffff:192.0.2.1")
    incident = Incident("rule", "wan", target, Kind.VOLUME, Match(target), start=0, last_seen=1)
    assert incident.id == "0-8bbcd426"

"""The example action, with GoBGP beside the daemon and BIRD as the router that it tells."""

import json
import shutil
import subprocess
from ipaddress import ip_network

import pytest

from tests.support import needs
from tests.support.floods import flooding, settings_with
from tests.support.hosts import A, B
from tests.support.waiting import wait_for

GOBGPD = """
[global.config]
  as = 64496
  router-id = "198.18.0.2"
  port = -1
[[neighbors]]
  [neighbors.config]
    neighbor-address = "198.18.0.1"
    peer-as = 64496
  [neighbors.timers.config]
    connect-retry = 1
"""
FAMILY = """
  [[neighbors.afi-safis]]
    [neighbors.afi-safis.config]
      afi-safi-name = "{}"
"""
FAMILIES = ("ipv4-unicast", "ipv6-unicast", "ipv4-flowspec", "ipv6-flowspec")
BIRD = """
router id 198.18.0.1;
flow4 table flows4;
flow6 table flows6;
protocol device {}
protocol bgp monitor {
  local 198.18.0.1 as 64496;
  neighbor 198.18.0.2 as 64496;
  passive;
  strict bind;
  ipv4 { import all; export none; };
  ipv6 { import all; export none; };
  flow4 { table flows4; import all; export none; };
  flow6 { table flows6; import all; export none; };
}
"""


class Peering:
    def __init__(self, network, folder):
        self._network = network
        self._socket = folder / "bird.socket"
        self.action = shutil.copy(needs.ROOT / "deploy/gobgp/gobgp-action", folder)
        (folder / "gobgpd.conf").write_text(GOBGPD + "".join(map(FAMILY.format, FAMILIES)))
        (folder / "bird.conf").write_text(BIRD)
        bird = [needs.program("bird"), "-f", "-c", folder / "bird.conf", "-s", self._socket]
        self._start(network.a, *bird)
        wait_for(self._socket.exists, "BIRD to start")
        gobgpd = [needs.program("gobgpd"), "-f", folder / "gobgpd.conf", "--pprof-disable"]
        self._start(network.router, *gobgpd, "--api-hosts", "127.0.0.1:50051")
        wait_for(lambda: "Established" in self._ask("show protocols"), "the session", timeout=60)

    def routes(self):
        lines = self._ask("show route table all").splitlines()
        return sorted(" ".join(line.split("[")[0].split()) for line in lines if "[monitor" in line)

    def wait_for(self, *routes):
        wait_for(lambda: self.routes() == sorted(routes), lambda: f"{routes} in {self.routes()}")

    def details(self):
        return self._ask("show route table all all")

    def tell(self, kind, event, match):
        command = [*self._network.router.prefix, self.action, kind, event, match["destination"]]
        subprocess.run(command, input=json.dumps({"match": match}), text=True, check=True)

    def _start(self, host, *command):
        process = subprocess.Popen([*host.prefix, *command], stdout=subprocess.DEVNULL)
        self._network.callback(process.wait)
        self._network.callback(process.kill)

    def _ask(self, question):
        command = [needs.program("birdc"), "-s", self._socket, question]
        return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.fixture
def peering(network, public_folder):
    return Peering(network, public_folder)


def test_an_incident_is_announced_and_withdrawn_also_after_a_crash(
    network, peering, start_daemon, tmp_path
):
    actions = {kind: {"command": [peering.action, kind]} for kind in ("flowspec", "blackhole")}
    settings = settings_with(actions) | {"history": {"directory": str(tmp_path / "history")}}
    announced = (f"{B}/32 unreachable", f"flow4 {{ dst {B}/32; src {A}/32; proto 17; }}")
    daemon = start_daemon(settings, host=network.router)
    with flooding(network.a, source_port=5000):
        peering.wait_for(*announced)
        assert "BGP.community: (65535,666)" in peering.details()
        assert "(generic, 0x80060000, 0x0)" in peering.details()  # a rate of 0
    peering.wait_for()

    with flooding(network.a, source_port=5000):
        peering.wait_for(*announced)
        daemon.kill()
    assert peering.routes() == sorted(announced)
    start_daemon(settings, host=network.router)
    peering.wait_for()


MATCHES = [
    (
        {"protocol": 6, "destination_port": 443, "packet_type": "syn"},
        ["{} 6; dport 443; tcp flags 0x2/0x2 && 0x0/0x10;"],
    ),
    ({"protocol": 6, "packet_type": "syn-ack"}, ["{} 6; tcp flags 0x12/0x12;"]),
    ({"protocol": 17, "source_port": "1024-65535"}, ["{} 17; sport 1024..65535;"]),
    (
        {"protocol": 17, "source_port": 53, "with_fragments": True},
        ["{} 17; sport 53;", "{} 17; fragment is_fragment;"],
    ),
    ({"packet_type": "fragment"}, ["fragment is_fragment;", "fragment first_fragment;"]),
]


def test_each_kind_of_match_reaches_the_router_as_it_is_meant(peering):
    for target, table, protocol in (
        ("198.51.100.7", "flow4", "proto"),
        ("2001:db8:1::/48", "flow6", "next header"),
    ):
        for conditions, expected in MATCHES:
            match = {"destination": target, **conditions}
            peering.tell("flowspec", "start", match)
            start = f"{table} {{ dst {ip_network(target)};"
            peering.wait_for(*(f"{start} {each.format(protocol)} }}" for each in expected))
            for _ in range(2):  # an end may come twice
                peering.tell("flowspec", "end", match)
            peering.wait_for()
        with pytest.raises(subprocess.CalledProcessError):
            peering.tell("flowspec", "start", {"destination": target})
        peering.tell("flowspec", "end", {"destination": target})
        peering.tell("blackhole", "start", match)
        peering.wait_for(f"{ip_network(target)} unreachable")
        peering.tell("blackhole", "end", match)
        peering.wait_for()

"""Busy hosts that an attack's simplest description would fit."""

import pytest

from tests.support.attacks import (
    ANY,
    FIRST,
    ICMP,
    INTERNET,
    LATER,
    SUBNET,
    SYN,
    TCP,
    UDP,
    VICTIM,
    answers,
    mixed,
    ordinary,
    talk,
    towards,
    udp_client,
    udp_server,
    web_server,
)
from tests.support.incidents import incidents_in

PEER = "203.0.113.5"
ALWAYS = (0, 14)
LATER_ON = (8, 14)


def both_ways(rows, length, every=1):
    return mixed(rows, answers(rows, length, every=every))


def tunnel_in_fragments(**how):
    first = talk(2000, PEER, VICTIM, UDP, (4500, 4500), 1514, fragment=FIRST, **how)
    later = first.copy()
    later["fragment"] = LATER
    return mixed(first, later, answers(first, 200, every=2))


ALL_DAY = {
    "DNS server": lambda **how: udp_server(5000, 53, 21_000, **how),
    "resolver": lambda **how: mixed(
        udp_server(4000, 53, 3000, **how), udp_client(3000, 53, 5000, (80, 400), **how)
    ),
    "NTP server": lambda **how: both_ways(
        talk(4000, INTERNET, VICTIM, UDP, (123, 123), 90, **how), 90
    ),
    "QUIC server": lambda **how: udp_server(6000, 443, 800, (120, 1300), flows=800, **how),
    "QUIC clients behind NAT": lambda **how: udp_client(
        6000, 443, 300, (90, 1300), flows=900, **how
    ),
    "conference server": lambda **how: udp_server(8000, 10000, 60, (900, 900), flows=60, **how),
    "host that pings a network": lambda **how: both_ways(
        talk(500, INTERNET, VICTIM, ICMP, **how), 60
    ),
}
# These may also start from nothing.
AT_ANY_TIME = {
    "web server": lambda **how: web_server(1500, 5, **how),
    "web servers of a subnet": lambda **how: web_server(1500, 5, address=SUBNET, **how),
    "video call": lambda **how: udp_client(3000, 3478, 3, (1100, 1100), flows=3, **how),
    "QUIC download": lambda **how: udp_client(9000, 443, 1, (80, 1300), flows=1, **how),
    "backup": lambda **how: both_ways(
        talk(20_000, PEER, VICTIM, TCP, (50514, 873), 1514, **how), 66, 2
    ),
    "VPN": lambda **how: both_ways(
        talk(9000, PEER, VICTIM, UDP, (1194, 1194), 1400, **how), 120, 2
    ),
    "tunnel in fragments": tunnel_in_fragments,
    "scan of a subnet": lambda **how: talk(3000, PEER, SUBNET, TCP, (61000, ANY), flags=SYN, **how),
}
CASES = {
    **{name: (host, ALWAYS) for name, host in (ALL_DAY | AT_ANY_TIME).items()},
    **{f"{name} that starts": (host, LATER_ON) for name, host in AT_ANY_TIME.items()},
}


@pytest.mark.parametrize("is_inbound_only", [False, True], ids=["both ways", "inbound only"])
@pytest.mark.parametrize(("host", "during"), CASES.values(), ids=CASES)
def test_a_busy_host_is_no_incident(tmp_path, host, during, is_inbound_only):
    rows = mixed(ordinary(during=ALWAYS), host(during=during))
    assert incidents_in(tmp_path, towards(rows, SUBNET) if is_inbound_only else rows) == []


@pytest.mark.parametrize("name", ["DNS server", "resolver", "QUIC server", "conference server"])
def test_a_server_that_starts_and_answers_is_no_incident(tmp_path, name):
    rows = mixed(ordinary(during=ALWAYS), ALL_DAY[name](during=LATER_ON))
    assert incidents_in(tmp_path, rows) == []


@pytest.mark.parametrize("name", ["DNS server", "resolver", "QUIC server"])
def test_a_server_whose_load_doubles_unanswered_is_no_incident(tmp_path, name):
    rows = mixed(ALL_DAY[name](during=ALWAYS), ALL_DAY[name](during=LATER_ON, seed=1))
    assert incidents_in(tmp_path, towards(rows, VICTIM)) == []


def quic_downloads_of_a_pool(during):
    ports = (443, ANY)
    got = talk(5000, INTERNET, "198.51.100.0/28", UDP, ports, 1300, flows=900, during=during)
    return mixed(got, answers(got, 90, every=10))


@pytest.mark.parametrize("is_inbound_only", [False, True], ids=["both ways", "inbound only"])
def test_clients_that_suddenly_fetch_much_more_are_no_incident(tmp_path, is_inbound_only):
    resolver = {"port": 53, "servers": 5000, "address": "198.51.100.53"}
    rows = mixed(
        udp_client(300, **resolver, during=ALWAYS),
        udp_client(2000, **resolver, during=LATER_ON),
        quic_downloads_of_a_pool(LATER_ON),
    )
    assert incidents_in(tmp_path, towards(rows, SUBNET) if is_inbound_only else rows) == []

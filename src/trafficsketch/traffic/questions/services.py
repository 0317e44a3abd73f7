"""Protocols and services by name.

The tables are our own and not the host's, so that an answer is the same everywhere. Numbers and
most names are IANA's. A port counts as well known if it is listed here.
"""

import functools
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from trafficsketch.traffic.addresses import End
from trafficsketch.traffic.protocols import PORT_NUMBER_BITS, SCTP, TCP, UDP

if TYPE_CHECKING:
    from trafficsketch.sketches._internal import Words
    from trafficsketch.traffic.summary.flows import Flows, Mask

_MAX_PORT = (1 << PORT_NUMBER_BITS) - 1
_MAX_PROTOCOL = 255
# This ends each table, so that no search runs beyond it.
_BEYOND_ANY_SERVICE = (_MAX_PROTOCOL + 1) << PORT_NUMBER_BITS

PROTOCOLS = {
    1: "icmp",
    2: "igmp",
    4: "ipip",
    TCP: "tcp",
    UDP: "udp",
    33: "dccp",
    41: "ipv6",
    46: "rsvp",
    47: "gre",
    50: "esp",
    51: "ah",
    58: "icmpv6",
    88: "eigrp",
    89: "ospf",
    103: "pim",
    112: "vrrp",
    115: "l2tp",
    SCTP: "sctp",
    136: "udplite",
}

_OVER_TCP_AND_UDP = """
    19 chargen    53 dns       88 kerberos     111 sunrpc     389 ldap       443 https
    514 syslog    853 dns-over-tls             1194 openvpn   2049 nfs       3389 rdp
    3478 stun     4739 ipfix   5060 sip        11211 memcached
"""
_OVER_TCP = """
    20 ftp-data   21 ftp       22 ssh          23 telnet      25 smtp        43 whois
    49 tacacs     80 http      110 pop3        119 nntp       135 msrpc      139 netbios-ssn
    143 imap      179 bgp      445 smb         465 submissions               554 rtsp
    587 submission             631 ipp         636 ldaps      646 ldp        830 netconf
    873 rsync     990 ftps     993 imaps       995 pop3s      1080 socks     1433 mssql
    1521 oracle   1723 pptp    1883 mqtt       1935 rtmp      2379 etcd      3128 http-proxy
    3260 iscsi    3306 mysql   5061 sips       5222 xmpp      5432 postgresql
    5672 amqp     5900 vnc     6379 redis      6443 kubernetes               6667 irc
    8080 http-alt 8443 https-alt               8883 mqtts     9092 kafka     9418 git
    27017 mongodb
"""
_OVER_UDP = """
    17 qotd       67 dhcp      68 dhcp-client  69 tftp        123 ntp        137 netbios-ns
    138 netbios-dgm            161 snmp        162 snmptrap   319 ptp        320 ptp
    500 ike       520 rip      546 dhcpv6-client              547 dhcpv6     623 ipmi
    1434 mssql-browser         1701 l2tp       1812 radius    1813 radius-acct
    1900 ssdp     2055 netflow 2123 gtp-c      2152 gtp-u     3702 ws-discovery
    3784 bfd      4500 ipsec-nat-t             4789 vxlan     5353 mdns      5355 llmnr
    5683 coap     6081 geneve  6343 sflow      8472 vxlan     51820 wireguard
"""
_OVER_SCTP = """
    2905 m3ua     3868 diameter                36412 s1ap     38412 ngap
"""


def _listed(table: str, *protocols: int) -> dict[tuple[int, int], str]:
    entries = re.findall(r"(\d+) (\S+)", table)
    return {(protocol, int(port)): name for port, name in entries for protocol in protocols}


@functools.cache
def _services() -> dict[tuple[int, int], str]:
    """Returns the names by protocol and port."""
    return {
        **_listed(_OVER_TCP_AND_UDP, TCP, UDP),
        **_listed(_OVER_TCP, TCP),
        **_listed(_OVER_UDP, UDP),
        **_listed(_OVER_SCTP, SCTP),
    }


def protocol_name(protocol: int) -> str:
    return PROTOCOLS.get(protocol, str(protocol))


def service_name(protocol: int, port: int) -> str | None:
    return _services().get((protocol, port))


def are_among(protocols: "Words", ports: "Words", services: Iterable[tuple[int, int]]) -> "Mask":
    """Each of the services is a protocol and a port."""
    import numpy as np  # the command line imports this module as it starts

    listed = sorted(protocol << PORT_NUMBER_BITS | port for protocol, port in services)
    table = np.array([*listed, _BEYOND_ANY_SERVICE], np.uint64)
    items = protocols << PORT_NUMBER_BITS | ports
    found: Mask = table[np.searchsorted(table, items)] == items
    return found


def are_well_known(protocols: "Words", ports: "Words") -> "Mask":
    return are_among(protocols, ports, _services())


def server_ports(flows: "Flows") -> "Words":
    """Returns each flow's well-known port, or the lower one if it has two of those or none."""
    import numpy as np

    lower = np.minimum(flows.port(End.SOURCE), flows.port(End.DESTINATION))
    higher = np.maximum(flows.port(End.SOURCE), flows.port(End.DESTINATION))
    is_higher = are_well_known(flows.protocol, higher) & ~are_well_known(flows.protocol, lower)
    return np.where(is_higher, higher, lower)


def parse_protocol(text: str) -> int:
    by_name = {name: number for number, name in PROTOCOLS.items()}
    if text.lower() in by_name:
        return by_name[text.lower()]
    if not re.fullmatch(r"[0-9]{1,3}", text) or int(text) > _MAX_PROTOCOL:
        raise ValueError(f"{text!r} is no protocol. Write it like tcp, udp, icmp or 47")
    return int(text)


def parse_ports(text: str) -> tuple[int, int]:
    """Returns the first and the last port of a range, or one port twice."""
    if match := re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", text):
        first = int(match[1])
        last = int(match[2] or first)
        if first <= last <= _MAX_PORT:
            return first, last
    raise ValueError(
        f"{text!r} is no port. Write it like 443 or 1024-65535, and give a name to `service`"
    )


def parse_services(text: str) -> list[tuple[int, int]]:
    """Returns the protocols and ports that a name, a port or the likes of udp/443 stand for."""
    if named := [service for service, name in _services().items() if name == text.lower()]:
        return named
    match = re.fullmatch(r"(?:(\w+)/)?([0-9]{1,5})", text)
    if not match or int(match[2]) > _MAX_PORT:
        raise ValueError(f"{text!r} is no service. Write it like https, 443 or udp/443")
    protocols = [parse_protocol(match[1])] if match[1] else list(PROTOCOLS)
    return [(protocol, int(match[2])) for protocol in protocols]

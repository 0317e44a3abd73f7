"""The UDP services whose answers attackers aim at a victim, by the port that they answer from."""

import math
from typing import NamedTuple


class Reflector(NamedTuple):
    name: str
    # A busy host may well get a thousand packets a second from this port, from many sources, if
    # they average no more than so many bytes. Such traffic counts only after a steep rise.
    ordinary_size: float = 0


_ANY_SIZE = math.inf

REFLECTORS = {
    7: Reflector("Echo"),
    17: Reflector("QOTD"),
    19: Reflector("CharGen"),
    53: Reflector("DNS", 700),
    69: Reflector("TFTP"),
    111: Reflector("Portmap"),
    123: Reflector("NTP", 200),
    137: Reflector("NetBIOS"),
    161: Reflector("SNMP", _ANY_SIZE),
    177: Reflector("XDMCP"),
    389: Reflector("CLDAP"),
    427: Reflector("SLP"),
    500: Reflector("IKE", _ANY_SIZE),
    520: Reflector("RIP"),
    623: Reflector("IPMI", _ANY_SIZE),
    1194: Reflector("OpenVPN", _ANY_SIZE),
    1434: Reflector("MS SQL"),
    1900: Reflector("SSDP"),
    3283: Reflector("Apple Remote Desktop"),
    3389: Reflector("RDP", _ANY_SIZE),
    3478: Reflector("STUN", _ANY_SIZE),
    3702: Reflector("WS-Discovery"),
    5060: Reflector("SIP", _ANY_SIZE),
    5351: Reflector("NAT-PMP"),
    5353: Reflector("mDNS"),
    5683: Reflector("CoAP", _ANY_SIZE),
    10001: Reflector("Ubiquiti discovery"),
    10074: Reflector("TP-240"),
    11211: Reflector("memcached"),
    27015: Reflector("Steam", _ANY_SIZE),
    32414: Reflector("Plex"),
    37810: Reflector("DHDiscover"),
}
